"""Accepted and rejected certificates for each check of `reach`, worked out by hand."""

from fractions import Fraction as F

from checker.build import (
    HALF,
    JOINT,
    QUARTER,
    TICK,
    TINY,
    Case,
    box,
    closed,
    controlled,
    jacobian,
    kuhn,
    reach,
    rounded,
    shrink,
    strict,
)

LIPSCHITZ = {"lipschitz": QUARTER}
EXACT = jacobian([[QUARTER]], [[QUARTER]])
WIDE = jacobian([[0]], [[HALF]])
FLAT = {"hessian": [[[0]]]}
BENT = {"hessian": [[[1]]]}
# The two outer simplices are not live.
SIX = kuhn([-4, -2, -1, 0, 1, 2, 4]), lambda x: abs(x) - F(5, 4)
ZERO = [[0, 0], [0, 0]]


def moved(shift, **changes):
    """The successor of x = 2, the last vertex, is off by `shift`."""
    return reach(g=lambda x: [QUARTER * x + (shift if x == 2 else 0)], **changes)


def derived(states, bound=LIPSCHITZ, given=None, **changes):
    """The successor of x = 2 comes from samples at `states`, at the inputs `given` if any."""
    document = reach() if given is None else controlled(reach())
    inputs = [[]] * len(states) if given is None else [[u] for u in given]
    fields = {
        "transitions": document["transitions"][:4],
        "samples": [[[x], u, shrink(x)] for x, u in zip(states, inputs)],
        "derived": [[4, 0, 1, list(range(len(states)))]],
        "bounds": [EXACT, bound | {"region": bound.get("region", box([-5], [5]))}],
    }
    return document | fields | changes


def slow(planes, **changes):
    """`g(x) = 3x/4`, which takes the outer simplices into themselves, so they need planes."""
    exact = jacobian([[F(3, 4)]], [[F(3, 4)]])
    return reach(g=lambda x: [F(3, 4) * x], bounds=[exact], planes=planes, **changes)


def planes(gamma=F(3, 4)):
    """Planes for `slow` that leave a margin of 3/8."""
    return [[i, gamma, [-1 if i < 2 else 1]] for i in range(4)]


def still(bound, at=(0, 0), without=(), **changes):
    """A constant plant with W < 0 on 3 by 3 cells. The image must stay within ±(3, 4)."""
    mesh = kuhn([-9, -3, 3, 9], [-12, -4, 4, 12], without=without)
    return reach(mesh, lambda *x: -1, lambda *x: list(at), bounds=[bound], **changes)


def ramp(depth, **changes):
    """A constant plant that ends in the middle of a ramp, where W = (3x + 4y)/5 - depth."""
    mesh = kuhn([-30, -10, 10, 30], [-30, -10, 10, 30])
    document = reach(mesh, lambda x, y: F(3 * x + 4 * y, 5) - depth, lambda *x: [0, 0])
    rows = [[i, 0, [0.6, 0.8]] for i in range(len(mesh[1]))]
    return document | {"bounds": [{"lipschitz": 0}], "planes": rows, **changes}


def valley(slopes, t=0):
    """A constant plant that ends within 1/2 of the bottom of W = |x| - 1/2 + t."""
    rows = [[i, 0, [slope]] for i in range(2) for slope in slopes]
    document = reach(kuhn([-1, 0, 1]), lambda x: abs(x) - HALF + t, lambda x: [0], planes=rows)
    return document | {"bounds": [{"lipschitz": 0}], "disturbance": HALF}


def sent(y, without=()):
    """A constant plant on [-3, 3], with W < 0 only between 1 and 3."""
    mesh = kuhn([-3, -1, 1, 2, 3], without=without)
    rows = [[i, 0, [slope]] for i in range(len(mesh[1])) for slope in (-1, 1)]
    document = reach(mesh, lambda x: min(0, abs(x - 2) - 1), lambda x: [y], planes=rows)
    return document | {"bounds": [{"lipschitz": 0}]}


POLICY = {
    "two inputs in a live simplex": Case(
        "policy",
        controlled(reach(), [[0], [1]], policy=[[0, 0], [1, 1], [0, 0], [1, 1]]),
        controlled(reach(), [[0], [1]], policy=[[0, 0], [1, 1], [0, 0], [1, 0]]),
    ),
    "only live simplices need successors": Case(
        "policy",
        reach(*SIX, transitions=reach(*SIX)["transitions"][1:6]),
        reach(*SIX, transitions=reach(*SIX)["transitions"][1:5]),
    ),
    "W = 0 makes a simplex live": strict(
        "policy",
        lambda t: reach(
            SIX[0],
            lambda x: -t if x == 2 else SIX[1](x),
            transitions=reach(*SIX)["transitions"][:6],
        ),
    ),
    "the successor is for another input": Case(
        "policy",
        controlled(reach(), [[0], [1]], transitions=reach()["transitions"]),
        controlled(reach(), [[0], [1]], transitions=reach()["transitions"], policy=[[1, 1]] * 4),
    ),
    "no transitions at all": Case("policy", reach(), reach(transitions=[])),
}

BOUNDS = {
    "negative noise": closed("bounds", lambda t: reach(noise=-t)),
    "negative noise in one state": closed("bounds", lambda t: still(LIPSCHITZ, noise=[1, -t])),
    "negative disturbance": closed("bounds", lambda t: reach(disturbance=-t)),
    "negative disturbance in one state": closed("bounds", lambda t: reach(disturbance=[-t])),
    "negative L": closed("bounds", lambda t: still({"lipschitz": -t})),
    "L of the right size and the wrong sign": Case(
        "bounds", reach(), reach(bounds=[{"lipschitz": -QUARTER}])
    ),
    "negative H": closed("bounds", lambda t: still({"hessian": [ZERO, [[0, 0], [0, -t]]]})),
    "lower above upper": closed(
        "bounds", lambda t: still(jacobian([[0, 0], [0, t]], [[0, 0], [1, 0]]))
    ),
    "a negative bound that nothing uses": closed(
        "bounds", lambda t: reach(bounds=[LIPSCHITZ, {"lipschitz": -t}])
    ),
    "region, upper end": closed(
        "bounds", lambda t: reach(bounds=[LIPSCHITZ | {"region": box([-2], [2 - t])}])
    ),
    "region, lower end": closed(
        "bounds", lambda t: reach(bounds=[LIPSCHITZ | {"region": box([t - 2], [2])}])
    ),
    "only live simplices need a region": closed(
        "bounds",
        lambda t: reach(*SIX, lambda x: [x / F(8)], bounds=[BENT | {"region": box([-2], [2 - t])}]),
    ),
    "each simplex has its own region": closed(
        "bounds",
        lambda t: reach(
            bounds=[EXACT | {"region": box([-2], [0])}, FLAT | {"region": box([t], [2])}],
            bound=[0, 0, 1, 1],
        ),
    ),
    "derived: a sample's region": closed("bounds", lambda t: derived([1, 5 + t], FLAT)),
    "derived: the vertex's region": closed(
        "bounds", lambda t: derived([0, 1], FLAT | {"region": box([0], [2 - t])})
    ),
    "derived: the region is state_set by default": closed(
        "bounds", lambda t: derived([2 + t], bounds=[EXACT, EXACT])
    ),
    "derived: another input": closed("bounds", lambda t: derived([1, 3], FLAT, [0, t])),
    "derived: a sample's input": closed(
        "bounds", lambda t: derived([2], LIPSCHITZ | JOINT, [HALF + t], input_set=box([0], [HALF]))
    ),
    "derived: the row's input": closed(
        "bounds",
        lambda t: derived(
            [2],
            LIPSCHITZ | JOINT,
            [0],
            inputs=[[0], [1 + t]],
            derived=[[4, 0, 1, [0]], [4, 1, 1, [0]]],
        ),
    ),
    "derived: one sample and a hessian": Case("bounds", derived([2], EXACT), derived([2], FLAT)),
    "derived: flat samples": strict("bounds", lambda t: derived([2, 2 + t])),
    "derived: too many samples": Case("bounds", derived([1, 3], EXACT), derived([1, 2, 3], EXACT)),
    "derived: too few samples for a joint bound": Case(
        "bounds",
        derived([1, 3, 2], {"hessian": [ZERO]} | JOINT, [-1, -1, 1]),
        derived([1, 3], {"hessian": [ZERO]} | JOINT, [0, 0]),
    ),
}

GAMMA = {
    "negative": closed("gamma", lambda t: reach(planes=[[1, 0, [0]], [2, 1, [0]], [2, -t, [0]]])),
}

CONSISTENCY = {
    # The distance is rounded down, so it takes a whole tick to show.
    "lipschitz": Case("consistency", moved(TICK - TINY), moved(TICK)),
    "lipschitz, by L": closed("consistency", lambda t: reach(bounds=[{"lipschitz": QUARTER - t}])),
    "lipschitz with noise": Case(
        "consistency", moved(F(2, 10), noise=0.1), moved(F(2, 10) + TICK, noise=0.1)
    ),
    "lipschitz with noise by state": Case(
        "consistency", moved(F(2, 10), noise=[0.1]), moved(F(2, 10) + TICK, noise=[0.1])
    ),
    "jacobian, above": closed("consistency", lambda t: moved(QUARTER + t, bounds=[WIDE])),
    "jacobian, below": closed("consistency", lambda t: moved(-QUARTER - t, bounds=[WIDE])),
    "jacobian with noise": closed(
        "consistency", lambda t: moved(F(2, 10) + t, bounds=[EXACT], noise=0.1)
    ),
    "hessian, above": closed(
        "consistency", lambda t: moved(F(1, 8) + t, bounds=[{"hessian": [[["1/8"]]]}])
    ),
    "hessian, below": closed("consistency", lambda t: moved(-1 - t, bounds=[BENT])),
    "hessian with noise": closed(
        "consistency", lambda t: moved(F(4, 100) + t, bounds=[FLAT], noise=[0.01])
    ),
    "hessian looks past the simplex, within the region": strict(
        "consistency",
        lambda t: moved(
            -QUARTER, bounds=[FLAT | {"region": box([-2], [2 + t])}, WIDE], bound=[0, 0, 0, 1]
        ),
    ),
    "each simplex has its own bound": Case(
        "consistency",
        moved(-QUARTER, bounds=[EXACT, WIDE], bound=[0, 0, 0, 1]),
        moved(-QUARTER, bounds=[EXACT, WIDE], bound=[1, 1, 1, 0]),
    ),
}

# Without planes the image must stay short of 1, and the successor of x = 2 is 1/2.
DECREASE = {
    "the cover is closed": strict(
        "decrease", lambda t: reach(g=lambda x: [1 + t], bounds=[{"lipschitz": 0}])
    ),
    "disturbance": rounded("decrease", lambda t: reach(disturbance=HALF + t)),
    "disturbance by state": rounded("decrease", lambda t: reach(disturbance=[HALF + t])),
    "noise": rounded("decrease", lambda t: reach(bounds=[EXACT], noise=HALF + t)),
    "noise by state": rounded("decrease", lambda t: reach(bounds=[EXACT], noise=[HALF + t])),
    # r = sqrt((L² - 1/16) / 4) = 1/6 for L = 5/12, which rounds up to 0.16...67.
    "lipschitz": Case(
        "decrease",
        reach(bounds=[{"lipschitz": F(5, 12)}], disturbance=F(1, 3) - 2 * TICK),
        reach(bounds=[{"lipschitz": F(5, 12)}], disturbance=F(1, 3) - TICK),
    ),
    "jacobian": rounded("decrease", lambda t: reach(bounds=[WIDE], disturbance=F(3, 8) + t)),
    "hessian": rounded("decrease", lambda t: reach(bounds=[{"hessian": [[[4 + 8 * t]]]}])),
    "a joint bound adds nothing for the input": rounded(
        "decrease",
        lambda t: controlled(reach(bounds=[{"hessian": [[[4 + 8 * t, 9], [9, 9]]]} | JOINT])),
    ),
    "W = 0 at a vertex is not safe": strict("decrease", lambda t: reach(W=[1, t, -1, -1, 1])),
    # y = 3/8 and r = 1/8.
    "derived, lipschitz": rounded(
        "decrease", lambda t: derived([3 * HALF], disturbance=HALF - TICK + t)
    ),
    # y = 1/2 and e = 1/8.
    "derived, jacobian": rounded(
        "decrease", lambda t: derived([3 * HALF], WIDE, disturbance=F(3, 8) - TICK + t)
    ),
    # The weights are -1 and 2, so e = (4 + 2) / 2 / 10, and the noise counts three times.
    "derived, hessian, extrapolated": rounded(
        "decrease",
        lambda t: derived(
            [0, 1], {"hessian": [[[0.1]]]}, noise=0.01, disturbance=F(17, 100) - TICK + t
        ),
    ),
    # The sample is (0.3, 0.4) away: y = 17/40 and r = 1/8.
    "derived, joint": rounded(
        "decrease",
        lambda t: derived([F(17, 10)], LIPSCHITZ | JOINT, [0.4], disturbance=F(9, 20) - TICK + t),
    ),
    "no planes": Case("decrease", slow(planes()), slow([])),
    "another simplex's plane": Case("decrease", slow(planes()), slow([[0, 1, [-1]], [2, 1, [1]]])),
    "gamma too large": strict("decrease", lambda t: slow(planes(F(3, 2) + t))),
    "gamma too small": strict("decrease", lambda t: slow(planes(-t))),
    "a plane and a ball": rounded("decrease", lambda t: slow(planes(), disturbance=F(3, 8) + t)),
    "a plane and a box": rounded("decrease", lambda t: slow(planes(), disturbance=[F(3, 8) + t])),
    "a plane and noise": rounded("decrease", lambda t: slow(planes(), noise=F(3, 8) + t)),
    "a plane and noise by state": rounded(
        "decrease", lambda t: slow(planes(), noise=[F(3, 8) + t])
    ),
    "a ball costs the 2-norm of the slope": strict(
        "decrease", lambda t: ramp(3 - t, disturbance=2, noise=1)
    ),
    "a box costs its 1-norm": strict(
        "decrease", lambda t: ramp(5 - t, disturbance=[2, 1], noise=[1, 3])
    ),
    "two planes share the cover": strict("decrease", lambda t: valley([-1, 1], t)),
    "one plane cannot": Case("decrease", valley([1, -1], -TINY), valley([1, 1], -TINY)),
    "a useless plane does no harm": Case("decrease", valley([5, 1, -1], -TINY), valley([5], -TINY)),
}

BOUNDARY = {
    "a constant plant": strict("boundary", lambda t: still({"lipschitz": 0}, (0, -4 - t))),
    # r = L ‖w‖ = 5/4, less than the other term of the minimum.
    "lipschitz": rounded("boundary", lambda t: still(LIPSCHITZ, disturbance=F(7, 4) + t)),
    # e = (3/4 + 1, 3/2 + 1/2).
    "jacobian": strict(
        "boundary",
        lambda t: still(jacobian([[-0.5, 0], [0, -0.25]], [[0, 0.5], [1, 0]]), (0, 2 + t)),
    ),
    # e = (0, (0.9 + 2.4 + 0 + 1.6) / 2).
    "hessian": strict(
        "boundary",
        lambda t: still({"hessian": [ZERO, [[0.1, 0.2], [0, 0.1]]]}, (0, F(155, 100) + t)),
    ),
    "disturbance by state": rounded(
        "boundary", lambda t: still({"lipschitz": 0}, disturbance=[2.5, 4 + t])
    ),
    "the edge of a hole": Case(
        "boundary", still({"lipschitz": 0}), still({"lipschitz": 0}, without=[(1, 1)])
    ),
    "W = 0 is not exposed": closed("boundary", lambda t: sent(2.5) | {"W": [0, 0, 0, -1, -t]}),
    "every successor is past the mesh": Case("boundary", sent(2), sent(4)),
    "every successor is before the mesh": Case("boundary", sent(2), sent(-4)),
    "every successor is in a gap": Case("boundary", sent(2, [(1,)]), sent(0, [(1,)])),
}

CASES = {
    f"reach, {case.check}: {name}": case
    for table in (POLICY, BOUNDS, GAMMA, CONSISTENCY, DECREASE, BOUNDARY)
    for name, case in table.items()
}
