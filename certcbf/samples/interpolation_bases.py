"""The d + 1 samples from which to interpolate at a point with the least error.

Under a Hessian bound the error is about `Σ abs(w_s) (floor + ‖δ_s‖²)` in a suitable metric, with
`Σ w_s = 1` and `Σ w_s δ_s = 0`. That is a linear programme, solved here for many points at once by
the simplex method. The sample that most improves a basis is the one nearest to the centre of a
sphere, so a k-d tree finds it. With positive weights the result is the Delaunay simplex, but this
also extrapolates, and is at ease with grids and curves, whose Delaunay simplices are flat.
"""

import numpy as np
from scipy.spatial import KDTree

from certcbf.arrays import Floats, Indices

_GOOD_ENOUGH = 0.1
_MOST_PIVOTS = 60
_LARGEST_INVERSE = 1e8
_THINNEST = 1e-6
_COLD_START = 64
_THINNING = 4


class BasisSearch:
    """`points` (count, d) are of about unit size; `curvature` (d,) > 0 weighs their axes."""

    def __init__(self, points: Floats, curvature: Floats, floor: float, start: Indices) -> None:
        self._points = np.column_stack([points, np.ones(len(points))])
        self._curvature, self._floor, self._start = curvature, floor, start
        self._tree = KDTree(points * np.sqrt(curvature), balanced_tree=False)

    def find(self, targets: Floats) -> Indices:
        """A basis (count, d + 1) for each target. Fastest if neighbours are listed together."""
        d = targets.shape[1]
        # A target on a grid line has a zero weight, on which the method would stall.
        return self._solve(targets + 1e-7 * np.sin(np.arange(1, d + 1)))

    def _solve(self, targets: Floats) -> Indices:
        if len(targets) <= _COLD_START:
            bases = np.tile(self._start, (len(targets), 1))
            active = np.arange(len(targets))
        else:
            # Weights may have either sign, so a neighbour's basis is a feasible start.
            solved = self._solve(targets[::_THINNING])
            place = np.arange(len(targets))
            bases = solved[np.minimum((place + 1) // _THINNING, len(solved) - 1)]
            active = place[place % _THINNING > 0]
        for _ in range(_MOST_PIVOTS):
            if not len(active):
                break
            moved, leaving, entering = self._pivot(targets[active], bases[active])
            active = active[moved]
            bases[active, leaving] = entering
        return bases

    def _pivot(self, targets: Floats, bases: Indices) -> tuple[Indices, Indices, Indices]:
        """Which bases improve, by giving up which of their places to which sample."""
        origin = np.column_stack([targets, np.zeros(len(targets))])
        corners = self._points[bases] - origin[:, None]
        inverse = np.linalg.inv(corners)
        weights, costs = inverse[:, -1], self._cost(corners)
        total = np.einsum("ck,ck->c", np.abs(weights), costs)
        dual = np.einsum("cak,ck->ca", inverse, np.copysign(costs, weights))
        entering, gain = self._price(targets, dual, _GOOD_ENOUGH * total)
        moved = np.flatnonzero(gain > 0)
        entering, inverse, weights = entering[moved], inverse[moved], weights[moved]

        newcomer = self._points[entering] - origin[moved]
        blend = np.einsum("ca,cak->ck", newcomer, inverse)
        growth = np.abs(inverse).max(axis=(1, 2)) * np.abs(blend).max(axis=1)
        sound = np.abs(blend) * _LARGEST_INVERSE > growth[:, None]
        share = weights / np.where(sound, blend, 1.0)
        others = np.abs(weights[:, None] - share[..., None] * blend[:, None])
        after = np.einsum("cjk,ck->cj", others, costs[moved])
        after = np.where(sound, after + np.abs(share) * self._cost(newcomer)[:, None], np.inf)
        better = after.min(axis=1) < total[moved]
        return moved[better], after.argmin(axis=1)[better], entering[better]

    def _price(self, targets: Floats, dual: Floats, least: Floats) -> tuple[Indices, Floats]:
        """The sample whose cost is furthest below `abs(dual·(δ, 1))`, and how far past `least`."""
        scale = np.sqrt(self._curvature)
        shift = dual[:, :-1] / (2 * scale)
        room = np.einsum("ca,ca->c", shift, shift) - self._floor - least
        entering, gain = np.zeros(len(targets), dtype=np.intp), np.zeros(len(targets))
        for sign in (1.0, -1.0):
            squared_radius = room + sign * dual[:, -1]
            open_ = np.flatnonzero((squared_radius > 0) & (gain == 0))
            distance, nearest = self._tree.query(targets[open_] * scale + sign * shift[open_])
            entering[open_] = nearest
            gain[open_] = np.maximum(squared_radius[open_] - distance**2, 0.0)
        return entering, gain

    def _cost(self, offsets: Floats) -> Floats:
        return np.asarray(self._floor + offsets[..., :-1] ** 2 @ self._curvature)


def spanning(points: Floats) -> Indices | None:
    """d + 1 of the points, far from flat; None if they all lie in a plane."""
    chosen = [int(np.abs(points - points.mean(axis=0)).sum(axis=1).argmax())]
    rest = points - points[chosen[0]]
    for _ in range(points.shape[1]):
        height = np.linalg.norm(rest, axis=1)
        chosen.append(int(height.argmax()))
        if height.max() < _THINNEST:
            return None
        direction = rest[chosen[-1]] / height.max()
        rest = rest - np.outer(rest @ direction, direction)
    return np.array(chosen)
