"""Whether a certificate's claim is the one that the problem asks for."""

from collections.abc import Iterator
from fractions import Fraction
from itertools import combinations_with_replacement

from flint import fmpq

from certcbf import geometry
from certcbf.audit.model.assumptions import Assumptions
from certcbf.audit.model.findings import Finding, rational, show
from certcbf.audit.model.norms import fits
from certcbf.problem.definition import Problem
from certcbf_checker.certificate import Box, Quadratic, Statement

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


def compare_errors(assumed: Assumptions, problem: Problem) -> Iterator[Finding]:
    for name, holder in (("noise", assumed), ("disturbance", assumed.statement)):
        stated, own = rational(getattr(holder, name)), rational(getattr(problem, name))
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
    products = [
        "*".join([show(rational(factor)), *(problem.state_names[a] for a in term)])
        for term, factor in _terms(f).items()
    ]
    return f"{' + '.join(products or '0').replace('+ -', '- ')} <= {show(rational(-f.constant))}"
