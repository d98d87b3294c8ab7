"""Numbers with few digits: bounds rounded for people, and data rounded in print."""

import math
from decimal import ROUND_CEILING, Context, Decimal

import numpy as np

from certcbf.arrays import Floats

_MOST_PRINTED_DIGITS = 11


def round_up(value: float, digits: int = 3) -> float:
    """The least number of so many significant digits that is at least `value`."""
    return float(Context(digits, ROUND_CEILING).create_decimal(repr(float(value))))


def round_outward(middle: Floats, radius: Floats) -> Floats:
    """Short decimals (2, ...) around `middle ± radius`, a few percent wider at most."""
    ends = []
    for centre, half in zip(middle.ravel().tolist(), radius.ravel().tolist()):
        unit = Decimal(10) ** math.floor(math.log10(max(half / 20, abs(centre) * 1e-12, 1e-15)))
        lower, upper = (Decimal(repr(end)) / unit for end in (centre - half, centre + half))
        ends.append([float(math.floor(lower) * unit), float(math.ceil(upper) * unit)])
    return np.array(ends).T.reshape(2, *middle.shape)


def printing_error(values: Floats) -> float:
    """The 2-norm by which rows of `values` were rounded, going by their digits; 0 if all show."""
    errors = []
    for column in values[:: max(1, len(values) // 500)].T:
        size = float(np.abs(column).max(initial=0.0))
        error = 0.0
        for digits in range(1, _MOST_PRINTED_DIGITS + 1):
            if size and all(float(f"{value:.{digits}g}") == value for value in column):
                error = 0.5 * 10.0 ** (np.floor(np.log10(size)) + 1 - digits)
                break
        if not error and size < 1e38 and (column.astype(np.float32) == column).all():
            error = size * 2.0**-24
        errors.append(error)
    return round_up(float(np.linalg.norm(errors)), 2)
