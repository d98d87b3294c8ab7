"""Exact tests of sizes: of errors, and of the matrices in an interval matrix."""

from collections.abc import Sequence
from typing import Any, TypeAlias

from flint import arb, fmpq, fmpq_mat

from certcbf.audit.model.intervals import Interval, ends, size

# A rational bounds the 2-norm; a tuple of them bounds each state.
Error: TypeAlias = fmpq | tuple[fmpq, ...]
IntervalMatrix = Sequence[Sequence[Interval]]


def fits(gaps: Sequence[Any], extra: Error, allowed: Error) -> bool:
    """Whether a vector whose entries are of size `gaps`, plus any `extra`, is within `allowed`.

    The gaps may be balls, whose comparisons are true only where they are certain.
    """
    if isinstance(allowed, tuple):
        return all(g + e <= a for g, e, a in zip(gaps, each_state(extra, len(gaps)), allowed))
    if isinstance(extra, tuple):
        gaps, extra = [g + e for g, e in zip(gaps, extra)], fmpq(0)
    return bool(allowed >= extra and sum(g * g for g in gaps) <= (allowed - extra) ** 2)


def each_state(error: Error, n: int) -> tuple[fmpq, ...]:
    return error if isinstance(error, tuple) else (error,) * n


def all_within(matrix: IntervalMatrix, limit: fmpq) -> bool:
    """Whether every matrix in it certainly has a 2-norm of at most `limit`."""
    middle, radius = _middle_and_radius(matrix)
    sizes = [[size(entry) for entry in row] for row in matrix]
    return _within(middle, limit - radius) or _within(sizes, limit)


def all_beyond(matrix: IntervalMatrix, limit: fmpq) -> bool:
    """Whether every matrix in it certainly has a 2-norm above `limit`."""
    middle, radius = _middle_and_radius(matrix)
    return not _within(middle, limit + radius)


def _middle_and_radius(matrix: IntervalMatrix) -> tuple[list[list[fmpq]], fmpq]:
    square = sum((high - low) ** 2 for row in matrix for low, high in row)
    middle = [[(low + high) / 2 for low, high in row] for row in matrix]
    return middle, ends(arb(square).sqrt())[1] / 2


def _within(rows: list[list[fmpq]], limit: fmpq) -> bool:
    """Whether limit² I - A Aᵀ is positive semidefinite.

    Its eigenvalues are real, so none is negative just when det(t I + it) has no negative
    coefficient.
    """
    matrix = fmpq_mat(rows)
    opposite = matrix * matrix.transpose()
    for k in range(len(rows)):
        opposite[k, k] -= limit * limit
    return bool(limit >= 0) and all(c >= 0 for c in opposite.charpoly().coeffs())
