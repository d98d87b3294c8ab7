def step(x, u):
    return [0.5 * x[0] + 0.1 * u[0]]
