"""The facts that a claim is made of: sets, constraints, bounds and samples.

Here a float stands for its shortest decimal, which is what a certificate spells.
"""

from dataclasses import dataclass
from fractions import Fraction
from typing import Literal

from certcbf.arrays import Floats

BoundKind = Literal["lipschitz", "jacobian", "hessian"]

# A number bounds the 2-norm; an array of shape (n,) bounds each state.
Uncertainty = float | Floats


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


@dataclass(frozen=True, eq=False)
class Bound:
    """One assumption on the dynamics, over `region` (the state set if None).

    It speaks of z = (x, u) if `joint`, with d = n + m, and else of z = x at each input, with d = n.
    `value` is () for lipschitz, (2, n, d) for jacobian (lower, upper), (n, d, d) for hessian.
    """

    kind: BoundKind
    value: Floats
    joint: bool = False
    region: Box | None = None


@dataclass(frozen=True, eq=False)
class Samples:
    """Transitions, one a row: `states` (count, n), `inputs` (count, m), `successors` (count, n)."""

    states: Floats
    inputs: Floats
    successors: Floats
