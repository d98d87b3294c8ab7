"""A Taylor model: a function is within a remainder of a polynomial, on each of many cells."""

from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from certcbf.arrays import Floats, Mask
from certcbf.audit.model.taylor.monomials import CONSTANTS, Monomials
from certcbf.audit.model.taylor.rounding import above, below, lost, middle_and_radius, up
from certcbf_checker.report import rounded


@dataclass(frozen=True, eq=False)
class Taylor:
    """`coefficients` is (monomials, cells) and `remainder` is (cells,); cells may be 1 for all.

    Models that meet have the same `basis`, unless one is of `CONSTANTS`, which is an interval.
    `not_negative` records what is known exactly of a square, and rounding would hide.
    `margins` (terms, cells) is a second bound on the remainder, as factors of the terms' sizes.
    It shows that the remainder is small near the cell's centre.
    """

    basis: Monomials
    coefficients: Floats
    remainder: Floats
    not_negative: bool = False
    margins: Floats | None = None
    # Shared by the functions of this one argument, such as its sine and cosine.
    powers: dict[Any, Any] = field(default_factory=dict, init=False)

    @cached_property
    def size(self) -> Floats:
        """At least the size of the polynomial, anywhere."""
        return up(np.abs(self.coefficients).sum(axis=0), self.basis.size)

    @cached_property
    def ends(self) -> tuple[Floats, Floats]:
        """Bounds on the function."""
        rest, even = self.coefficients[1:], self.basis.even[1:, None]
        fall, rise = (
            up(np.where(even & side, 0, np.abs(rest)).sum(axis=0) + self.remainder, self.basis.size)
            for side in (rest > 0, rest < 0)
        )
        low, high = below(self.coefficients[0] - fall), above(self.coefficients[0] + rise)
        return np.maximum(low, 0) if self.not_negative else low, high

    def spread_over(self, basis: Monomials) -> Floats:
        """The coefficients in `basis`."""
        if self.basis is basis:
            return self.coefficients
        (constants,) = self.coefficients
        return constant_first(constants, basis.size)

    def margins_over(self, basis: Monomials) -> Floats:
        if self.margins is not None:
            return self.margins
        return constant_first(self.remainder, len(basis.terms))

    def sizes_over(self, basis: Monomials) -> Floats:
        """The function is at most these factors times the sizes of the terms."""
        sizes = basis.by_term @ np.abs(self.spread_over(basis)) + self.margins_over(basis)
        return up(sizes, basis.time + 2)

    def __add__(self, other: "Taylor") -> "Taylor":
        basis = other.basis if self.basis is CONSTANTS else self.basis
        total = self.spread_over(basis) + other.spread_over(basis)
        rounding, margins = lost(self.size + other.size), None
        if basis.graded:
            margins = self.margins_over(basis) + other.margins_over(basis)
            margins = up(margins + constant_first(rounding, len(margins)))
        remainder = up(self.remainder + other.remainder + rounding)
        return Taylor(basis, total, remainder, self.not_negative and other.not_negative, margins)

    def __neg__(self) -> "Taylor":
        return Taylor(self.basis, -self.coefficients, self.remainder, False, self.margins)

    def __sub__(self, other: "Taylor") -> "Taylor":
        return self + -other

    def __mul__(self, other: "Taylor") -> "Taylor":
        basis = other.basis if self.basis is CONSTANTS else self.basis
        whole, margins = up(self.size * other.size, 1), None
        if CONSTANTS in (self.basis, other.basis):
            coefficients, dropped = self.coefficients * other.coefficients, lost(whole)
            kept = np.abs(coefficients)
        else:
            first, second, adder = basis.products
            pairs = self.coefficients[first] * other.coefficients[second]
            coefficients = adder @ pairs
            dropped = whole - np.abs(pairs, out=pairs).sum(axis=0) + lost(whole, 2 * len(first))
            kept = adder @ pairs if basis.graded else pairs
        if basis.graded:
            margins = product_of_sizes(self, other, basis) - basis.by_term @ kept
            margins = up(np.maximum(margins, 0), 1)
        crossed = self.remainder * (other.size + other.remainder) + self.size * other.remainder
        signed = self.not_negative and other.not_negative
        return Taylor(basis, coefficients, up(dropped + crossed), signed, margins)


def product_of_sizes(a: Taylor, b: Taylor, basis: Monomials) -> Floats:
    """As `sizes_over`, of the product, and with room for the rounding of all that is kept of it."""
    first, second = np.broadcast_arrays(a.sizes_over(basis), b.sizes_over(basis))
    sizes = basis.folded_product(first, second)
    sizes[0] += lost(sizes.sum(axis=0), 4 * (len(basis.products[0]) + len(sizes)))
    return sizes


def constant_first(constants: Floats, count: int) -> Floats:
    padded = np.zeros((count, *constants.shape))
    padded[0] = constants
    return padded


def ball(middle: Any, radius: Any = 0.0, not_negative: bool = False) -> Taylor:
    middle, radius = np.broadcast_arrays(np.atleast_1d(middle), radius)
    return Taylor(CONSTANTS, middle[None].astype(float), radius.astype(float), not_negative)


def between(low: Any, high: Any) -> Taylor:
    return ball(*middle_and_radius(low, high))


def number(value: Fraction) -> Taylor:
    nearest = rounded(value)
    error = 0.0 if nearest == value else lost(abs(nearest)) if abs(nearest) < 1e308 else np.nan
    return ball(nearest, error, value >= 0)


def choose(mask: Mask, a: Taylor, b: Taylor) -> Taylor:
    """`a` on the cells of the mask, and `b` on the others."""
    basis = b.basis if a.basis is CONSTANTS else a.basis
    coefficients = np.where(mask, a.spread_over(basis), b.spread_over(basis))
    remainder = np.where(mask, a.remainder, b.remainder)
    margins = np.where(mask, a.margins_over(basis), b.margins_over(basis)) if basis.graded else None
    return Taylor(basis, coefficients, remainder, a.not_negative and b.not_negative, margins)


def tighter(model: Taylor, low: Floats, high: Floats) -> Taylor:
    """Of a model and bounds on the same function, the one with the smaller remainder."""
    plain = between(low, high)
    return choose((model.remainder <= plain.remainder) | np.isnan(plain.remainder), model, plain)
