"""The checker counts in units of the common denominator. These cases turn on a single unit."""

from functools import cache
from random import Random

import pytest

from checker.build import TICK, box, jacobian, kuhn, reach, run, theorem1
from checker.oracle import Theorem1Oracle
from checker.oracle_reach import ReachOracle
from checker.test_oracle import summary
from checker.test_tables import CASES

MESHES = [
    kuhn([0, 1]),
    kuhn([-2, -1, 0, 2]),
    ([[0, 0], [1, 0], [0, 1]], [[0, 1, 2]]),
    kuhn([-1, 0, 1], [0, 1]),
]


def coarse(random, rule):
    """Every number is a small multiple of the unit, which is 1, or 1e-24 under `reach`."""
    unit = 1 if rule is theorem1 else TICK
    vertices, simplices = random.choice(MESHES)
    n, count = len(vertices[0]), len(simplices)

    def numbers(low, high, *shape):
        if shape:
            return [numbers(low, high, *shape[1:]) for _ in range(shape[0])]
        return random.randint(low, high) * unit

    mesh = [[a * unit for a in x] for x in vertices], simplices
    document = rule(mesh, lambda *x: numbers(-2, 2), lambda *x: numbers(0, 1, n)) | {
        "keep": [{"linear": numbers(-1, 1, n), "constant": numbers(-1, 0)}],
        "avoid": [[{"linear": numbers(-1, 1, n), "constant": numbers(0, 1)}]],
        "noise": max(0, numbers(-3, 1)),
    }
    if rule is theorem1:
        fields = {name: numbers(0, 2) for name in ("b", "L", "epsilon", "rho")}
        return document | fields | {"gamma": numbers(-1, 2, count), "c": numbers(0, 2, count)}
    bounds = [
        {"lipschitz": numbers(0, 1)},
        jacobian(numbers(-1, 0, n, n), numbers(0, 1, n, n)),
        {"hessian": numbers(0, 1, n, n, n)},
    ]
    return document | {
        "bounds": bounds,
        "bound": [random.randrange(3) for _ in simplices],
        "planes": [[i, numbers(-1, 1), numbers(-1, 1, n)] for i in range(count)],
    }


@cache
def judged(rule, seed):
    document = coarse(Random(seed), rule)
    oracle = (Theorem1Oracle if rule is theorem1 else ReachOracle)(document)
    return document, {summary(*failure) for failure in oracle.failures()}


@pytest.mark.parametrize("rule", [theorem1, reach])
def test_coarse_certificates_follow_the_specification(rule):
    for document, expected in (judged(rule, seed) for seed in range(60)):
        failures = run(document).failures
        assert {summary(f.check, f.simplex, f.vertex, f.amount) for f in failures} == expected


def whole(**changes):
    """A valid certificate in integers."""
    fields = {"b": 0, "L": 0, "epsilon": 1, "rho": 9} | changes
    return theorem1(kuhn([-2, -1, 0, 1, 2]), lambda x: -1, lambda x: [0], **fields)


@pytest.mark.parametrize(
    ("changes", "check"),
    [
        ({"b": -1}, "gradient"),
        ({"L": -1}, "consistency"),
        ({"noise": -1}, "consistency"),
        ({"disturbance": -1}, "decrease"),
        ({"c": [1, 1, 1, -1]}, "diameter"),
        ({"gamma": [0, 0, 0, -1]}, "gamma"),
        ({"state_set": box([-2], [1])}, "domain"),
        ({"keep": [{"linear": [0], "constant": 1}]}, "constraints"),
        ({"keep": [{"quadratic": [[-1]], "linear": [1], "constant": 0}]}, "constraints"),
    ],
)
def test_one_unit_too_far(changes, check):
    assert run(whole()).valid
    assert {failure.check for failure in run(whole(**changes)).failures} == {check}


@pytest.mark.parametrize(
    "changes",
    [
        {"noise": -TICK},
        {"bounds": [{"lipschitz": -TICK}]},
        {"bounds": [{"hessian": [[[-TICK]]]}]},
        {"bounds": [jacobian([[TICK]], [[0]])]},
    ],
)
def test_one_tick_below_zero(changes):
    assert {failure.check for failure in run(reach(**changes)).failures} == {"bounds"}


def test_an_obstacle_missed_by_one_unit():
    assert run(whole(avoid=[[{"quadratic": [[1]], "linear": [-1], "constant": 1}]])).valid


def test_a_vertex_one_tick_outside_the_set_is_no_anchor():
    def unanchored(value):
        document = reach(kuhn([0, 1]), W=[0, value], g=lambda x: [2 * x - 1])
        failures = run(document | {"bounds": [{"lipschitz": 2}]}).failures
        return "boundary" in {failure.check for failure in failures}

    assert unanchored(TICK)
    assert not unanchored(0)


def test_a_volume_in_units():
    assert run(whole(W=[1, -1, -1, 0, 1])).volume == 2.5


def test_a_jacobian_missed_by_one_unit():
    def failed(slope):
        bounds = [jacobian([[slope]], [[slope + TICK]])]
        document = reach(kuhn([0, TICK]), lambda x: -1, lambda x: [0], bounds=bounds)
        return {failure.check for failure in run(document).failures}

    assert failed(TICK) - failed(0) == {"consistency"}


@pytest.mark.parametrize("name", [n for k, n in enumerate(CASES) if k % 9 == 0 or "far side" in n])
def test_units_too_many_for_a_float(name):
    """A true constraint with a tiny constant makes every number overflow, were it ever a float."""
    for document, verdict in zip(CASES[name][1:], ("valid", "invalid")):
        tiny = {"linear": [0] * len(document["vertices"][0]), "constant": f"-1/{10**330}"}
        assert run(document | {"keep": [*document.get("keep", []), tiny]}).verdict == verdict
