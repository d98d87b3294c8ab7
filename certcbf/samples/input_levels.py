"""The inputs at which successors are derived from data."""

import itertools
import math
from collections.abc import Callable

import numpy as np

from certcbf.arrays import Floats
from certcbf.data.ordering import distinct_rows
from certcbf.decimals import leading_place
from certcbf.dynamics import Samples
from certcbf.errors import InputError
from certcbf.geometry import Box
from certcbf.problem.definition import Problem
from certcbf.samples.comparisons import arguments, extent_of

# How far inside the recorded range an outermost level may lie, as a share of that range.
_INSETS = (-0.01, 0.0, 0.01, 0.03, 0.06, 0.1, 0.2, 0.3)
_MOST_LEVELS = 9
_MOST_FINITE_LEVELS = 64

# The usual error of a successor at this input (m,), as a share of the state set.
ErrorAt = Callable[[Floats], float]


def choose_inputs(problem: Problem, samples: Samples, error_at: ErrorAt) -> Floats:
    """A few inputs (U, m) that span what the data support."""
    values, place = distinct_rows(samples.inputs)
    box, counts = problem.input_set, problem.input_counts
    joint = any(bound.joint for bound in problem.bounds)
    if isinstance(box, Box) and joint and (counts or len(values) > _MOST_LEVELS):
        m = len(box.lower)
        counts = counts or (5 if m == 1 else 3 if m <= 3 else 2,) * m
        axes = [_levels(problem, box, samples, a, counts[a], error_at) for a in range(m)]
        return np.array(list(itertools.product(*axes)))
    uses = np.bincount(place)
    if len(values) > 1 and uses.max() <= samples.states.shape[1]:
        raise InputError(
            f"the {len(place):,} samples have {len(values):,} different inputs, but the bounds "
            "speak of the state alone, so each sample says nothing of any other input. State "
            'bounds in the input too, with in = "state_and_input" under [bounds]. '
            "`certcbf inspect` shows the least such bounds that the data allow"
        )
    most = _MOST_LEVELS if isinstance(box, Box) else _MOST_FINITE_LEVELS
    most = math.prod(counts) if counts else most
    if len(values) <= most:
        return values
    common = uses >= min(uses.max() / 4, np.sort(uses)[-most])
    return _spread(values[common], most)


def _levels(
    problem: Problem, box: Box, samples: Samples, axis: int, count: int, error_at: ErrorAt
) -> Floats:
    """Even levels of one input. Each end goes outward while that gains more than it errs."""
    low, high = samples.inputs.min(axis=0), samples.inputs.max(axis=0)
    middle, span = (low + high) / 2, float(high[axis] - low[axis])
    if span == 0:
        return np.array([middle[axis]])

    def tidy(values: Floats) -> Floats:
        rounded = [round(value, 3 - leading_place(span)) for value in values.tolist()]
        return np.asarray(np.clip(rounded, box.lower[axis], box.upper[axis]))

    size = problem.state_set.upper - problem.state_set.lower
    authority = (input_effect(samples)[axis] / size).sum()

    def merit(level: float) -> float:
        at = np.where(np.arange(len(middle)) == axis, level, middle)
        return float(authority * abs(level - middle[axis]) - error_at(at))

    if count == 1:
        return tidy(middle[axis : axis + 1])
    insets = span * np.array(_INSETS)
    ends = max(tidy(low[axis] + insets), key=merit), max(tidy(high[axis] - insets), key=merit)
    return np.unique(tidy(np.linspace(ends[0], ends[1], count)))


def input_effect(samples: Samples) -> Floats:
    """How far a unit of each input moves each state in a step (m, n), by a linear fit."""
    z, y = arguments(samples, joint=True), samples.successors
    extent = extent_of(z)
    slopes = np.linalg.lstsq((z - z.mean(axis=0)) / extent, y - y.mean(axis=0))[0]
    return np.asarray((np.abs(slopes) / extent[:, None])[y.shape[1] :])


def _spread(values: Floats, count: int) -> Floats:
    """At most `count` of the values, far apart, in their order."""
    unit = (values - values.min(axis=0)) / extent_of(values)
    chosen = [int(np.linalg.norm(unit - 0.5, axis=1).argmin())]
    distance = np.full(len(values), np.inf)
    while len(chosen) < min(count, len(values)):
        distance = np.minimum(distance, np.linalg.norm(unit - unit[chosen[-1]], axis=1))
        chosen.append(int(distance.argmax()))
    return values[sorted(chosen)]
