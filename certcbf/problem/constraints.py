"""The `[constraints]` table, as exact quadratics.

Where a coefficient is irrational, as in `x <= pi/4`, the inequality is moved by about a part in
1e12, in the direction that makes the claim stronger.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from itertools import product

import numpy as np

from certcbf.decimals import exact, round_up
from certcbf.errors import InputError
from certcbf.expressions import tree
from certcbf.expressions.intervals import enclose
from certcbf.expressions.parse import Inequality, parse_inequalities
from certcbf.expressions.tree import Node
from certcbf.geometry import Box, Quadratic
from certcbf.problem.values import listed, table, texts

# For each product of variables, by their sorted indices, a coefficient that has no variables.
_Polynomial = dict[tuple[int, ...], Node]

_MAX_SIDES = 256
_DIGITS = 13


class _NotQuadraticError(Exception):
    """The inequality is no intersection of quadratic ones."""


def read_constraints(
    section: object, names: Sequence[str], state_set: Box
) -> tuple[tuple[Quadratic, ...], tuple[tuple[Quadratic, ...], ...]]:
    """`keep` and `avoid`. A strict `keep` is stated as avoiding its opposite."""
    fields = table("[constraints]", section, ("keep", "avoid"))
    keep: list[Quadratic] = []
    avoid: list[tuple[Quadratic, ...]] = []
    for key in ("keep", "avoid"):
        for index, entry in enumerate(listed(fields.get(key, [])), 1):
            place = f"[constraints] {key}, entry {index}"
            parts = [p for t in texts(place, entry) for p in parse_inequalities(t, names, place)]
            if not parts:
                raise InputError(f"{place} is empty")
            sides = [(p.strict, _quadratics(p, state_set, key == "keep", place)) for p in parts]
            if key == "avoid":
                avoid.append(tuple(f for _, fs in sides for f in fs))
            else:
                keep += [f for strict, fs in sides if not strict for f in fs]
                avoid += [(_opposite(f),) for strict, fs in sides if strict for f in fs]
    return tuple(keep), tuple(avoid)


def _quadratics(inequality: Inequality, box: Box, shrink: bool, place: str) -> list[Quadratic]:
    try:
        sides = _sides(_difference(*inequality[:2]), 1)
        return [_rational(side, box, shrink) for side in sides]
    except (_NotQuadraticError, RecursionError, ZeroDivisionError, OverflowError):
        raise InputError(
            f"{place} must be of degree at most 2 in the states, with finite coefficients. "
            "abs, max and sqrt may stand on the smaller side, as in abs(x) <= 1; "
            "to rule such a set out, list it in `avoid`"
        ) from None


def _difference(smaller: Node, larger: Node) -> Node:
    """What must not be positive. A distance that is compared with a number is squared."""
    for root, limit, sign in ((smaller, larger, 1), (larger, smaller, -1)):
        if root.operation == "sqrt" and tree.is_number(limit) and limit.value >= 0:
            squared = tree.subtract(root.arguments[0], tree.multiply(limit, limit))
            return tree.multiply(tree.number(sign), squared)
    return tree.subtract(smaller, larger)


def _sides(node: Node, sign: int) -> list[_Polynomial]:
    """Polynomials whose maximum is `sign` times the node."""
    operation, arguments = node.operation, node.arguments
    if not tree.variables_in([node]):
        return [{(): tree.multiply(tree.number(sign), node)}]
    if operation == "negate":
        return _sides(arguments[0], -sign)
    if operation == "add":
        left, right = (_sides(argument, sign) for argument in arguments)
        sides = [_sum(a, b) for a, b in product(left, right)]
    elif (operation, sign) == ("abs", 1):
        sides = _sides(arguments[0], 1) + _sides(arguments[0], -1)
    elif (operation, sign) in (("max", 1), ("min", -1)):
        sides = _sides(arguments[0], sign) + _sides(arguments[1], sign)
    elif operation == "multiply" and tree.is_number(arguments[0]):
        factor = arguments[0].value
        inner = _sides(arguments[1], sign if factor > 0 else -sign)
        sides = [_product({(): tree.number(abs(factor))}, side) for side in inner]
    else:
        sides = [_product({(): tree.number(sign)}, _polynomial(node))]
    if len(sides) > _MAX_SIDES:
        raise _NotQuadraticError
    return sides


def _polynomial(node: Node) -> _Polynomial:
    if node.operation == "variable":
        return {(int(node.value),): tree.ONE}
    if node.operation not in ("multiply", "divide", "integer_power"):
        raise _NotQuadraticError
    factors = [_sides(argument, 1) for argument in node.arguments]
    if any(len(sides) > 1 for sides in factors) or node.value > 2:
        raise _NotQuadraticError
    first, last = factors[0][0], factors[-1][0]
    if node.operation == "divide":
        if set(last) != {()}:
            raise _NotQuadraticError
        last = {(): tree.divide(tree.ONE, last[()])}
    return _product(first, last)


def _sum(a: _Polynomial, b: _Polynomial) -> _Polynomial:
    return a | {term: tree.add(a.get(term, tree.ZERO), factor) for term, factor in b.items()}


def _product(a: _Polynomial, b: _Polynomial) -> _Polynomial:
    total: _Polynomial = {}
    for s, t in product(a, b):
        if len(s + t) > 2:
            raise _NotQuadraticError
        total = _sum(total, {tuple(sorted(s + t)): tree.multiply(a[s], b[t])})
    return total


def _rational(polynomial: _Polynomial, box: Box, shrink: bool) -> Quadratic:
    """On the box, it is at least the polynomial if `shrink`, and else at most."""
    sizes = [exact(size) for size in np.maximum(-box.lower, box.upper)]
    terms, doubt = {}, Fraction(0)
    for term, factor in polynomial.items():
        terms[term], error = _approximate(factor)
        doubt += error * math.prod(sizes[a] for a in term)
    zero, states = Fraction(0), range(len(sizes))
    return Quadratic(
        tuple(
            tuple(terms.get((min(a, b), max(a, b)), zero) / (1 + (a != b)) for b in states)
            for a in states
        ),
        tuple(terms.get((a,), zero) for a in states),
        terms.get((), zero) + exact(round_up(doubt, 1)) * (1 if shrink else -1),
    )


def _approximate(constant: Node) -> tuple[Fraction, Fraction]:
    """A rational near the constant, and a bound on the error."""
    if tree.is_number(constant):
        if not math.isfinite(constant.value):
            raise _NotQuadraticError
        return constant.value, Fraction(0)
    low, high = (end.item() for end in enclose([constant], np.empty((1, 0)), np.empty((1, 0))))
    if not math.isfinite(high - low):
        raise _NotQuadraticError
    lower, upper = (
        -exact(round_up(-Fraction(low), _DIGITS)),
        exact(round_up(Fraction(high), _DIGITS)),
    )
    return upper, upper - lower


def _opposite(f: Quadratic) -> Quadratic:
    rows = tuple(tuple(-entry for entry in row) for row in f.quadratic)
    return Quadratic(rows, tuple(-entry for entry in f.linear), -f.constant)
