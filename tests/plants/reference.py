"""Plants to try, and what SciPy says that they do. It shares only the trees with the product."""

import numpy as np
from scipy.integrate import solve_ivp

from certcbf import make_problem
from certcbf.expressions import tree

_RULES = {
    "number": float,
    "pi": lambda: np.pi,
    **tree.ARITHMETIC,
    "min": np.minimum,
    "max": np.maximum,
    "where": lambda c, a, b: np.where(c <= 0, a, b),
    "atan2": np.arctan2,
    **{name: getattr(np, name) for name in tree.SMOOTH_FUNCTIONS},
}
MARKS, _FIXED_STEPS = 16, 3200


def problem(right_sides, period=None, side=1, **parameters):
    """In x, y and u. It is an ODE if it has a period."""
    n = len(right_sides)
    return make_problem(
        state_names=["x", "y", "z"][:n],
        state_lower=[-side] * n,
        state_upper=[side] * n,
        input_names=["u"],
        input_lower=[-1],
        input_upper=[1],
        parameters=parameters,
        **({"ode": right_sides, "period": period} if period else {"model": right_sides}),
    )


def random_problem(seed, continuous=True):
    rng = np.random.default_rng(seed)
    names = ["x", "y", "z"][: rng.integers(1, 4)]
    shapes = [
        *("{}", "{}*{}", "sin(2*{})", "{}*cos({})", "{}**3", "tanh(3*{})", "{}/(4 + {})"),
        *("exp({})", "sqrt(1 + {}**2)", "atan2({}, 5 + {})", "(5 + {})**0.3", "log(5 + {})"),
    ]

    def term():
        variables = rng.choice([*names, *names, "u", "k", "w"], 2)
        return f"{rng.uniform(-1, 1):.2f}*{rng.choice(shapes).format(*variables)}"

    sides = [" + ".join(term() for _ in range(3)) + " + 0.01*k*w" for _ in names]
    period = float(rng.choice([0.02, 0.1, 0.3])) if continuous else None
    return problem(sides, period, k=[0.5, 0.9], w=[-0.1, 0.1])


def whole_cell(made):
    sets = made.state_set, made.input_set
    return np.concatenate([s.lower for s in sets]), np.concatenate([s.upper for s in sets])


def points_in(lower, upper, count, seed=0):
    """Many are on faces and corners."""
    shares = np.random.default_rng(seed).uniform(-0.3, 1.3, (count, len(lower))).clip(0, 1)
    return np.clip(lower + shares * (upper - lower), lower, upper)


def paths(plant, z, switching=False):
    """States (times, count, n): at even marks as parameters switch, or else at the two ends."""
    n, rng = len(plant.trees), np.random.default_rng(1)
    low, high = plant.ranges.lower[:, None], plant.ranges.upper[:, None]
    f = tree.evaluator(plant.trees, _RULES)
    states, ends = [z[:, :n].T], rng.integers(0, 2, (len(low), len(z)))
    # A third of the paths never switch.
    restless = np.arange(len(z)) % 3 / 5

    def slope(_, x):
        values = f([*x.reshape(n, -1), *z[:, n:].T, *held])
        return np.concatenate([np.broadcast_to(value, len(z)) for value in values])

    marks = MARKS if plant.continuous and switching else 1
    for _ in range(marks):
        ends = ends ^ (rng.random(ends.shape) < restless)
        held = np.where(ends, high, low) if switching else (low + high) / 2
        x, last = states[-1].ravel(), None
        if not plant.continuous:
            x = slope(0, x)
        elif plant.jumps:
            # Fixed steps chatter about a jump, and so approach Filippov's solution.
            h = float(plant.period.upper) / _FIXED_STEPS
            for _ in range(_FIXED_STEPS // marks):
                x = x + h * (1.5 * (speed := slope(0, x)) - 0.5 * (speed if last is None else last))
                last = speed
        else:
            span = 0, float(plant.period.upper) / marks
            x = solve_ivp(slope, span, x, "DOP853", rtol=1e-12, atol=1e-13).y[:, -1]
        states.append(x.reshape(n, -1))
    return np.array(states).swapaxes(1, 2)
