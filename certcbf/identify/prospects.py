"""What a fitted model is good for: where it extrapolates, and whether it leaves room for a set."""

import numpy as np

from certcbf.arrays import Floats, Indices
from certcbf.dynamics import Samples
from certcbf.identify.probes import limits, probes
from certcbf.problem.definition import Problem

_MOST_CELLS = 400
_SAMPLES_IN_A_CELL = 10
# Of a variable's range: an end that the data miss by less is not worth a word.
_NEAR = 0.1


def reach_of_data(problem: Problem, samples: Samples) -> list[str]:
    """Where the data do not reach, in sentences."""
    box, names = limits(problem), problem.state_names + problem.input_names
    points = np.hstack([samples.states, samples.inputs])
    low, high, margins = points.min(axis=0), points.max(axis=0), _NEAR * (box.upper - box.lower)
    missed = [
        f"{name} {side} {end:.4g}"
        for k, name in enumerate(names)
        for side, end, gap in (
            ("below", low[k], low[k] - box.lower[k]),
            ("above", high[k], box.upper[k] - high[k]),
        )
        if gap > margins[k]
    ]
    lines = [f"No row has {', or '.join(missed)}."] * bool(missed)
    varying = np.flatnonzero(box.upper > box.lower)
    side = max(2, int(min(len(points) / _SAMPLES_IN_A_CELL, _MOST_CELLS) ** (1 / len(varying))))

    mixer = np.random.default_rng(0).integers(1 << 62, size=len(varying))

    def cells(rows: Floats) -> Indices:
        shares = (rows - box.lower)[:, varying] / (box.upper - box.lower)[varying]
        return np.asarray((shares * side).astype(np.int64).clip(0, side - 1) @ mixer)

    wanted = probes(problem)
    wanted = wanted[np.unique(cells(wanted), return_index=True)[1]]
    empty = wanted[~np.isin(cells(wanted), cells(points))]
    if not len(empty):
        return [*lines, f"With each variable's range cut in {side}, the data visit every cell."]
    furthest = empty[_distances(empty, points, np.where(margins > 0, margins, 1)).argmax()]
    where = ", ".join(f"{name} = {value:.3g}" for name, value in zip(names, furthest))
    return [
        *lines,
        f"With each variable's range cut in {side}, the data visit "
        f"{1 - len(empty) / len(wanted):.0%} of the cells. Elsewhere, as at {where}, the model and "
        "its bound are extrapolated.",
    ]


def obstacle(problem: Problem, disturbance: Floats, typical: Floats) -> str | None:
    """Why this disturbance appears to leave no safe set, if it does. Nothing is proved.

    Where a state is greatest on a safe set, the plant must lower it by its disturbance or more.
    `typical` (n,) are the usual residuals; an input's effect below them is not to be trusted.
    """
    n, points = len(problem.state_names), probes(problem)
    states, inputs = points[:, :n], points[:, n:]
    changes = problem.plant.step(states, inputs) - states
    others = problem.plant.step(states, inputs[::-1]) - states
    known = np.isfinite(changes + others).all(axis=1)
    changes, others = changes[known], others[known]
    pull = np.minimum(changes.max(axis=0, initial=0), -changes.min(axis=0, initial=0))
    effect = np.abs(changes - others).max(axis=0, initial=0) / 2
    widths = problem.state_set.upper - problem.state_set.lower
    walled = disturbance > 0
    walled[[p.state for p in problem.periodic] + [side.state for side in problem.open_sides]] = (
        False
    )
    # The input reaches the other states through these, a step later.
    driven = (effect > 0) & (effect / widths >= (effect / widths).max() / 2)
    hopeless = walled & (disturbance > np.minimum(pull, widths / 2))
    stronger = walled & driven & (disturbance > effect)
    if not (hopeless | stronger).any():
        return None
    k = int(np.argmax(2 * hopeless + stronger))
    name = problem.state_names[k]
    size = f"The disturbance of {name}, {disturbance[k]:g}, is"
    lines = []
    if stronger[k] and effect[k] > typical[k]:
        lines.append(
            f"{size} {disturbance[k] / effect[k]:.3g} times what the input can do in a step."
        )
    elif stronger[k]:
        lines.append(f"{size} so large that the input's effect is lost in the usual residuals.")
    if not hopeless[k]:
        return f"{lines[0]} Expect no safe set, unless {name} settles by itself."
    lines.append(
        f"{'It is' if lines else size} more than the plant and its input can take back, anywhere "
        f"in [state]. Acting at every step, it drives {name} out of any set: there is no safe set."
    )
    return " ".join(lines)


def _distances(points: Floats, data: Floats, scale: Floats) -> Floats:
    from scipy.spatial import KDTree

    tree = KDTree(data[:: 1 + len(data) // 20_000] / scale)
    return np.asarray(tree.query(points / scale)[0])
