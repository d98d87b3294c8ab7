"""Why data do not determine a model, and what to record so that they do."""

import numpy as np

from certcbf.arrays import Floats
from certcbf.identify.probes import limits
from certcbf.identify.regression import at_most
from certcbf.identify.terms import Terms
from certcbf.problem.definition import Problem

_MOST_ROWS = 20_000
_FEEDBACK_DEGREE = 5
# Of an input's spread: what may be left, once the state is known, of one that it fixes.
_LEFT = 0.02


def lack_of_excitation(problem: Problem, points: Floats) -> str | None:
    """A variable that never varies, or an input that the state fixes, with the remedy."""
    names, box, n = (
        problem.state_names + problem.input_names,
        limits(problem),
        len(problem.state_names),
    )
    for k in np.flatnonzero((np.ptp(points, axis=0) == 0) & (box.upper > box.lower)):
        return (
            f"{names[k]} is always {points[0, k]:g}, so the data cannot show what it does. Record "
            "with it varied over its whole range"
        )
    points = points[at_most(np.ones(len(points), dtype=bool), _MOST_ROWS)]
    terms = Terms.of(problem, _FEEDBACK_DEGREE)
    of_states = [all(factor.variable < n for factor in term) for term in terms.terms]
    values = terms.values(points)[:, of_states]
    for name, column in zip(problem.input_names, points[:, n:].T):
        # A controller's output is smooth only where it is not at its limits.
        free = (column > column.min()) & (column < column.max())
        if _follows(column, values) or _follows(column[free], values[free]):
            return (
                f"{name} is a fixed function of the state, as under a controller, so the data "
                "cannot tell its effect from the state's. Record again with a random signal added "
                "to the controller's output, of a tenth of its range or more, and log their sum"
            )
    return None


def _follows(column: Floats, values: Floats) -> bool:
    values = values[:, : len(np.unique(column)) // 5]
    if values.shape[1] < 2:
        return False
    values = values / np.maximum(np.abs(values).max(axis=0), 1e-300)
    left = column - values @ np.linalg.lstsq(values, column)[0]
    return bool(left.std() < _LEFT * column.std())
