"""For each condition of version 2: a valid certificate, and a forgery that fails on it alone."""

from fractions import Fraction as F

from checker.build import (
    HALF,
    JOINT,
    LINE,
    QUARTER,
    TICK,
    TINY,
    Case,
    box,
    closed,
    controlled,
    kuhn,
    reach,
    rounded,
    strict,
    vee,
)

SQUARE = kuhn([-2, 0, 2], [-2, 0, 2])
CIRCLE = {"periodic": [[0, 4, 4]]}


def everywhere(*x):
    return -1


def plant(c, A=None, mesh=LINE, barrier=everywhere, radii=None, bound=None, **changes):
    """`x+ = A x + c` by an envelope. By default `A = 0`, and the set is all of [-2, 2]."""
    n = len(c)
    envelope = {"A": A or [[0] * n] * n, "c": c, "e": [0] * n} | (radii or {})
    fields = {"version": 2, "transitions": [], "bounds": [{"envelope": envelope} | (bound or {})]}
    return reach(mesh, barrier, **fields | changes)


def flowing(c, A=None, sag=0, **changes):
    sag = sag if isinstance(sag, dict) else {"e": [sag] * len(c)}
    return plant(c, A, bound={"sag": sag}, period=1, **changes)


def driven(build, u, *arguments, **changes):
    return build(*arguments, input_set=box([-1], [1]), inputs=[[u]], **changes)


def sampled(**bound):
    """`g(x) = x/4` from transitions. Its image, with the error of a simplex, is within 1/2."""
    return controlled(reach(version=2, bounds=[{"hessian": [[[0]]]} | bound]))


def derived(given=0, **bound):
    """The successor of vertex 2 comes from a sample, under a bound of its own."""
    document = sampled()
    return document | {
        "bounds": [*document["bounds"], bound],
        "transitions": [row for row in document["transitions"] if row[0] != 2],
        "samples": [[[0], [given], [0]]],
        "derived": [[2, 0, 1, [0]]],
    }


def at_most(level, *slope):
    return {"linear": list(slope or [1]), "constant": -level}


def disc(square, *centre):
    """`|x - centre|² <= square`."""
    n = len(centre)
    return {
        "quadratic": [[int(a == b) for a in range(n)] for b in range(n)],
        "linear": [-2 * a for a in centre],
        "constant": sum(a * a for a in centre) - square,
    }


def signed(build):
    return Case("bounds", build(0), build(-TINY))


def diagonal(*generator):
    """A band along the diagonal. Every state is sent to the origin, give or take the generator."""
    bound = {"error": {"e": [0, 0, 1], "generators": [list(generator)]}}
    planes = [[i, 0, [s, -s]] for i in range(8) for s in (-1, 1)]
    return plant([0, 0], None, SQUARE, lambda x, y: abs(x - y) - HALF, bound=bound, planes=planes)


def corner(fast):
    """The set is under the line `x + y = 1`. Every chord is, but not every box round a chord."""
    mesh, planes = kuhn([-2, 2], [-2, 2]), [[i, 0, [1, 1]] for i in range(2)]
    changes = {"planes": planes, "keep": [at_most(1, 1, 1)], "sag": {"e": [0, 0], "fast": fast}}
    return flowing([-1, 1], mesh=mesh, barrier=lambda x, y: x + y - HALF, **changes)


def ball(radius):
    """Every state goes to 1/2, but vertex 2 is known only to within the radius. W(1) = 0."""
    document = reach(g=lambda x: [HALF], barrier=lambda x: x - 1, version=2)
    return document | {
        "bounds": [{"hessian": [[[0]]]}, {"lipschitz": radius - TICK}],
        "transitions": [row for row in document["transitions"] if row[0] != 2],
        "samples": [[[1], [], [HALF]]],
        "derived": [[2, 0, 1, [0]]],
        "planes": [[i, 0, [1]] for i in range(4)],
    }


LOWER_PART = {"mesh": kuhn([-2, 2], [-2, 1, 2]), "barrier": lambda x, y: y - 1}
ISLANDS = {"mesh": kuhn([-2, -1, -HALF, HALF, 1, 2]), "W": [-1, 0, 1, 1, 0, -1]}
SMALL = {"mesh": kuhn([-1, 0, 1]), "state_set": box([-2], [2])}
NOTCH = kuhn([-2, 0, 2], [-2, 0, 2], without=[(1, 1)])
RIGHT = [[0, "upper"]]

CASES = {
    "sides: a period fits": closed("sides", lambda t: plant([0], periodic=[[0, 3, 4 + t]])),
    **{
        f"sides: {key} needs all of state_set": Case(
            "sides", plant([0], **SMALL), plant([0], **SMALL, **{key: value})
        )
        for key, value in {"open": RIGHT, "periodic": [[0, 1, 1]], "start": [disc(0, 0)]}.items()
    },
    "sides: no notch": Case(
        "sides", plant([-1, -1], mesh=SQUARE, open=RIGHT), plant([-1, -1], mesh=NOTCH, open=RIGHT)
    ),
    "policy: only an envelope needs no successors": Case(
        "policy", plant([0]), plant([0], bounds=[{"lipschitz": 0}])
    ),
    "policy: one input under an envelope too": Case(
        "policy",
        driven(plant, 0, [0], [[0, 0]]),
        driven(plant, 0, [0], [[0, 0]]) | {"inputs": [[0], [1]], "policy": [[0, 1]] * 4},
    ),
    "bounds: envelope e": signed(lambda t: plant([0], radii={"e": [t]})),
    "bounds: envelope E": signed(lambda t: plant([0], radii={"e": [1], "E": [[t]]})),
    "bounds: error e": signed(lambda t: sampled(error={"e": [t]})),
    "bounds: error E": signed(lambda t: sampled(error={"e": [0], "E": [[0, t]]})),
    "bounds: generator": signed(lambda t: sampled(error={"e": [0, t], "generators": [[1]]})),
    "bounds: sag e": signed(lambda t: flowing([0], sag=t)),
    "bounds: sag E": signed(lambda t: flowing([0], sag={"e": [0], "E": [[t]]})),
    "bounds: input above": closed("bounds", lambda t: sampled(input_region=box([-1], [-t]))),
    "bounds: input below": closed("bounds", lambda t: sampled(input_region=box([t], [1]))),
    "bounds: an envelope's region": closed(
        "bounds", lambda t: plant([0], bound={"region": box([-2], [2 - t])})
    ),
    "bounds: a derived row's input": closed(
        "bounds", lambda t: derived(t, lipschitz=0, input_region=box([t], [1]), **JOINT)
    ),
    "bounds: a sample's input": closed(
        "bounds", lambda t: derived(t, lipschitz=0, input_region=box([-1], [0]), **JOINT)
    ),
    "bounds: nothing is derived from an envelope": Case(
        "bounds", derived(lipschitz=0), derived(envelope={"A": [[0, 0]], "c": [0], "e": [0]})
    ),
    "constraints: keep_with_inputs, at a zero of W": closed(
        "constraints",
        lambda t: driven(
            plant, HALF, [0], [[0, 0]], barrier=vee, keep_with_inputs=[at_most(3 - t, 1, 3)]
        ),
    ),
    "constraints: keep_with_inputs, by one unit": Case(
        "constraints",
        *(plant([0], mesh=kuhn([-1, x]), keep_with_inputs=[at_most(0, TICK)]) for x in (0, TICK)),
    ),
    "constraints: a pair across an obstacle": strict(
        "constraints", lambda t: plant([0], mesh=kuhn([-1, 1]), avoid=[[disc(t - 1, 0)]])
    ),
    "decrease: envelope e": rounded(
        "decrease", lambda t: plant([0], barrier=vee, radii={"e": [1 + t]})
    ),
    "decrease: envelope E": rounded(
        "decrease", lambda t: plant([0], barrier=vee, radii={"E": [[QUARTER]], "z0": [2 + 4 * t]})
    ),
    "decrease: error grows with the input": rounded(
        "decrease", lambda t: sampled(error={"e": [0], "E": [[0, 1]], "z0": [0, HALF + t]})
    ),
    "decrease: a plane pays for a generator across it": Case(
        "decrease", diagonal(1, 1), diagonal(1, HALF)
    ),
    "decrease: the copy across the upper seam": Case(
        "decrease",
        plant([F(9, 4)], W=[-1, -1, -1, -1, 1], **CIRCLE),
        plant([F(9, 4)], W=[1, -1, -1, -1, -1], **CIRCLE),
    ),
    "decrease: the copy many turns below": Case(
        "decrease",
        plant([-F(41, 4)], W=[1, -1, -1, -1, -1], **CIRCLE),
        plant([-F(41, 4)], W=[-1, -1, -1, -1, 1], **CIRCLE),
    ),
    "decrease: both copies of a state held twice": Case(
        "decrease",
        plant([F(7, 4)], W=[1, -1, -1, -1, -1], **CIRCLE),
        plant([F(7, 4)], W=[1, -1, -1, -1, -1], periodic=[[0, F(15, 4), 4]]),
    ),
    "decrease: a plane allows for the longest period": strict(
        "decrease",
        lambda t: (
            plant([2], periodic=[[0, 3, F(7, 2) + t]], W=[HALF, -HALF, -1, -1, -1])
            | {"planes": [[i, 0, [-1]] for i in range(4)]}
        ),
    ),
    "decrease: too many copies": Case(
        "decrease", *(plant([c], radii={"e": [30]}, **CIRCLE) for c in (1, 0))
    ),
    "decrease: a ball at one vertex alone": Case("decrease", ball(HALF - TICK), ball(HALF)),
    "decrease: a state on an open side has not left": Case(
        "decrease",
        plant([2 + TICK], barrier=vee, open=RIGHT),
        plant([2], barrier=vee, open=RIGHT),
    ),
    "boundary: the upper wall": closed("boundary", lambda t: plant([2 + t])),
    "boundary: by one unit": Case("boundary", plant([2]), plant([2 + TICK])),
    "boundary: a wall below 0": closed("boundary", lambda t: plant([t - 1], mesh=kuhn([-2, -1]))),
    "boundary: the lower wall": closed("boundary", lambda t: plant([-2 - t])),
    "boundary: the mesh's own box": closed("boundary", lambda t: plant([1 + t], **SMALL)),
    "boundary: a disturbance": closed("boundary", lambda t: plant([1], disturbance=1 + t)),
    "boundary: a generator": closed(
        "boundary",
        lambda t: (
            plant([0], bound={"error": {"e": [t, 1 - TICK], "generators": [[-2]]}})
            | {"disturbance": [TICK]}
        ),
    ),
    "boundary: at a zero of W": closed(
        "boundary", lambda t: plant([-F(7, 4)], [[-QUARTER]], kuhn([-2, 0, 2]), W=[-1, -1, 1 - t])
    ),
    "boundary: W is one unit above 0": Case(
        "boundary",
        *(plant([-F(7, 4)], [[-QUARTER]], kuhn([-2, 0, 2]), W=[-1, -1, top]) for top in (1, TICK)),
    ),
    "boundary: the side opposite an open one": Case(
        "boundary", plant([3], open=RIGHT), plant([-3], open=RIGHT)
    ),
    "boundary: outside the corner of an open side and a wall": closed(
        "boundary", lambda t: plant([3, 2 + t], mesh=SQUARE, open=RIGHT)
    ),
    "boundary: a wall beside a periodic state": closed(
        "boundary", lambda t: plant([3, 2 + t], mesh=SQUARE, **CIRCLE)
    ),
    "boundary: a mesh with a notch": Case(
        "boundary", plant([1, 1], mesh=SQUARE), plant([1, 1], mesh=NOTCH)
    ),
    "leaving: keep": closed("leaving", lambda t: plant([3], open=RIGHT, keep=[at_most(3 - t)])),
    "leaving: a concave keep is judged by its tangent": closed(
        "leaving",
        lambda t: (
            plant([6], mesh=kuhn([1, 2]), radii={"e": [3]}, open=RIGHT)
            | {"keep": [{"quadratic": [[-1]], "linear": [0], "constant": t}]}
        ),
    ),
    **{
        f"leaving: the {end} side itself is not beyond": Case(
            "leaving",
            *(
                plant([c], radii={"e": [e]}, open=[[0, end]])
                | {"keep": [{"quadratic": [[-1]], "linear": [0], "constant": 0}]}
                for e in (1, 1 + TICK)
            ),
        )
        for end, c in (("lower", -1), ("upper", 1))
    },
    "leaving: avoid, below": strict(
        "leaving", lambda t: plant([-3], open=[[0, "lower"]], avoid=[[disc(1 + t, -4)]])
    ),
    "between: a state on the wall moves inward by 4 sags": closed(
        "between", lambda t: flowing([0], sag=HALF + t)
    ),
    "between: arriving on the wall": closed(
        "between", lambda t: flowing([3, 2], sag={"e": [0, QUARTER + t]}, **LOWER_PART, open=RIGHT)
    ),
    "between: a fast state on the wall": closed(
        "between", lambda t: flowing([0], sag={"e": [t], "fast": [0]})
    ),
    "between: a fast state may arrive at once": Case("between", corner([]), corner([1])),
    "between: the wall is that of state_set": closed(
        "between", lambda t: flowing([0], [[1]], sag=1 + t, **SMALL)
    ),
    "between: the sag grows with the input": closed(
        "between",
        lambda t: driven(flowing, HALF + t, [0], [[1, 0]], {"e": [0], "E": [[0, 2]]}, **SMALL),
    ),
    "between: keep": closed(
        "between", lambda t: flowing([0], [[1]], HALF, keep=[at_most(3 * HALF - t)], **SMALL)
    ),
    "between: keep_with_inputs, with the input held": closed(
        "between",
        lambda t: driven(
            flowing, 1, [0], [[1, 0]], HALF, keep_with_inputs=[at_most(2 - t, 1, HALF)], **SMALL
        ),
    ),
    "between: an obstacle": strict(
        "between", lambda t: flowing([0], [[1]], HALF, avoid=[[at_most(t - 3 * HALF)]], **SMALL)
    ),
    "between: no stepping over a thin obstacle": Case(
        "between",
        plant(
            [F(7, 4)], avoid=[[disc(TINY, 0)]], planes=[[i, 0, [-1]] for i in range(5)], **ISLANDS
        ),
        flowing(
            [F(7, 4)], avoid=[[disc(TINY, 0)]], planes=[[i, 0, [-1]] for i in range(5)], **ISLANDS
        ),
    ),
    "between: an obstacle across the seam": Case(
        "between",
        *(
            flowing(
                [c], mesh=ISLANDS["mesh"], W=[1, 1, -1, -1, 1, 1], avoid=[[at_most(-1)]], **CIRCLE
            )
            for c in (0, 4)
        ),
    ),
    "between: in the step that leaves": closed(
        "between", lambda t: flowing([3], open=RIGHT, keep=[at_most(3 - t)])
    ),
    "start: a disc": strict(
        "start", lambda t: plant([0], barrier=vee, start=[disc(F(9, 4) + t, 0)])
    ),
    "start: all its inequalities together": strict(
        "start", lambda t: plant([0], barrier=vee, start=[at_most(1), at_most(3 * HALF + t, -1)])
    ),
    "start: W is one unit above 0": Case(
        "start", *(plant([-1], W=[-1] * 4 + [top], start=[disc(0, 2)]) for top in (0, TICK))
    ),
    "start: in a simplex that is not live": Case(
        "start",
        plant([-1], W=[-1, -1, -1, 1, 1], start=[disc(0, -1)]),
        plant([-1], W=[-1, -1, -1, 1, 1], start=[disc(0, 2)]),
    ),
}
