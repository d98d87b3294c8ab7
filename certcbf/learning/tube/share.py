"""An estimate of the share of the state box that has a plan."""

from typing import NamedTuple

import numpy as np

from certcbf.arrays import Floats
from certcbf.learning.tube.plans import Plans
from certcbf.learning.tube.polytope import Polytope

# A small polytope is asked about more points.
_LEAST_POINTS, _WORK, _OVERHEAD = 2000, 4e8, 50_000
_NORMAL_95 = 1.96


class Share(NamedTuple):
    inside: int
    points: int

    def interval(self) -> tuple[float, float]:
        """Wilson's, at 95%."""
        square = _NORMAL_95**2
        spread = _NORMAL_95 * np.sqrt(self.inside * (1 - self.inside / self.points) + square / 4)
        low, high = (self.inside + square / 2 + np.array([-spread, spread])) / (
            self.points + square
        )
        return max(0.0, float(low)), min(1.0, float(high))

    def __str__(self) -> str:
        low, high = self.interval()
        return (
            f"the set fills about {self.inside / self.points:.1%} of the state box (an estimate "
            f"from {self.points:,} random states; 95% interval {low:.1%} to {high:.1%})"
        )


def estimate_share(plans: Plans, rows: Floats) -> Share:
    model, n = plans.model, len(plans.nominal)
    points = max(_LEAST_POINTS, int(round(_WORK / (rows.size + _OVERHEAD), -3)))
    box = model.setting.problem.state_set
    states = np.random.default_rng(1).uniform(box.lower, box.upper, (points, n))
    scaled = (states - model.setting.centre[:n]) / model.scale[:n]
    scaled = scaled[np.abs(scaled).max(axis=1) <= 1]
    if plans.size == n:
        return Share(sum(bool((rows @ [*x, 1] <= 0).all()) for x in scaled), points)
    rest = Polytope(rows[:, n:], plans.box.lower[n:], plans.box.upper[n:])
    return Share(sum(rest.nearest(shift=rows[:, :n] @ x) is not None for x in scaled), points)
