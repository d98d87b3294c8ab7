"""The `[constraints]` table, as exact quadratics.

Where a coefficient is irrational, as in `x <= pi/4`, the inequality is moved by about a part in
1e12, in the direction that makes the claim stronger.
"""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from certcbf.decimals import exact, round_up
from certcbf.errors import InputError
from certcbf.expressions import tree
from certcbf.expressions.constants import constant
from certcbf.expressions.parse import Inequality, parse_inequalities
from certcbf.expressions.tree import Node
from certcbf.geometry import Box, FiniteSet, Linear, Quadratic
from certcbf.problem.polynomials import NotQuadraticError, Polynomial, polynomials
from certcbf.problem.scope import DIGITS, Scope
from certcbf.problem.values import listed, table, texts

# A polynomial with rational coefficients. Only the constant may be 0.
_Terms = dict[tuple[int, ...], Fraction]

_KEYS = ("keep", "avoid", "start")
_ZERO = Fraction(0)


class Constraints(NamedTuple):
    keep: tuple[Quadratic, ...]
    avoid: tuple[tuple[Quadratic, ...], ...]
    start: tuple[Quadratic, ...]
    keep_with_inputs: tuple[Linear, ...]


def read_constraints(
    section: object, scope: Scope, state_set: Box, input_set: Box | FiniteSet
) -> Constraints:
    """A strict `keep` of states is stated as avoiding its opposite."""
    fields, n = table("[constraints]", section, _KEYS), len(state_set.lower)
    ends = (
        input_set.values if isinstance(input_set, FiniteSet) else [input_set.lower, input_set.upper]
    )
    largest = (*np.maximum(-state_set.lower, state_set.upper), *np.abs(ends).max(axis=0))
    sizes = [exact(size) for size in largest]
    keep, start, with_inputs = [], [], []
    avoid: list[tuple[Quadratic, ...]] = []
    for key in _KEYS:
        for index, entry in enumerate(listed(fields.get(key, [])), 1):
            place = f"[constraints] {key}, entry {index}"
            obstacle = []
            for strict, terms in _sides(place, key, entry, scope, sizes):
                if max(a for term in terms for a in (-1, *term)) >= n:
                    with_inputs.append(_linear(place, key, terms, sizes, strict))
                elif key == "avoid":
                    obstacle.append(_quadratic(terms, n))
                elif key == "start":
                    start.append(_quadratic(_convex(place, terms), n))
                elif strict:
                    avoid.append((_quadratic({term: -v for term, v in terms.items()}, n),))
                else:
                    keep.append(_quadratic(terms, n))
            avoid += [tuple(obstacle)] * bool(obstacle)
    return Constraints(tuple(keep), tuple(avoid), tuple(start), tuple(with_inputs))


def _sides(
    place: str, key: str, entry: object, scope: Scope, sizes: Sequence[Fraction]
) -> Iterator[tuple[bool, _Terms]]:
    """Each polynomial that must not be positive, and whether it must be negative."""
    parts: list[Inequality] = []
    for text in texts(place, entry):
        parts += parse_inequalities(text, scope.meanings, place)
    if not parts:
        raise InputError(f"{place} is empty")
    for smaller, larger, strict in parts:
        rule = f"{place} must be written for the worst case"
        scope.require_only(len(sizes), [smaller, larger], rule)
        try:
            for side in polynomials(smaller, larger):
                yield strict, _rational(side, sizes, key)
        except (NotQuadraticError, RecursionError, ZeroDivisionError, OverflowError):
            raise InputError(
                f"{place} must be of degree at most 2 in the states, with finite coefficients. "
                "abs, max and sqrt may stand on the smaller side, as in abs(x) <= 1; "
                "to rule such a set out, list it in `avoid`"
            ) from None


def _rational(polynomial: Polynomial, sizes: Sequence[Fraction], key: str) -> _Terms:
    """On the box, it is at least the polynomial for `keep`, and else at most."""
    terms: _Terms = {(): _ZERO}
    doubt = bend = _ZERO
    for term, factor in polynomial.items():
        terms[term], error = _approximate(factor)
        doubt += error * math.prod(sizes[a] for a in term)
        bend += error * (len(term) == 2)
    if key == "start" and bend:
        # Rounding must not turn a flat direction of a convex set into a hollow one.
        bend = exact(round_up(bend, 1))
        for a in {a for term in polynomial if len(term) == 2 for a in term}:
            terms[a, a] = terms.get((a, a), _ZERO) + bend
            doubt += bend * sizes[a] ** 2
    terms[()] += exact(round_up(doubt, 1)) * (1 if key == "keep" else -1)
    return {term: value for term, value in terms.items() if value or not term}


def _approximate(node: Node) -> tuple[Fraction, Fraction]:
    """A rational near the constant, and a bound on the error."""
    value = constant(node)
    if value is None or not math.isfinite(value.upper):
        raise NotQuadraticError
    if tree.is_number(node):
        return node.value, _ZERO
    lower, upper = -exact(round_up(-value.lower, DIGITS)), exact(round_up(value.upper, DIGITS))
    return upper, upper - lower


def _quadratic(terms: _Terms, n: int) -> Quadratic:
    curved, zeros = {a for term in terms if len(term) == 2 for a in term}, (_ZERO,) * n
    rows = tuple(
        tuple(_entry(terms, a, b) for b in range(n)) if a in curved else zeros for a in range(n)
    )
    return Quadratic(rows, tuple(terms.get((a,), _ZERO) for a in range(n)), terms[()])


def _entry(terms: _Terms, a: int, b: int) -> Fraction:
    return terms.get((min(a, b), max(a, b)), _ZERO) / (1 + (a != b))


def _linear(place: str, key: str, terms: _Terms, sizes: Sequence[Fraction], strict: bool) -> Linear:
    if key != "keep" or any(len(term) == 2 for term in terms):
        raise InputError(f"{place} names an input, which only a linear inequality of `keep` may")
    linear = tuple(terms.get((a,), _ZERO) for a in range(len(sizes)))
    size = sum(abs(factor) * size for factor, size in zip(linear, sizes)) or 1
    return Linear(linear, terms[()] + strict * exact(round_up(Fraction(size, 10**12), 1)))


def _convex(place: str, terms: _Terms) -> _Terms:
    """The terms, if elimination shows their matrix to be positive semidefinite."""
    curved = sorted({a for term in terms if len(term) == 2 for a in term})
    rows = [[_entry(terms, a, b) for b in curved] for a in curved]
    while rows:
        (pivot, *first), *rest = rows
        if pivot < 0 or (pivot == 0 and any(first)):
            raise InputError(f"{place} must be convex, as a half-plane or the inside of a ball is")
        rows = [
            [v - lead * w / pivot for v, w in zip(row, first)] if lead else row
            for lead, *row in rest
        ]
    return terms
