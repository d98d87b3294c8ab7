"""Whether a certificate's claim is the one that the problem asks for."""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import chain, combinations_with_replacement
from typing import Any

import numpy as np
from flint import fmpq

from certcbf import geometry
from certcbf.audit.model.assumptions import Assumptions
from certcbf.audit.model.findings import Finding, rational, show
from certcbf.audit.model.intervals import Interval, enclosure
from certcbf.audit.model.norms import fits
from certcbf.expressions.constants import Constant
from certcbf.expressions.tree import number
from certcbf.problem.definition import Problem
from certcbf_checker.certificate import Box, Linear, Quadratic, Statement

_AnyQuadratic = Quadratic | geometry.Quadratic


def compare_sets(certificate: Statement, problem: Problem) -> Iterator[Finding]:
    for name, stated, own in (
        ("state", certificate.state_set, problem.state_set),
        ("input", certificate.input_set, problem.input_set),
    ):
        first = _box(rational(stated)) if isinstance(stated, Box) else _list(rational(list(stated)))
        if isinstance(own, geometry.Box):
            second = _box(rational((own.lower, own.upper)))
        else:
            second = _list(rational(own.values))
        if first != second:
            texts = [
                f"the {kind} {show(rows)}" if rows else "none (no input)"
                for kind, rows in (first, second)
            ]
            alike = ", which differs in later digits" * (texts[0] == texts[1])
            message = f"the {name} set is {texts[0]}, but the problem's is {texts[1]}{alike}"
            yield Finding("problem_sets", message)


def compare_constraints(certificate: Statement, problem: Problem) -> Iterator[Finding]:
    """Each of the auditor's constraints must follow from one of the certificate's."""
    for f in problem.keep:
        if not any(_implies(stated, f) for stated in certificate.keep):
            yield Finding("problem_constraints", f"the claim does not keep {_text(f, problem)}")
    for sides in problem.avoid:
        if not any(
            all(any(_implies(f, stated) for f in sides) for stated in obstacle)
            for obstacle in certificate.avoid
        ):
            text = " and ".join(_text(f, problem) for f in sides)
            yield Finding("problem_constraints", f"the claim does not avoid {text}")
    for f in map(_linear, problem.keep_with_inputs):
        if not any(_implies(_linear(stated), f) for stated in certificate.keep_with_inputs):
            yield Finding("problem_constraints", f"the claim does not keep {_text(f, problem)}")
    held = (any(_implies(f, stated) for f in problem.start) for stated in certificate.start)
    if problem.start and not (certificate.start and all(held)):
        text = " and ".join(_text(f, problem) for f in problem.start)
        yield Finding("problem_start", f"the claim does not hold the start, {text}")


def compare_sides(certificate: Statement, problem: Problem) -> Iterator[Finding]:
    """A claim may treat as a wall a side that is none."""
    names, check = problem.state_names, "problem_sides"
    for a, end in sorted(set(certificate.open) - {(s.state, s.end) for s in problem.open_sides}):
        yield Finding(check, f"the claim ends at the {end} side of {names[a]}, which is not open")
    periods = {entry.state: _value(entry.period) for entry in problem.periodic}
    for a, limits in certificate.periodic.items():
        low, high = rational(limits)
        if a not in periods:
            yield Finding(check, f"the claim wraps {names[a]}, which is not periodic")
        elif not low <= periods[a][0] <= periods[a][1] <= high:
            message = (
                f"the period of {names[a]} is {show(periods[a][0])}, not in {show((low, high))}"
            )
            yield Finding(check, message)
    # Where the strip holds a state twice, a wall would have a constraint judged on one copy only.
    every = (*problem.keep, *chain(*problem.avoid), *map(_linear, problem.keep_with_inputs))
    named = {a for f in every for term in _terms(f) for a in term}
    for a in sorted(named & periods.keys() - certificate.periodic.keys()):
        yield Finding(check, f"the claim does not wrap {names[a]}, which a constraint names")


def with_chosen_period(certificate: Statement, problem: Problem) -> Problem:
    """A problem that leaves the period to the learner, and adds nothing each step, takes any."""
    model: Any = problem.tables.get("model", {})
    free = "ode" in model and "period" not in model and not problem.input_names
    if not free or certificate.period is None or np.any(problem.disturbance) or problem.evidence:
        return problem
    plant: Any = problem.plant
    period = Constant(number(certificate.period), certificate.period, certificate.period)
    return replace(problem, plant=replace(plant, period=period))


def compare_time(certificate: Statement, problem: Problem) -> Iterator[Finding]:
    """An irrational period is stated to 12 digits, and the proofs use the problem's exact one."""
    own, stated, check = problem.plant.period, certificate.period, "problem_period"
    if stated is None:
        if problem.plant.continuous:
            yield Finding(check, "the claim is only at the samples, but the problem has an `ode`")
    elif own is None:
        yield Finding(check, "the claim is at all times, but the problem has no `ode`")
    else:
        low, high = _value(own)
        if abs(rational(stated) - low) > low * fmpq(int(low < high), 10**11):
            message = f"the period is {show(rational(stated))}, but the problem's is {show(low)}"
            yield Finding(check, message)


def _value(constant: Constant) -> Interval:
    return enclosure([constant.tree])(())[0]


def _linear(f: geometry.Linear | Linear) -> geometry.Quadratic:
    return geometry.Quadratic((), f.linear, f.constant)


def compare_errors(assumed: Assumptions, problem: Problem) -> Iterator[Finding]:
    """A rule that lists no samples has no noise."""
    for name, value in (("noise", assumed.noise), ("disturbance", assumed.statement.disturbance)):
        if value is None:
            continue
        stated, own = rational(value), rational(getattr(problem, name))
        if not fits([fmpq(0)] * len(problem.state_names), own, stated):
            message = f"{name} is {show(stated)}, which does not cover the problem's {show(own)}"
            yield Finding(f"problem_{name}", message)


def _box(ends: tuple[tuple[fmpq, ...], ...]) -> tuple[str, list[tuple[fmpq, ...]]]:
    return "box", list(zip(*ends))


def _list(rows: tuple[tuple[fmpq, ...], ...]) -> tuple[str, list[tuple[fmpq, ...]]]:
    return "list", sorted(set(rows))


def _terms(f: _AnyQuadratic) -> dict[tuple[int, ...], Fraction]:
    """The coefficients that are not zero, without the constant."""
    Q = f.quadratic
    terms: dict[tuple[int, ...], Fraction] = {
        (a, b): Q[a][b] + Q[b][a] * (a != b)
        for a, b in combinations_with_replacement(range(len(Q)), 2)
    }
    terms |= {(a,): factor for a, factor in enumerate(f.linear)}
    return {term: factor for term, factor in terms.items() if factor}


def _implies(f: _AnyQuadratic, g: _AnyQuadratic) -> bool:
    """Whether f <= 0 gives g <= 0 because g is a positive multiple of f, less a constant."""
    first, second = _terms(f), _terms(g)
    a, b = (abs(next(iter(terms.values()), Fraction(1))) for terms in (first, second))
    alike = {t: v / a for t, v in first.items()} == {t: v / b for t, v in second.items()}
    return alike and g.constant / b <= f.constant / a


def _text(f: geometry.Quadratic, problem: Problem) -> str:
    names = problem.state_names + problem.input_names
    products = [
        "*".join([show(rational(factor)), *(names[a] for a in term)])
        for term, factor in _terms(f).items()
    ]
    return f"{' + '.join(products or '0').replace('+ -', '- ')} <= {show(rational(-f.constant))}"
