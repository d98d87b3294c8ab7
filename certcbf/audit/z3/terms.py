"""SMT-LIB terms, as text. Nothing here calculates: digits are only moved about."""

import re
from collections.abc import Iterable, Sequence

Term = str
Vector = tuple[Term, ...]
Box = tuple[Vector, Vector]  # the lower and the upper corner

ZERO = "0.0"
ONE = "1.0"
MINUS_ONE = "(- 1.0)"
STEPS = "1" + "0" * 24 + ".0"

# `highest` is the most that slope * x is for x from a to b.
# `norm_within` says sqrt(a) <= sqrt(b) + s, for a, b and s that are not negative.
DEFINITIONS = f"""\
(define-fun larger ((a Real) (b Real)) Real (ite (< a b) b a))
(define-fun smaller ((a Real) (b Real)) Real (ite (< a b) a b))
(define-fun magnitude ((a Real)) Real (ite (< a 0.0) (- a) a))
(define-fun square ((a Real)) Real (* a a))
(define-fun highest ((slope Real) (a Real) (b Real)) Real (* slope (ite (< slope 0.0) a b)))
(define-fun down ((a Real)) Real (/ (to_real (to_int (* a {STEPS}))) {STEPS}))
(define-fun up ((a Real)) Real (- (down (- a))))
(define-fun norm_within ((a Real) (b Real) (s Real)) Bool
  (let ((excess (- a b (square s))))
    (or (<= excess 0.0) (<= (square excess) (* 4.0 b (square s))))))
"""

_DECIMAL = re.compile(r"(-?)([0-9]*)\.?([0-9]*)(?:[eE]([-+]?[0-9]+))?")
_LONG_LITERAL = re.compile(r" ([0-9][0-9.]{5,})")
_RATIO = re.compile(r"(-?)([0-9]+)/(0*[1-9][0-9]*)")


def literal(spelling: str) -> Term:
    """The number spelled as a decimal or as p/q. Zero is always `ZERO`."""
    if ratio := _RATIO.fullmatch(spelling):
        sign, top, bottom = ratio.groups()
        size = _with_point(top, 0)
        if size != ZERO:
            size = f"(/ {size} {_with_point(bottom, 0)})"
    elif (decimal := _DECIMAL.fullmatch(spelling)) and (decimal[2] or decimal[3]):
        sign, whole, fraction, exponent = decimal.groups()
        size = _with_point(whole + fraction, len(fraction) - int(exponent or 0))
    else:
        raise ValueError(f"{spelling!r} is not a number")
    return f"(- {size})" if sign and size != ZERO else size


def _with_point(digits: str, places: int) -> Term:
    digits = digits.rjust(places, "0") + "0" * -places
    point = len(digits) - max(places, 0)
    return f"{digits[:point].lstrip('0') or 0}.{digits[point:].rstrip('0') or 0}"


def abbreviated(formula: Term) -> Term:
    """With each long number spelled once, since reading digits is most of Z3's work."""
    parts = _LONG_LITERAL.split(formula)
    names = {number: f" n!{k}" for k, number in enumerate(dict.fromkeys(parts[1::2]))}
    parts[1::2] = map(names.__getitem__, parts[1::2])
    bindings = " ".join(f"({name[1:]} {number})" for number, name in names.items())
    return f"(let ({bindings})\n{''.join(parts)})" if names else formula


def _join(operator: str, terms: Iterable[Term], neutral: Term) -> Term:
    kept = [term for term in terms if term != neutral]
    if len(kept) < 2:
        return kept[0] if kept else neutral
    return f"({operator} {' '.join(kept)})"


def total(terms: Iterable[Term]) -> Term:
    return _join("+", terms, ZERO)


def every(formulas: Iterable[Term]) -> Term:
    return _join("and", formulas, "true")


def some(formulas: Iterable[Term]) -> Term:
    return _join("or", formulas, "false")


def largest(terms: Sequence[Term]) -> Term:
    return terms[0] if len(terms) == 1 else f"(larger {terms[0]} {largest(terms[1:])})"


def smallest(terms: Sequence[Term]) -> Term:
    return terms[0] if len(terms) == 1 else f"(smaller {terms[0]} {smallest(terms[1:])})"


def dot(left: Iterable[Term], right: Iterable[Term]) -> Term:
    pairs = zip(left, right, strict=True)
    return total(f"(* {a} {b})" for a, b in pairs if ZERO not in (a, b))


def blend(weights: Sequence[Term], points: Sequence[Vector]) -> Vector:
    """The sum of weights[j] * points[j]."""
    return tuple(dot(weights, column) for column in zip(*points))


def difference(left: Vector, right: Vector) -> Vector:
    return tuple(ZERO if a == b else f"(- {a} {b})" for a, b in zip(left, right, strict=True))


def negated(vector: Iterable[Term]) -> Vector:
    return tuple(ZERO if entry == ZERO else f"(- {entry})" for entry in vector)


def highest(slope: Vector, box: Box) -> Term:
    """The most that slope · x is in a box."""
    sides = zip(slope, *box, strict=True)
    return total(f"(highest {p} {lower} {upper})" for p, lower, upper in sides if p != ZERO)


def magnitudes(vector: Iterable[Term]) -> Vector:
    return tuple(ZERO if entry == ZERO else f"(magnitude {entry})" for entry in vector)


def norm_squared(vector: Vector) -> Term:
    return total(f"(square {entry})" for entry in vector if entry != ZERO)


def quadratic_form(matrix: Sequence[Vector], left: Vector, right: Vector) -> Term:
    """left · matrix · right, over the leading rows and columns if the matrix is larger."""
    return dot(left, (dot(row[: len(right)], right) for row in matrix[: len(left)]))


def equal(left: Vector, right: Vector) -> Term:
    return every(f"(= {a} {b})" for a, b in zip(left, right, strict=True))


def between(lower: Vector, point: Vector, upper: Vector) -> Term:
    return every(f"(<= {a} {x} {b})" for a, x, b in zip(lower, point, upper, strict=True))


def not_negative(terms: Iterable[Term]) -> Term:
    return every(f"(<= 0.0 {term})" for term in terms)


def variables(letter: str, count: int) -> Vector:
    return tuple(f"{letter}{index}" for index in range(count))
