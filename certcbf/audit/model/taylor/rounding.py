"""Floats on a known side of an exact result."""

from typing import Any

import numpy as np

from certcbf.arrays import Floats

# Twice the relative error of one operation, and more than any sum here can lose to underflow.
EPSILON = 2.0**-52
TINY = 1e-100


def up(value: Any, operations: int = 8) -> Floats:
    """At least the exact value of sums and products, so many deep, of numbers that are >= 0."""
    bound: Floats = value * (1 + (operations + 2) * EPSILON) + TINY
    return bound


def lost(sizes: Any, operations: int = 1) -> Floats:
    """The most that rounding changes such sums of any sign, given them with the signs left out."""
    bound: Floats = sizes * ((operations + 1) * EPSILON) + TINY
    return bound


def above(value: Any) -> Floats:
    """At least the exact result of the one operation that gave `value`."""
    return np.asarray(np.nextafter(value, np.inf))


def below(value: Any) -> Floats:
    return np.asarray(np.nextafter(value, -np.inf))


def middle_and_radius(low: Any, high: Any) -> tuple[Floats, Floats]:
    middle = low / 2 + high / 2
    return middle, up(np.maximum(high - middle, middle - low), 1)
