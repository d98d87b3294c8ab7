"""A state and input at which the plant rests, as deep inside the constraints as can be found."""

import numpy as np
from scipy.optimize import least_squares

from certcbf.arrays import Floats
from certcbf.errors import NoSafeSetError
from certcbf.learning.tube.walls import quadratic_at
from certcbf.problem.definition import Problem

_STARTS = 8
# As shares of each limit's half-width.
_NUDGE, _AT_REST, _CLEARANCE = 1e-6, 1e-7, 0.25
# The pull towards the middle is eased off until only the plant decides.
_PULLS = (1e-2, 1e-4, 1e-8)


def find_equilibrium(problem: Problem, lower: Floats, upper: Floats, aim: Floats) -> Floats:
    """z = (x, u) strictly between `lower` and `upper`, and near `aim`; each is (n + m,)."""
    n = len(problem.state_names)
    middle, half = (lower + upper) / 2, (upper - lower) / 2

    def drift(points: Floats) -> Floats:
        z = middle + half * points
        moved = (problem.plant.step(z[:, :n], z[:, n:]) - z[:, :n]) / half[:n]
        return np.nan_to_num(moved, nan=1e3, posinf=1e3, neginf=-1e3)

    def depths(points: Floats) -> Floats:
        """How far inside each `keep`, to first order."""
        z = middle + half * points
        pairs = [quadratic_at(f, z[:, :n]) for f in problem.keep]
        for g in problem.keep_with_inputs:
            slope = np.array(g.linear, float)
            pairs.append((z @ slope + float(g.constant), slope[None]))
        sizes = [np.abs(slope) @ half[: slope.shape[1]] + 1e-300 for _, slope in pairs]
        values = [np.clip(-value / size, -1e3, 1e3) for (value, _), size in zip(pairs, sizes)]
        return np.array(values).reshape(len(pairs), len(z)).T

    def residuals(points: Floats, pull: float, target: Floats) -> Floats:
        crowding = 10 * np.maximum(0, _CLEARANCE - depths(points))
        return np.hstack([drift(points), pull * (points - target), pull * crowding])

    def slopes(point: Floats, pull: float, target: Floats) -> Floats:
        steps = _NUDGE * np.eye(len(point))
        ahead, behind = np.split(residuals(point + np.vstack([steps, -steps]), pull, target), 2)
        return np.asarray((ahead - behind).T / (2 * _NUDGE))

    random, least = np.random.default_rng(0), np.inf
    for attempt in range(_STARTS):
        target = random.uniform(-0.8, 0.8, len(half)) if attempt else (aim - middle) / half
        point = target = np.clip(target, -0.99, 0.99)
        for pull in _PULLS:
            point = least_squares(
                lambda p, *rest: residuals(p[None], *rest)[0],
                point,
                slopes,
                bounds=(-1, 1),
                args=(pull, target),
                gtol=1e-15,
                max_nfev=50,
            ).x
        gap = float(np.abs(drift(point[None])).max())
        if gap < _AT_REST and min([1 - np.abs(point).max(), *depths(point[None])[0]]) > 1e-3:
            return _short(middle + half * point, half)
        least = min(least, gap)
    raise NoSafeSetError(
        "the rule tube needs an equilibrium, a state and input strictly inside the constraints at "
        "which the plant rests, and found none"
        + (
            ": the plant rests only on or beyond their edge. Widen the limits there"
            if least < _AT_REST
            else f": the slowest point moves by {least / 2:.2g} of a state's range in a step. "
            "Widen the limits, or measure the states from a steady motion"
        )
        + "; with up to three states, use the rule reach"
    )


def _short(values: Floats, half: Floats) -> Floats:
    """Short decimals, so that a rest at 0 is stated as 0."""
    places = 9 - np.floor(np.log10(half)).astype(int)
    return np.array([round(value, k) + 0.0 for value, k in zip(values.tolist(), places.tolist())])
