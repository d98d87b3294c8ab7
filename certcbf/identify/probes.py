"""Points spread over where a model will be relied on, for judging it where there are no data."""

import numpy as np

from certcbf.arrays import Floats, Mask
from certcbf.geometry import Box, Quadratic
from certcbf.problem.definition import Problem

_COUNT = 4000
_ENOUGH = 500


def probes(problem: Problem) -> Floats:
    """Rows (state, input), many on the boxes' sides; within the constraints if there is room."""
    random = np.random.default_rng(0)

    def spread(region: Box) -> Floats:
        shares = random.uniform(-0.3, 1.3, (_COUNT, len(region.lower))).clip(0, 1)
        return np.asarray(region.lower + shares * (region.upper - region.lower))

    states, allowed = spread(problem.state_set), problem.input_set
    inputs = spread(allowed) if isinstance(allowed, Box) else random.choice(allowed.values, _COUNT)
    safe = meets_constraints(problem, states)
    points = np.hstack([states, inputs])
    return points[safe] if safe.sum() >= _ENOUGH else points


def meets_constraints(problem: Problem, states: Floats) -> Mask:
    """Which states meet `keep` and lie in nothing of `avoid`, in floating point."""
    allowed = np.ones(len(states), dtype=bool)
    for keep in problem.keep:
        allowed &= _holds(keep, states)
    for obstacle in problem.avoid:
        allowed &= ~np.all([_holds(side, states) for side in obstacle], axis=0)
    return allowed


def limits(problem: Problem) -> Box:
    """The box round the states and the inputs together."""
    states, inputs = problem.state_set, problem.input_set
    if not isinstance(inputs, Box):
        inputs = Box(inputs.values.min(axis=0), inputs.values.max(axis=0))
    return Box(np.append(states.lower, inputs.lower), np.append(states.upper, inputs.upper))


def _holds(f: Quadratic, x: Floats) -> Mask:
    Q, linear = np.array(f.quadratic, dtype=float), np.array(f.linear, dtype=float)
    return np.asarray(((x @ Q + linear) * x).sum(axis=1) + float(f.constant) <= 0)
