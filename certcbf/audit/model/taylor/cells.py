"""Boxes of states and inputs, and how closely they are to be followed."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from certcbf.arrays import Floats
from certcbf.audit.model.taylor.rounding import lost, middle_and_radius, up


class Cells(NamedTuple):
    """Boxes of z = (x, u), each of shape (n + m, cells).

    `parameters` (count, cells) holds each at one value from -1 to 1; if None they vary at will.
    """

    middle: Floats
    radius: Floats
    parameters: Floats | None = None

    def some(self, which: Any) -> "Cells":
        held = None if self.parameters is None else self.parameters[:, which]
        return Cells(self.middle[:, which], self.radius[:, which], held)


def cells_between(lower: Floats, upper: Floats) -> Cells:
    """They hold the boxes (cells, n + m) whose ends have these as their nearest floats."""
    middle, radius = middle_and_radius(lower.T, upper.T)
    return Cells(middle, up(radius + lost(np.abs(middle) + radius)))


class Effort(NamedTuple):
    """The degree in the cell's variables, that in time, and the substeps in a period.

    If `graded`, remainders are bounded term by term, as an allowance with a centre needs. For a
    stiff plant, the start of the period is halved `octaves` times, and each part has the substeps.
    If `centred`, the parameters' effect on each state is one interval, with no direction.
    """

    degree: int
    time: int
    substeps: int
    graded: bool = False
    octaves: int = 0
    centred: bool = False

    def times(self) -> list[float]:
        """The ends of the substeps, as shares of the period. Floats hold them exactly."""
        ends = [0.0, *(2.0**-k for k in range(self.octaves, -1, -1))]
        shares = [k / self.substeps for k in range(self.substeps)]
        return [*(a + (b - a) * share for a, b in pairwise(ends) for share in shares), 1.0]

    @property
    def steps(self) -> int:
        return self.substeps * (self.octaves + 1)
