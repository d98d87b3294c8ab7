"""How far a true path is from a polynomial: the solutions of ε' = A(τ) ε + D(τ), τ from 0 to 1."""

from typing import NamedTuple

import numpy as np

from certcbf.arrays import Floats, Indices
from certcbf.audit.model.taylor.monomials import adder
from certcbf.audit.model.taylor.rounding import lost, up

_MOST_TERMS = 40


def by_class(columns: Floats, owners: Indices, classes: int) -> Floats:
    """For columns (cells, rows, count), at least the sum of the sizes of each class's."""
    cells, rows, count = columns.shape
    sizes = np.abs(columns).reshape(cells * rows, count)
    sums = sizes.sum(axis=1) if classes == 1 else (adder(owners, classes) @ sizes.T).T
    return up(sums.reshape(cells, rows, classes), count + 1)


class Deviation(NamedTuple):
    """A zonotope (cells, rows, generators). Each generator is scaled by a term of its `owners`."""

    generators: Floats
    owners: Indices
    classes: int

    def spread(self, directions: Floats | None = None) -> Floats:
        """Bounds (cells, rows, classes) on each state, or along `directions` (cells, rows, n).

        The directions may be the floats nearest to those that are meant.
        """
        plain = by_class(self.generators, self.owners, self.classes)
        if directions is None:
            return plain
        along = by_class(directions @ self.generators, self.owners, self.classes)
        return up(along + lost(np.abs(directions) @ plain, plain.shape[1] + 1))

    def widened(self, spread: Floats, columns: Floats, owners: Indices) -> "Deviation":
        """With a box for each class of the spread, and with more generators."""
        cells, n, _ = spread.shape
        box = (np.eye(n)[:, :, None] * spread[:, :, None, :]).reshape(cells, n, -1)
        return Deviation(
            np.concatenate([self.generators, box, columns], axis=2),
            np.concatenate([self.owners, np.tile(np.arange(self.classes), n), owners]),
            self.classes,
        )


def deviation_of(spread: Floats, columns: Floats, owners: Indices) -> Deviation:
    return Deviation(columns[:, :, :0], owners[:0], spread.shape[2]).widened(
        spread, columns, owners
    )


class Linearised:
    """A(τ) is any measurable matrix within `radius` of `middle`, both (cells, n, n)."""

    def __init__(self, middle: Floats, radius: Floats) -> None:
        self._middle = middle
        size = up(np.abs(middle) + radius, 1)
        total, last, self._terms = _exponential(size, _MOST_TERMS, stop=True)
        self._depth = self._terms * (middle.shape[1] + 3)
        # exp X <= total + R exp X for the last term R, so if R's norm is at most 1/2, each column
        # of exp X is at most twice the largest entry of that of the total.
        rows = up(last.sum(axis=2, keepdims=True), self._depth)
        rows = np.where((rows <= 0.5).all(axis=1, keepdims=True), rows, np.nan)
        # At least the size of the transition matrix between any two times.
        self.growth = up(total + 2 * rows * total.max(axis=1, keepdims=True), 2 * self._depth)

    def advance(
        self, before: Deviation, start: Floats, push: Floats, columns: Floats, owners: Indices
    ) -> Deviation:
        """ε(1), where ε(0) is in `before` widened by the spread `start`.

        D is within the spread `push` of a sum of the `columns`, whose factors vary.
        The transition from τ to 1 is nearly τ I + (1 - τ) Φ, so each column acts half as it is
        and half through Φ.
        """
        n, plain = start.shape[1], np.abs(self._middle)
        transition, least = (_exponential(X, self._terms)[0] for X in (self._middle, plain))
        doubt = up(self.growth - least + lost(self.growth, 3 * self._depth))
        bend = doubt / 2 + plain @ plain @ self.growth / 12
        pushed, held = by_class(columns, owners, before.classes) + push, before.spread() + start
        box = doubt @ held + bend @ pushed + lost(np.abs(transition) @ (held + pushed), n)
        box += push / 2 + np.abs(transition) @ (push / 2 + start)
        moved = before._replace(generators=transition @ before.generators)
        halves = np.concatenate([columns, transition @ columns], axis=2) / 2
        return moved.widened(up(box, 4 * n + 12), halves, np.tile(owners, 2))


def _exponential(X: Floats, terms: int, stop: bool = False) -> tuple[Floats, Floats, int]:
    """The series up to the power `terms` or, with `stop`, a negligible one; its last term too."""
    term, total, k = X, X + np.eye(X.shape[1]), 1
    while k < terms and not (stop and not (term > 1e-13).any()):
        k += 1
        term = term @ X / k
        total += term
    return total, term, k
