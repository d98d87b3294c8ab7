"""Accepted and rejected certificates for `domain` and `constraints`, under both rules."""

from fractions import Fraction as F

from checker.build import HALF, Case, box, closed, controlled, kuhn, reach, strict, theorem1


def affine(*linear, constant):
    return {"linear": list(linear), "constant": constant}


def ball(centre, squared_radius):
    """At most 0 within the ball."""
    identity = [[int(a == b) for b in range(len(centre))] for a in range(len(centre))]
    constant = sum(a * a for a in centre) - squared_radius
    return {"quadratic": identity, "linear": [-2 * a for a in centre], "constant": constant}


def oblong(rule, **changes):
    """The set is [-3, 3] by [-4, 4], and the plant goes to its centre."""
    mesh = kuhn([-3, -1, 1, 3], [-4, -1, 1, 4])
    fields = {"L": 0, "c": [4] * 18} if rule is theorem1 else {"bounds": [{"lipschitz": 0}]}
    return rule(mesh, lambda *x: -1, lambda *x: [0, 0], **fields | changes)


def domain(rule):
    def pushed(u, policy=1, **changes):
        return controlled(rule(), [[0], [u]], policy=[[0, 0]] * 3 + [[policy] * 2], **changes)

    return {
        "upper end": closed("domain", lambda t: rule(state_set=box([-2], [2 - t]), **wide(rule))),
        "lower end": closed("domain", lambda t: rule(state_set=box([t - 2], [3]), **wide(rule))),
        "upper input": closed("domain", lambda t: pushed(1 + t)),
        "lower input": closed("domain", lambda t: pushed(-1 - t)),
        "listed inputs": closed(
            "domain", lambda t: pushed(F(1, 3) - t, input_set={"values": [[0], ["2/6"], [1]]})
        ),
        "only chosen inputs count": Case("domain", pushed(2, policy=0), pushed(2)),
    }


def wide(rule):
    """So that a smaller `state_set` does not shrink the bound's region too."""
    return {"bounds": [{"lipschitz": 0.25, "region": box([-2], [2])}]} if rule is reach else {}


def constraints(rule):
    """In 1-D the set is [-1.5, 1.5], whose ends are no vertices."""
    far, end = affine(-1, constant=9), 3 * HALF
    check = "constraints"
    return {
        "keep, a half-line": closed(check, lambda t: rule(keep=[affine(1, constant=t - end)])),
        "the last keep": closed(
            check, lambda t: rule(keep=[affine(1, constant=-9), affine(-2, constant=t - 3)])
        ),
        "keep, an interval": closed(check, lambda t: rule(keep=[ball([1], F(25, 4) - t)])),
        "keep, a disc": closed(check, lambda t: oblong(rule, keep=[ball([0, 0], 25 - t)])),
        "keep, an unsymmetric matrix": closed(
            check,
            lambda t: oblong(
                rule, keep=[{"quadratic": [[1, 2], [0, 1]], "linear": [0, 0], "constant": t - 49}]
            ),
        ),
        # f <= 0 at every vertex, and f(1/2) = 1/4 + t: only a pair of corners can show it.
        "keep, broken between the vertices": Case(
            check,
            rule(keep=[{"quadratic": [[-1]], "linear": [1], "constant": -HALF}]),
            rule(keep=[{"quadratic": [[-1]], "linear": [1], "constant": 0}]),
        ),
        "avoid, a half-line": strict(check, lambda t: rule(avoid=[[affine(-1, constant=end - t)]])),
        "avoid, a ball": strict(check, lambda t: rule(avoid=[[ball([3], F(9, 4) + t)]])),
        "the last avoid": strict(
            check, lambda t: rule(avoid=[[far], [affine(1, constant=end - t)]])
        ),
        "avoid, an interval": strict(
            check, lambda t: rule(avoid=[[affine(1, constant=-2), affine(-1, constant=end - t)]])
        ),
        "avoid, a disc at a corner": strict(
            check, lambda t: oblong(rule, avoid=[[ball([6, 8], 25 + t)]])
        ),
        "avoid, an obstacle between the vertices": Case(
            check, rule(avoid=[[ball([4], F(1, 100))]]), rule(avoid=[[ball([HALF], F(1, 100))]])
        ),
        "a vertex with W = 0 is in the set": strict(
            check,
            lambda t: rule(
                kuhn([-2, -1, 0, 1, 2, 3]),
                lambda x: -t if x == 3 else abs(x) - end,
                keep=[affine(1, constant=-2)],
                **({"gamma": [0] * 5, "c": [1] * 5} if rule is theorem1 else {}),
            ),
        ),
    }


CASES = {
    f"{rule.__name__}, {case.check}: {name}": case
    for rule in (theorem1, reach)
    for name, case in (domain(rule) | constraints(rule)).items()
}
