"""How far a true path is from a polynomial: the solutions of ε' = A(τ) ε + D(τ), τ from 0 to 1."""

from math import factorial
from typing import NamedTuple

import numpy as np

from certcbf.arrays import Floats, Indices
from certcbf.audit.model.taylor.monomials import adder
from certcbf.audit.model.taylor.rounding import above, lost, up

_MOST_TERMS = 40
# A stiff matrix is scaled until its diagonal is above minus this, and `_DECAY` >= exp(-`_SHIFT`).
_SHIFT = 2.0**-8
_DECAY = up(1 / sum(_SHIFT**k / factorial(k) for k in range(8)), 16)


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
    """A(τ) is any measurable matrix within `radius` of `middle`, both (cells, n, n).

    With M the largest entries that it has, in size but for the diagonal, |ε| is at most the
    solution y of y' = M y + |D|.
    """

    def __init__(self, middle: Floats, radius: Floats) -> None:
        self.middle, self._radius = middle, radius
        self._upper = above(np.where(np.eye(middle.shape[1]), middle, np.abs(middle)) + radius)
        self._prepare()

    def _prepare(self) -> None:
        self._growth, self._terms = _above_exponential(up(np.abs(self.middle) + self._radius, 1))
        # At least the integral of exp(M τ), by convexity.
        self._integral = up(self._growth + np.eye(self.middle.shape[1]), 1) / 2

    def stray(self, held: Floats, pushed: Floats) -> Floats:
        """A spread of ε at any time, from those of ε(0) and of D."""
        n = held.shape[1]
        speed = self._upper @ held + pushed + lost(np.abs(self._upper) @ held + pushed, n + 4)
        return up(held + self._integral @ np.maximum(speed, 0), n + 4)

    def advance(
        self, before: Deviation, start: Floats, push: Floats, columns: Floats, owners: Indices
    ) -> Deviation:
        """ε(1), where ε(0) is in `before` widened by the spread `start`.

        D is within the spread `push` of a sum of the `columns`, whose factors vary.
        The transition from τ to 1 is nearly τ I + (1 - τ) Φ, so each column acts half as it is
        and half through Φ.
        """
        n, plain = start.shape[1], np.abs(self.middle)
        transition, least = (_exponential(X, self._terms)[0] for X in (self.middle, plain))
        doubt = up(self._growth - least + lost(self._growth, 3 * self._terms * (n + 3)))
        bend = doubt / 2 + plain @ plain @ self._growth / 12
        pushed, held = by_class(columns, owners, before.classes) + push, before.spread() + start
        box = doubt @ held + bend @ pushed + lost(np.abs(transition) @ (held + pushed), n)
        box += push / 2 + np.abs(transition) @ (push / 2 + start)
        moved = before._replace(generators=transition @ before.generators)
        halves = np.concatenate([columns, transition @ columns], axis=2) / 2
        return moved.widened(up(box, 4 * n + 12), halves, np.tile(owners, 2))


class Damped(Linearised):
    """For a substep of many time constants. It keeps only y, and so no directions."""

    def _prepare(self) -> None:
        n, upper = self.middle.shape[1], self._upper
        fastest = -np.einsum("bii->bi", np.nan_to_num(upper)).min(initial=-1)
        doublings = int(np.frexp(fastest / _SHIFT)[1])
        short, _ = _above_exponential(up(np.ldexp(upper, -doublings) + _SHIFT * np.eye(n), 1))
        self._growth = up(_DECAY * short, 1)
        self._integral = np.ldexp(up(short + np.eye(n), 1), -doublings - 1)
        for _ in range(doublings):
            self._integral = up(self._integral + self._growth @ self._integral, n + 1)
            self._growth = up(self._growth @ self._growth, n)

    def advance(
        self, before: Deviation, start: Floats, push: Floats, columns: Floats, owners: Indices
    ) -> Deviation:
        pushed, held = by_class(columns, owners, before.classes) + push, before.spread() + start
        box = up(self._growth @ held + self._integral @ pushed, held.shape[1] + 4)
        return deviation_of(box, columns[:, :, :0], owners[:0])


def _above_exponential(X: Floats) -> tuple[Floats, int]:
    """For X >= 0; and the terms that were summed."""
    total, last, terms = _exponential(X, _MOST_TERMS, stop=True)
    depth = terms * (X.shape[1] + 3)
    # exp X <= total + R exp X for the last term R, so if R's norm is at most 1/2, each column of
    # exp X is at most twice the largest entry of that of the total.
    rows = up(last.sum(axis=2, keepdims=True), depth)
    rows = np.where((rows <= 0.5).all(axis=1, keepdims=True), rows, np.nan)
    return up(total + 2 * rows * total.max(axis=1, keepdims=True), 2 * depth), terms


def _exponential(X: Floats, terms: int, stop: bool = False) -> tuple[Floats, Floats, int]:
    """The series up to the power `terms` or, with `stop`, a negligible one; its last term too."""
    term, total, k = X, X + np.eye(X.shape[1]), 1
    while k < terms and not (stop and not (term > 1e-13).any()):
        k += 1
        term = term @ X / k
        total += term
    return total, term, k
