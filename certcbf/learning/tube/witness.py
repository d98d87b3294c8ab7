"""Affine choices of plan: one for a large box of states, and one for all of `start`.

A *lift* gives the rest of a plan from its scaled state, as rows over `(x, 1)`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import Bounds, linprog, minimize

from certcbf.arrays import Floats
from certcbf.errors import NoSafeSetError
from certcbf.geometry import Box
from certcbf.learning.tube.closure import MARGIN, Proof
from certcbf.learning.tube.plans import Plans
from certcbf.learning.tube.polytope import Polytope
from certcbf.learning.tube.start import Start

_STIFFNESS, _ITERATIONS = (0.3, 3, 30), 100
_MOST_ROUNDS = 80


def largest_box(faces: Floats, n: int) -> tuple[Box, Floats]:
    """A box of scaled states, and its lift. `faces` are rows over the plan, of sizes near 1."""
    inner, depth = _deepest(faces, np.ones(len(faces)))
    spans = _spans(faces, n, inner, depth)
    middle, scale = _deepest(faces, np.abs(faces[:, :-1] @ spans).sum(axis=1))
    half, gain = scale * spans.diagonal(), spans[n:] / spans.diagonal()
    return Box(middle[:n] - half, middle[:n] + half), np.c_[gain, middle[n:] - gain @ middle[:n]]


def _deepest(faces: Floats, depths: Floats) -> tuple[Floats, float]:
    """A plan, and the greatest `t` for which it clears each face by `t` times its depth."""
    rows, limits = np.c_[faces[:, :-1], depths], -faces[:, -1] - MARGIN
    best = linprog(
        -np.eye(faces.shape[1])[-1], rows, limits, bounds=(None, None), method="highs-ipm"
    )
    if best.x is None or best.x[-1] <= 0:
        raise NoSafeSetError(
            "the errors leave no room for any plan; lessen them, or widen the limits"
        )
    return best.x[:-1], float(best.x[-1])


def _spans(faces: Floats, n: int, inner: Floats, depth: float) -> Floats:
    """How the plan moves along each half-side of a large box; the first `n` rows are diagonal.

    It maximises the log of the volume, less a smooth charge for each face that the box crosses.
    """
    # In these coordinates all moves of the plan change the faces about equally.
    length = np.sqrt(len(faces)) / 8
    basis, triangle = np.linalg.qr(np.c_[faces[:, n:-1], faces[:, :n]] / length)
    basis, rest = basis * length, len(inner) - n
    at_inner, states = faces[:, :-1] @ inner + faces[:, -1], faces[:, :n]

    def cost(point: Any, stiffness: float) -> tuple[float, Floats]:
        logs, shift, moves = np.split(point, [n, n + len(inner)])
        entries = states * np.exp(logs) + basis[:, :rest] @ moves.reshape(rest, n)
        smooth = np.sqrt(entries**2 + (0.05 * depth / n) ** 2 / stiffness)
        crossed = np.maximum(0, smooth.sum(axis=1) + at_inner + basis @ shift) / depth
        pushes = 2 * stiffness * crossed / depth
        slopes = entries / smooth * pushes[:, None]
        on_logs = (slopes * states).sum(axis=0) * np.exp(logs) - 1 / n
        gradient = np.r_[on_logs, pushes @ basis, (basis[:, :rest].T @ slopes).ravel()]
        return stiffness * crossed @ crossed - logs.mean(), gradient

    point = np.r_[np.full(n, np.log(depth / n)), np.zeros(len(inner) + rest * n)]
    free = np.arange(len(point)) >= n
    bounds = Bounds(np.where(free, -np.inf, -30), np.where(free, np.inf, 0))
    for stiffness in _STIFFNESS:
        point = minimize(
            cost,
            point,
            (stiffness,),
            "L-BFGS-B",
            jac=True,
            bounds=bounds,
            options={"maxiter": _ITERATIONS},
        ).x
    moves = np.linalg.solve(triangle[:rest, :rest], point[n + len(inner) :].reshape(rest, n))
    return np.vstack([np.diag(np.exp(point[:n])), moves])


def cover(
    faces: Floats, plans: Plans, start: Start, near: Floats, tick: Callable[[str], None]
) -> tuple[Floats, list[Proof]]:
    """The lift nearest to `near` that serves all of start, and each face's proof from the cuts.

    Each face that fails at some state of start is required, at that state, of the next lift.
    """
    n, count = len(plans.nominal), near.size
    centre, scale = plans.model.setting.centre[:n], plans.model.scale[:n]
    required, lift, free = np.empty((0, count + 1)), near, np.full(count, np.inf)
    units = np.repeat(1 / np.abs(faces[:, n:-1]).max(axis=0), n + 1)
    for _ in range(_MOST_ROUNDS):
        tick("fitting plans to start")
        rows = np.c_[faces[:, :n], faces[:, -1]] + faces[:, n:-1] @ lift
        slopes = rows[:, :n] / scale
        points = np.where(slopes > 0, start.box.upper, start.box.lower)
        doubtful = np.flatnonzero(((points - centre) * slopes).sum(axis=1) + rows[:, n] > -MARGIN)
        found = {k: start.support(slopes[k]) for k in doubtful.tolist()}
        for k, support in found.items():
            points[k] = support.point
        excess = ((points - centre) * slopes).sum(axis=1) + rows[:, n]
        failed = np.argsort(-excess, kind="stable")[: min(count, (excess > -MARGIN).sum())]
        if not len(failed):
            return lift, [
                found[k].proof if k in found else start.in_box(s) for k, s in enumerate(slopes)
            ]
        scaled = np.c_[(points[failed] - centre) / scale, np.ones(len(failed))]
        on_lift = (faces[failed, n:-1, None] * scaled[:, None]).reshape(len(failed), count)
        constants = excess[failed] + on_lift @ (near - lift).ravel() + 30 * MARGIN
        required = np.vstack([required, np.c_[on_lift * units, constants]])
        if (answer := Polytope(required, -free, free).nearest()) is None:
            break
        lift = near + (answer.point * units).reshape(near.shape)
    worst = zip(plans.model.setting.problem.state_names, points[excess.argmax()])
    raise NoSafeSetError(
        "a safe set was found, but it could not be shown to hold all of start, as near "
        f"({', '.join(f'{name} = {value:.4g}' for name, value in worst)}). Make start smaller"
    )
