"""The checker agrees with a plain transcription of the specification on random certificates."""

from fractions import Fraction
from functools import cache
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from certcbf_checker.enclosures import Enclosures
from certcbf_checker.mesh import Mesh
from certcbf_checker.parsing import parse
from checker.build import encode, reach, run, theorem1
from checker.oracle import Theorem1Oracle
from checker.oracle_reach import ReachOracle, add, size
from checker.random_files import random_certificate, renumbered

RULES = {"theorem1": (theorem1, Theorem1Oracle), "reach": (reach, ReachOracle)}
SEEDS = [
    (rule, n, k) for rule in RULES for n, count in ((1, 24), (2, 12), (3, 4)) for k in range(count)
]
rules, dimensions, seeds = st.sampled_from(list(RULES)), st.integers(1, 3), st.integers(0, 2**32)


def summary(check, simplex, vertex, amount):
    # An edge may be reported under any simplex that has it. The offset keeps short decimals
    # away from where the rounding turns.
    place = None if check == "consistency" else simplex
    return check, place, vertex, None if amount is None else round(float(amount) + 1e-10, 8)


@cache
def judged(rule, n, seed):
    """A certificate, its oracle, and the failures that the oracle finds."""
    random, (build, kind) = Random(f"{rule} {n} {seed}"), RULES[rule]
    document = renumbered(random_certificate(random, build, n), random)
    oracle = kind(document)
    return document, oracle, {summary(*failure) for failure in oracle.failures()}


@cache
def errors(n, seed):
    """The oracle's successors and errors, exactly, unless `policy` or `bounds` fails."""
    _, oracle, failures = judged("reach", n, seed)
    if {"policy", "bounds"} & {failure[0] for failure in failures}:
        return {}, {}
    ends = {pair: oracle.successor(*pair) for pair in oracle.derived}
    shared = {i: add(oracle.interpolation(i), oracle.disturbance) for i in oracle.live}
    return {pair: [*y, *e, r, size((e, r))] for pair, (y, (e, r)) in ends.items()}, shared


def compare_reports(rule, n, seed):
    document, oracle, expected = judged(rule, n, seed)
    report = run(document)
    assert {summary(f.check, f.simplex, f.vertex, f.amount) for f in report.failures} == expected
    assert report.margin == (float(min(oracle.slacks)) if oracle.slacks else None)
    assert (report.verdict == "invalid") == bool(expected)
    for failure in report.failures:
        if failure.check == "consistency":
            assert failure.vertex in document["simplices"][failure.simplex]


def compare_errors(n, seed):
    certificate = parse(encode(judged("reach", n, seed)[0]))
    enclosures, shapes = Enclosures(certificate, certificate.rule), Mesh(certificate).shapes

    def exact(*numbers):
        return [Fraction(number, certificate.scale) for number in numbers]

    successors, shared = errors(n, seed)
    for pair, expected in successors.items():
        y, error, length = enclosures.successor(*pair)
        assert exact(*y, *error.widths, error.radius, length) == expected
    for i, (e, r) in shared.items():
        bound, u = enclosures.bounds[certificate.rule.bound[i]], certificate.policy[i][0]
        error = enclosures.simplex_error(bound, shapes[i], certificate.simplices[i], u)
        assert exact(*error.widths, error.radius) == [*e, r]


@pytest.mark.parametrize(("rule", "n", "seed"), SEEDS)
def test_fixed_certificates(rule, n, seed):
    compare_reports(rule, n, seed)
    if rule == "reach":
        compare_errors(n, seed)


def test_hessian_consistency_along_lines_that_cross():
    """One cell is cut the other way, so a line through its neighbour crosses its diagonal."""
    vertices = [[a + b, b] for a in range(3) for b in range(4)]
    simplices = []
    for v in (0, 1, 2, 4, 5, 6):
        halves = ([0, 1, 4], [1, 4, 5]) if v == 4 else ([0, 1, 5], [0, 4, 5])
        simplices += [[v + k for k in half] for half in halves]
    bounds = [{"hessian": [[[1, 0], [0, 0]]] * 2}]
    document = reach(
        (vertices, simplices), lambda *x: -1, lambda x, y: [9 * y * y, 0], bounds=bounds
    )
    found = {summary(f.check, f.simplex, f.vertex, f.amount) for f in run(document).failures}
    assert found == {summary(*failure) for failure in ReachOracle(document).failures()}


def test_the_fixed_certificates_pass_and_fail_widely():
    outcomes = {(case[0], f[0]) for case in SEEDS for f in judged(*case)[2] or [("valid",)]}
    both = ["valid", "domain", "constraints", "policy", "consistency", "decrease", "boundary"]
    assert outcomes >= {(rule, outcome) for rule in RULES for outcome in both}


@given(rules, dimensions, seeds)
def test_random_certificates(rule, n, seed):
    compare_reports(rule, n, seed)
    if rule == "reach":
        compare_errors(n, seed)


@given(rules, dimensions, seeds)
def test_renumbering_changes_no_verdict(rule, n, seed):
    random = Random(seed)
    document = random_certificate(random, RULES[rule][0], n)
    before, after = run(document), run(renumbered(document, random))
    assert before.verdict == after.verdict
    assert {f.check for f in before.failures} == {f.check for f in after.failures}
    assert before.volume == pytest.approx(after.volume)
