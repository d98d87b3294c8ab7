"""Accepted and rejected certificates for each check of `theorem1`, worked out by hand."""

from fractions import Fraction as F

from checker.build import (
    HALF,
    QUARTER,
    Case,
    closed,
    controlled,
    kuhn,
    strict,
    theorem1,
    vee,
)

BLEND = {"policy": [[0, 0], [0, 0], [0, 0], [0, 1]], "lipschitz_in": "state_and_input"}


def blended(second=(F(3, 4),), **changes):
    """The last simplex blends two inputs, which makes its edge 5/4 long."""
    return controlled(theorem1(c=[1, 1, 1, F(5, 4)]), [[0], second], **BLEND | changes)


def moved(shift, **changes):
    """The successor of x = 2, the last vertex, is off by `shift`."""
    return theorem1(g=lambda x: [QUARTER * x + (shift if x == 2 else 0)], **changes)


def still(at=(0, 0), without=(), barrier=lambda *x: -100, **changes):
    """A constant plant on 2 by 2 cells of 3 by 4."""
    mesh = kuhn([-3, 0, 3], [-4, 0, 4], without=without)
    fields = {"L": 0, "c": [5] * len(mesh[1]), "rho": 200} | changes
    return theorem1(mesh, barrier, lambda *x: list(at), **fields)


def leaving(y=10, **changes):
    """The last vertex, x = 9, goes to `y`. On its simplex W = 1/2 and r = 10."""
    mesh = kuhn([-2, -1, 0, 1, 2, 9])
    fields = {"L": F(10, 7), "c": [1, 1, 1, 1, 7], "gamma": [0, 0, 0, 0, 99]} | changes
    return theorem1(mesh, lambda x: min(vee(x), HALF), lambda x: [y if x == 9 else 0], **fields)


POLICY = {
    "a chosen transition is missing": Case(
        "policy",
        blended(transitions=[*theorem1()["transitions"], [4, 1, [HALF]]]),
        blended(transitions=[*theorem1()["transitions"], [3, 1, [QUARTER]]]),
    ),
    "blending with L in the state alone": Case("policy", blended(), blended(lipschitz_in="state")),
    "blending a finite set": Case(
        "policy", blended(), blended(input_set={"values": [[0], [0.75]]})
    ),
    "equal inputs are no blend": closed("policy", lambda t: blended([t], lipschitz_in="state")),
}

EXIT = {
    "epsilon = 0": strict("exit", lambda t: theorem1(epsilon=-t)),
    "negative epsilon": Case("exit", theorem1(), theorem1(epsilon=-1)),
    "W at a vertex that leaves": closed("exit", lambda t: leaving(epsilon=HALF + t)),
    "the mesh is closed": closed("exit", lambda t: leaving(9 + t, epsilon=1)),
    "another input stays": Case(
        "exit",
        controlled(leaving(epsilon=1), [[0], [1]])
        | {"transitions": [*leaving()["transitions"], [5, 1, [0]]]},
        controlled(leaving(epsilon=1), [[0], [1]]),
    ),
}

FLOOR = {
    "rho": closed("floor", lambda t: theorem1(rho=3 * HALF - t)),
    "negative rho": Case("floor", theorem1(), theorem1(rho=-3 * HALF)),
}

GRADIENT = {
    "b": closed("gradient", lambda t: theorem1(b=1 - t)),
    "the last simplex": closed("gradient", lambda t: theorem1(W=[*theorem1()["W"][:4], HALF + t])),
    "the 2-norm": closed(
        "gradient", lambda t: still(barrier=lambda x, y: 3 * x - 4 * y - 50, b=5 - t)
    ),
    "b of the right size and the wrong sign": Case("gradient", theorem1(), theorem1(b=-1)),
    "negative b": closed("gradient", lambda t: still(b=-t)),
}

GAMMA = {"negative": closed("gamma", lambda t: theorem1(gamma=[0, 0, 0, -t]))}

DIAMETER = {
    "c": closed("diameter", lambda t: theorem1(c=[1, 1, 1, 1 - t])),
    "the longest edge": closed("diameter", lambda t: still(c=[5] * 7 + [5 - t])),
    "inputs count": closed("diameter", lambda t: blended(c=[1, 1, 1, F(5, 4) - t])),
    "c of the right size and the wrong sign": Case(
        "diameter", theorem1(), theorem1(c=[1, 1, 1, -1])
    ),
}

CONSISTENCY = {
    "L": closed("consistency", lambda t: theorem1(L=QUARTER - t)),
    "the last edge": closed("consistency", lambda t: moved(t)),
    "noise counts twice": closed("consistency", lambda t: moved(F(2, 10) + t, noise=0.1)),
    "noise alone": closed("consistency", lambda t: theorem1(L=0, noise=F(1, 8) - t)),
    "inputs count": closed(
        "consistency",
        lambda t: blended(transitions=[*theorem1()["transitions"], [4, 1, [F(9, 16) + t]]]),
    ),
    "L of the right size and the wrong sign": Case("consistency", theorem1(), theorem1(L=-QUARTER)),
    "negative L": closed("consistency", lambda t: still(L=-t)),
    "negative noise": closed("consistency", lambda t: still(noise=-t)),
}

# At x = 2, W(y) + b r = -1 + 1/4.
DECREASE = {
    "disturbance": strict("decrease", lambda t: theorem1(disturbance=F(3, 4) + t)),
    "noise": strict("decrease", lambda t: theorem1(noise=F(3, 4) + t)),
    "b": strict("decrease", lambda t: theorem1(b=4 + t)),
    "L": strict("decrease", lambda t: theorem1(L=1 + t)),
    "c": strict("decrease", lambda t: theorem1(c=[1, 1, 1, 4 + t])),
    "gamma too large": strict("decrease", lambda t: theorem1(gamma=[0, 0, 0, 2 + t])),
    "gamma too small": strict("decrease", lambda t: leaving(9, gamma=[0, 0, 0, 0, 21 - t])),
    "W is epsilon off the mesh": strict(
        "decrease", lambda t: leaving(epsilon=QUARTER + t, gamma=[0, 0, 0, 0, 20.5])
    ),
    "negative disturbance": closed("decrease", lambda t: theorem1(disturbance=-t)),
}

BOUNDARY = {
    "the ball is closed": strict("boundary", lambda t: still(disturbance=3 + t)),
    "the far side": strict("boundary", lambda t: still((0, -2), noise=1, disturbance=1 + t)),
    "L c counts": strict("boundary", lambda t: still((1, 0), L=F(2, 5) + t)),
    "a ball of no size": strict("boundary", lambda t: still((3 + t, 1))),
    "a ball and an inner corner": strict(
        "boundary", lambda t: still((-0.6, -0.8), [(1, 1)], disturbance=1 + t)
    ),
}

CASES = {
    f"theorem1, {case.check}: {name}": case
    for table in (POLICY, EXIT, FLOOR, GRADIENT, GAMMA, DIAMETER, CONSISTENCY, DECREASE, BOUNDARY)
    for name, case in table.items()
}
