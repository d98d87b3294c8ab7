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
    """

    basis: Monomials
    coefficients: Floats
    remainder: Floats
    not_negative: bool = False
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
        padded = np.zeros((basis.size, len(constants)))
        padded[0] = constants
        return padded

    def __add__(self, other: "Taylor") -> "Taylor":
        basis = other.basis if self.basis is CONSTANTS else self.basis
        total = self.spread_over(basis) + other.spread_over(basis)
        remainder = up(self.remainder + other.remainder + lost(self.size + other.size))
        return Taylor(basis, total, remainder, self.not_negative and other.not_negative)

    def __neg__(self) -> "Taylor":
        return Taylor(self.basis, -self.coefficients, self.remainder)

    def __sub__(self, other: "Taylor") -> "Taylor":
        return self + -other

    def __mul__(self, other: "Taylor") -> "Taylor":
        basis = other.basis if self.basis is CONSTANTS else self.basis
        whole = up(self.size * other.size, 1)
        if CONSTANTS in (self.basis, other.basis):
            coefficients, dropped = self.coefficients * other.coefficients, lost(whole)
        else:
            first, second, adder = basis.products
            pairs = self.coefficients[first] * other.coefficients[second]
            coefficients = adder @ pairs
            dropped = whole - np.abs(pairs, out=pairs).sum(axis=0) + lost(whole, 2 * len(first))
        crossed = self.remainder * (other.size + other.remainder) + self.size * other.remainder
        signed = self is other or (self.not_negative and other.not_negative)
        return Taylor(basis, coefficients, up(dropped + crossed), signed)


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
    return Taylor(basis, coefficients, remainder, a.not_negative and b.not_negative)


def tighter(model: Taylor, low: Floats, high: Floats) -> Taylor:
    """Of a model and bounds on the same function, the one with the smaller remainder."""
    plain = between(low, high)
    return choose((model.remainder <= plain.remainder) | np.isnan(plain.remainder), model, plain)
