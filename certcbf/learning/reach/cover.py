"""Which simplices a box meets, for many boxes at once."""

import math
from itertools import product

import numpy as np

from certcbf.arrays import Floats, Indices, Mask
from certcbf.learning.reach.images import Setting

_BINS_PER_SIMPLEX = 4


class Bins:
    """A grid over the mesh. On a Kuhn mesh its bins are the cells."""

    def __init__(self, setting: Setting) -> None:
        mesh = setting.mesh
        most = math.ceil((_BINS_PER_SIMPLEX * len(mesh.simplices)) ** (1 / mesh.dimension))
        axes = mesh.axes or [np.unique(column) for column in mesh.vertices.T]
        self._cuts = [axis[1 : -1 : 1 if mesh.axes else 1 + len(axis) // most] for axis in axes]
        self._shape = tuple(len(cuts) + 1 for cuts in self._cuts)
        first, last = self._place(setting.lower, "right"), self._place(setting.upper, "left")
        self._simplex, self._bin = self._spread(first, last)
        order = np.argsort(self._bin, kind="stable")
        self._simplex, self._bin = self._simplex[order], self._bin[order]

    def spans(self, lower: Floats, upper: Floats) -> tuple[Indices, Indices]:
        """The first and last bin on each axis that closed boxes (count, n) touch."""
        return self._place(lower, "left"), self._place(upper, "right")

    def touching(self, marked: Mask, first: Indices, last: Indices) -> Indices:
        """How many `marked` (S,) simplices each span holds, counted once for each bin."""
        counts = np.pad(self._counts(marked).reshape(self._shape), (1, 0))
        for axis in range(counts.ndim):
            counts = counts.cumsum(axis=axis)
        ends = [(a.copy(), b + 1) for a, b in zip(first.T, last.T)]
        total = np.zeros(len(first), dtype=np.intp)
        for corner in product((0, 1), repeat=counts.ndim):
            sign = (-1) ** corner.count(0)
            total += sign * counts[tuple(end[side] for end, side in zip(ends, corner))]
        return total

    def pairs(self, marked: Mask, first: Indices, last: Indices) -> tuple[Indices, Indices]:
        """Each (span, marked simplex) that share a bin, in the order of the spans."""
        counts, members = self._counts(marked), self._simplex[marked[self._simplex]]
        span, home = self._spread(first, last)
        rows, steps = _ranges(counts[home])
        return span[rows], members[(counts.cumsum() - counts)[home][rows] + steps]

    def _counts(self, marked: Mask) -> Indices:
        return np.bincount(self._bin[marked[self._simplex]], minlength=math.prod(self._shape))

    def _place(self, points: Floats, side: str) -> Indices:
        right = side == "right"
        places = [
            np.searchsorted(cuts, x, side="right" if right else "left")
            for cuts, x in zip(self._cuts, points.T)
        ]
        return np.column_stack(places)

    def _spread(self, first: Indices, last: Indices) -> tuple[Indices, Indices]:
        """Each (span, bin in it)."""
        span = np.arange(len(first))
        home = np.zeros(len(first), dtype=np.intp)
        for axis, count in enumerate(self._shape):
            start = first[span, axis]
            rows, steps = _ranges(last[span, axis] - start + 1)
            span, home = span[rows], (home * count + start)[rows] + steps
        return span, home


def _ranges(counts: Indices) -> tuple[Indices, Indices]:
    """Each (i, k) with 0 <= k < counts[i]."""
    rows = np.repeat(np.arange(len(counts)), counts)
    return rows, np.arange(len(rows)) - (counts.cumsum() - counts)[rows]
