"""Sparse affine functions in exact arithmetic, as integers over one denominator."""

from collections.abc import Iterable, Mapping
from fractions import Fraction
from math import lcm
from typing import NamedTuple

from certcbf_checker.certificate import Box

# A form's constant is its coefficient of this variable, which is always 1.
ONE = -1

Terms = Mapping[int, Fraction | int]


class Form(NamedTuple):
    """The function `Σ terms[i] t_i / unit` of the variables `t`, with `unit > 0`."""

    terms: dict[int, int]
    unit: int

    def plus(self, other: "Form", sign: int = 1) -> "Form":
        unit = lcm(self.unit, other.unit)
        left, right = unit // self.unit, sign * (unit // other.unit)
        terms = {i: left * a for i, a in self.terms.items()}
        for i, a in other.terms.items():
            terms[i] = terms.get(i, 0) + right * a
        return Form(terms, unit)


def form(terms: Terms) -> Form:
    unit = lcm(*(a.denominator for a in terms.values()))
    return Form({i: a.numerator * (unit // a.denominator) for i, a in terms.items() if a}, unit)


def dense(coefficients: Iterable[Fraction], constant: Fraction | int = 0) -> Form:
    return form({**dict(enumerate(coefficients)), ONE: constant})


def variables(first: int, count: int) -> list[Form]:
    return [Form({i: 1}, 1) for i in range(first, first + count)]


def sides(box: Box, values: Iterable[Form]) -> list[Form]:
    """Functions that are all at most 0 exactly where the values are in the box."""
    result = []
    for lower, upper, value in zip(*box, values, strict=True):
        result += [form({ONE: lower}).plus(value, -1), value.plus(form({ONE: upper}), -1)]
    return result


class Substitution:
    """Puts `values[i]` in place of the variable `i` of a form."""

    def __init__(self, values: list[Form]) -> None:
        self.unit = lcm(*{value.unit for value in values})
        self.values = {ONE: [(0, self.unit)]}
        for i, value in enumerate(values):
            factor = self.unit // value.unit
            self.values[i] = [(j - ONE, factor * a) for j, a in value.terms.items()]
        self.width = 1 + max(place for value in self.values.values() for place, _ in value)

    def __call__(self, outer: Form) -> Form:
        # A list is much quicker than a dictionary.
        totals = [0] * self.width
        for i, weight in outer.terms.items():
            for place, a in self.values[i]:
                totals[place] += weight * a
        return Form({j: a for j, a in enumerate(totals, ONE) if a}, outer.unit * self.unit)


class Maximum:
    """The greatest value of a form on a box."""

    def __init__(self, box: Box) -> None:
        self.unit = lcm(*(end.denominator for ends in box for end in ends))
        self.ends = {ONE: (self.unit, self.unit)}
        for i, (lower, upper) in enumerate(zip(*box)):
            self.ends[i] = int(lower * self.unit), int(upper * self.unit)

    def __call__(self, f: Form) -> Fraction:
        total = sum(a * self.ends[i][a > 0] for i, a in f.terms.items())
        return Fraction(total, f.unit * self.unit)
