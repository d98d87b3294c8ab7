"""Small certificates as dictionaries, and ways to run the checker on them."""

import json
from fractions import Fraction
from itertools import accumulate, permutations, product
from pathlib import Path
from typing import NamedTuple

from certcbf_checker import check

ROOT = Path(__file__).parents[2]
TINY = Fraction(1, 10**40)
TICK = Fraction(1, 10**24)
HALF, QUARTER = Fraction(1, 2), Fraction(1, 4)
JOINT = {"in": "state_and_input"}


def encode(document):
    return json.dumps(document, default=lambda f: f"{f.numerator}/{f.denominator}").encode()


def run(document):
    return check(encode(document))


def refusal(document):
    """The message for a malformed certificate, given as bytes or as JSON values."""
    report = check(document if isinstance(document, bytes) else encode(document))
    assert (report.verdict, report.exit_code) == ("malformed", 2), report
    (failure,) = report.failures
    assert failure.check == "format"
    return failure.message


def box(lower, upper):
    return {"lower": list(lower), "upper": list(upper)}


def kuhn(*axes, without=()):
    """The vertices and simplices of a grid, leaving out the cells whose indices are given."""
    n, numbers, simplices = len(axes), {}, []
    cells = [c for c in product(*(range(len(axis) - 1) for axis in axes)) if c not in without]
    for cell, order in product(cells, permutations(range(n))):
        path = accumulate(order, lambda c, a: (*c[:a], c[a] + 1, *c[a + 1 :]), initial=cell)
        simplices.append([numbers.setdefault(corner, len(numbers)) for corner in path])
    return [[axis[k] for axis, k in zip(axes, corner)] for corner in numbers], simplices


def _shared(rule, mesh, W, g):
    vertices, simplices = mesh
    axes = list(zip(*vertices))
    return {
        "format": "certcbf-certificate",
        "version": 1,
        "rule": rule,
        "state_set": box(map(min, axes), map(max, axes)),
        "input_set": box([], []),
        "vertices": vertices,
        "simplices": simplices,
        "inputs": [[]],
        "transitions": [[v, 0, g(*x)] for v, x in enumerate(vertices)],
        "policy": [[0] * len(simplex) for simplex in simplices],
        "W": [W(*x) for x in vertices],
    }


LINE = kuhn([-2, -1, 0, 1, 2])


def vee(x):
    return abs(x) - 3 * HALF


def shrink(*x):
    return [QUARTER * a for a in x]


def theorem1(mesh=LINE, barrier=vee, g=shrink, **changes):
    """By default `g(x) = x/4` on the set [-1.5, 1.5], with no slack in `b`, `c`, `L` or `rho`."""
    count = len(mesh[1])
    fields = {"gamma": [0] * count, "c": [1] * count, "b": 1, "L": QUARTER, "epsilon": HALF}
    fields |= {"rho": 3 * HALF, "lipschitz_in": "state"}
    return _shared("theorem1", mesh, barrier, g) | fields | changes


def reach(mesh=LINE, barrier=vee, g=shrink, **changes):
    """The same plant and set. The image is [-0.5, 0.5], and W < 0 throughout [-1, 1]."""
    fields = {"bounds": [{"lipschitz": QUARTER}], "planes": []}
    return _shared("reach", mesh, barrier, g) | fields | changes


def controlled(document, inputs=([0],), **changes):
    """The same certificate with one input in [-1, 1], which does not move the plant."""
    rows = [[v, u, y] for v, _, y in document["transitions"] for u in range(len(inputs))]
    fields = {"input_set": box([-1], [1]), "inputs": list(inputs), "transitions": rows}
    return document | fields | changes


def jacobian(lower, upper):
    return {"jacobian": box(lower, upper)}


class Case(NamedTuple):
    """A valid certificate, and a neighbour of it that fails this one check."""

    check: str
    accepted: dict
    rejected: dict


def closed(check, build):
    """The threshold itself is allowed."""
    return Case(check, build(0), build(TINY))


def strict(check, build):
    """The threshold itself is not allowed."""
    return Case(check, build(-TINY), build(0))


def rounded(check, build):
    """The threshold is not allowed, nor is anything that rounds up to it."""
    return Case(check, build(-TICK), build(TINY - TICK))
