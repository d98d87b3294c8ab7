"""What binding can find, and the exact numbers that it works in."""

from collections.abc import Iterable
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from flint import fmpq

from certcbf.decimals import exact
from certcbf_checker.report import rounded


class Finding(NamedTuple):
    """An assumption that is false of the problem or, if not `certain`, could not be confirmed."""

    check: str
    message: str
    certain: bool = True
    vertex: int | None = None


def rational(value: Any) -> Any:
    """Fractions or floats, alone or nested, as FLINT's rationals, which are much faster."""
    if isinstance(value, Fraction):
        return fmpq(value.numerator, value.denominator)
    if isinstance(value, np.ndarray):
        return rational(value.tolist())
    if isinstance(value, list | tuple):
        return tuple(map(rational, value))
    return rational(exact(value))


def nearest(value: fmpq) -> float:
    return rounded(Fraction(int(value.p), int(value.q)))


def show(value: Any) -> str:
    """A rational, or nested tuples of them, rounded for a message."""
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(show, value))}]"
    return repr(nearest(value)).removesuffix(".0")


def show_point(names: Iterable[str], point: Iterable[fmpq]) -> str:
    return ", ".join(f"{name} = {show(value)}" for name, value in zip(names, point))
