"""Sets of states and inputs. A float stands for its shortest decimal, as a certificate spells."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Literal, NamedTuple

from certcbf.arrays import Floats


@dataclass(frozen=True, eq=False)
class Box:
    """All points between `lower` and `upper`, each of shape (n,)."""

    lower: Floats
    upper: Floats


@dataclass(frozen=True, eq=False)
class FiniteSet:
    """The rows of `values`, of shape (count, m)."""

    values: Floats


@dataclass(frozen=True)
class Quadratic:
    """The inequality x·Qx + linear·x + constant <= 0, with exact coefficients."""

    quadratic: tuple[tuple[Fraction, ...], ...]
    linear: tuple[Fraction, ...]
    constant: Fraction


@dataclass(frozen=True)
class Linear:
    """The inequality linear·(x, u) + constant <= 0, with exact coefficients."""

    linear: tuple[Fraction, ...]
    constant: Fraction


class Side(NamedTuple):
    """One side of the state box."""

    state: int
    end: Literal["lower", "upper"]
