"""On random certificates of version 2, the checker agrees with a transcription of the
specification, and what it passes is true of steps that the assumptions allow."""

from fractions import Fraction as F
from functools import cache
from itertools import product
from random import Random

import pytest

from certcbf_checker.images import farthest
from checker.build import TINY, run
from checker.oracle import blossom, within
from checker.oracle_geometry import dot
from checker.oracle_version2 import Version2Oracle, radii
from checker.random_files import random_version2
from checker.test_oracle import summary

SEEDS = [(n, k) for n, count in ((1, 120), (2, 40), (3, 6)) for k in range(count)]


@cache
def judged(n, seed):
    document = random_version2(Random(f"{n} {seed}"), n)
    oracle = Version2Oracle(document)
    return document, oracle, {summary(*failure) for failure in oracle.failures()}


@pytest.mark.parametrize(("n", "seed"), SEEDS)
def test_the_checker_is_the_specification(n, seed):
    document, oracle, expected = judged(n, seed)
    report = run(document)
    assert {summary(f.check, f.simplex, f.vertex, f.amount) for f in report.failures} == expected
    assert report.margin == (float(min(oracle.slacks)) if oracle.slacks else None)
    assert (report.verdict == "invalid") == bool(expected)


def test_the_certificates_pass_and_fail_widely():
    outcomes = {failure[0] for case in SEEDS for failure in judged(*case)[2] or [("valid",)]}
    assert outcomes >= {"valid", "sides", "bounds", "boundary", "between", "leaving", "start"}


@pytest.mark.parametrize(("n", "seed"), SEEDS[::2])
def test_a_keep_is_judged_exactly_at_its_threshold(n, seed):
    document, oracle, _ = judged(n, seed)
    for i, excess in list(oracle.excess.items() if document.get("keep") else [])[seed % 3 :: 5]:
        for miss in (0, TINY):
            keep = document["keep"][0]
            moved = keep | {"constant": keep["constant"] - excess[0] + miss}
            messages = [
                f.message for f in run(document | {"keep": [moved]}).failures if f.simplex == i
            ]
            wanted = ("the path is", "the last state is")
            assert any(f"{what} not shown to meet keep[0]" in messages for what in wanted) == bool(
                miss
            )


def test_the_farthest_point_of_a_box():
    assert farthest((1, -1), ((-2, -3), (5, 7))) == 8


def extreme(random, sizes):
    return [random.choice((-1, 1, 1, -1, F(1, 3))) * size for size in sizes]


def real_step(random, oracle, i):
    """A state of the set, a point of its path, and its next state, under an envelope."""
    bound, n = oracle.bound(i), oracle.n
    corners = oracle.corners(i, oracle.points(oracle.simplices[i]))
    x = [F(a + b, 2) for a, b in zip(*random.choices(corners, k=2))]
    z, envelope = x + oracle.inputs[oracle.chosen[i][0][1]], bound["envelope"]
    rows = zip(envelope["A"], envelope["c"], extreme(random, radii(envelope, z)))
    y = [dot(row, z) + c + e for row, c, e in rows]
    if error := bound.get("error"):
        w = extreme(random, radii(error, z))
        y = [y[a] + w[a] + dot(w[n:], [g[a] for g in error["generators"]]) for a in range(n)]
    path, share = [], F(random.randint(0, 8), 8)
    for a, sag in enumerate(extreme(random, radii(bound["sag"], z)) if "sag" in bound else []):
        fast = a in bound["sag"]["fast"]
        t = random.randint(0, 1) if fast else share
        path.append((1 - t) * x[a] + t * y[a] + (1 if fast else 4 * t * (1 - t)) * sag)
    return z, path, [a + d for a, d in zip(y, extreme(random, oracle.disturbance[0]))]


def copies(random, oracle, point):
    sides = [[a] for a in point]
    for a, limits in oracle.periodic.items():
        period = random.choice(limits)
        every = (point[a] + k * period for k in range(-9, 10))
        sides[a] = [value for value in every if oracle.limits[0][a] <= value <= oracle.limits[1][a]]
    return list(map(list, product(*sides)))


def allowed(oracle, x, u=None):
    file = oracle.file
    sides = [([a, "lower"], oracle.limits[0][a] <= x[a]) for a in range(oracle.n)]
    sides += [([a, "upper"], x[a] <= oracle.limits[1][a]) for a in range(oracle.n)]
    held = file.get("keep_with_inputs", []) if u else []
    return (
        all(inside or side in oracle.open for side, inside in sides)
        and all(blossom(f, [x])[0] <= 0 for f in file.get("keep", []))
        and all(any(blossom(f, [x])[0] > 0 for f in fs) for fs in file.get("avoid", []))
        and all(dot(f["linear"], x + u) + f["constant"] <= 0 for f in held)
    )


@pytest.mark.parametrize("seeds", [60, pytest.param(1500, marks=pytest.mark.slow)])
def test_the_claim_is_true_of_each_simplex_that_passes(seeds):
    random, seen = Random(0), set()
    for n, seed in product((1, 2), range(seeds)):
        document = random_version2(Random(f"claim {n} {seed}"), n)
        report, oracle = run(document), Version2Oracle(document)
        # The walls that are tested are the mesh's, which `domain` puts inside the state set.
        if report.notes or any(f.check == "domain" for f in report.failures):
            continue
        passed = set(oracle.live) - {f.simplex for f in report.failures}
        for i in [i for i in passed if "envelope" in oracle.bound(i)] * 4:
            z, path, end = real_step(random, oracle, i)
            for x in copies(random, oracle, path) if path else []:
                assert allowed(oracle, x, z[n:]), (n, seed, i)
                seen.add("path")
            ends = copies(random, oracle, end)
            assert ends
            for x in ends:
                if within(x, oracle.file["state_set"]):
                    assert oracle.barrier(x) < 0, (n, seed, i)
                    seen.add("stays" if x == end else "wraps")
                else:
                    assert allowed(oracle, x), (n, seed, i)
                    seen.add("leaves")
    assert seen == {"path", "stays", "wraps", "leaves"}
