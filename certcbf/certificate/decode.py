"""The fields of a well-formed certificate as floats, for drawing and control; never for proof."""

import math
from fractions import Fraction
from typing import Any

import numpy as np

from certcbf.arrays import Floats
from certcbf.dynamics import Uncertainty
from certcbf.geometry import Box, FiniteSet, Linear, Quadratic

Fields = dict[str, Any]


def floats(numbers: Any) -> Floats:
    """A number or nested lists of them, each as the nearest float."""
    try:
        return np.array(numbers, dtype=float)
    except (ValueError, OverflowError):
        nearest = np.vectorize(_nearest, otypes=[float])
        return np.asarray(nearest(np.array(numbers, dtype=object)))


def uncertainty(value: Any) -> Uncertainty:
    """`noise` or `disturbance`."""
    return floats(value) if isinstance(value, list) else _nearest(value)


def box(fields: Fields) -> Box:
    """A box from its `lower` and `upper`."""
    return Box(floats(fields["lower"]), floats(fields["upper"]))


def input_set(fields: Fields) -> Box | FiniteSet:
    """A box, or a finite set from its `values`."""
    return FiniteSet(floats(fields["values"])) if "values" in fields else box(fields)


def quadratic(fields: Fields) -> Quadratic:
    """One inequality of `keep` or `avoid`."""
    n = len(fields["linear"])
    rows = fields.get("quadratic", [[0] * n] * n)
    return Quadratic(
        tuple(tuple(map(fraction, row)) for row in rows),
        tuple(map(fraction, fields["linear"])),
        fraction(fields["constant"]),
    )


def linear(fields: Fields) -> Linear:
    """One inequality of `keep_with_inputs`."""
    return Linear(tuple(map(fraction, fields["linear"])), fraction(fields["constant"]))


def columns(rows: list[list[Any]], *shapes: tuple[int, ...]) -> list[Floats]:
    """The first columns of a list of rows, given the shape of one entry of each."""
    return [
        floats([row[k] for row in rows]).reshape(len(rows), *shape)
        for k, shape in enumerate(shapes)
    ]


def _nearest(number: float | str) -> float:
    value = Fraction(number) if isinstance(number, str) else number
    try:
        return float(value)
    except OverflowError:
        return math.inf if value > 0 else -math.inf


def fraction(number: float | str) -> Fraction:
    """A decimal is first rounded to a float."""
    if isinstance(number, float):
        return Fraction(repr(float(np.nan_to_num(number))))
    return Fraction(number)
