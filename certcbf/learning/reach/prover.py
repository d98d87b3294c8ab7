"""The proof of each live simplex, kept up to date while W rises."""

import numpy as np

from certcbf.arrays import Floats, Indices, Mask
from certcbf.learning.reach.cover import Bins
from certcbf.learning.reach.images import Setting
from certcbf.learning.reach.planes import Planes, join, separate
from certcbf.mesh.triangulation import vertex_pairs
from certcbf.progress import Progress

_PAIRS_AT_ONCE = 100_000
_SIMPLICES_AT_ONCE = 20_000
# In grains: a simplex that demands more than this tries its next best input too.
_WORTH_ANOTHER_INPUT = 0.01
_INPUTS_TRIED = 2
# In cells.
_DEEP = 3.0


class Prover:
    """Holds an input and planes for each live simplex.

    Planes clear a ceiling, `headroom` (V,) above W. So a proof lasts until W passes the ceiling in
    its cover: a rise in the simplex itself only helps.
    """

    def __init__(self, setting: Setting, headroom: Floats, progress: Progress) -> None:
        self._setting, self._headroom, self._progress = setting, headroom, progress
        total, n = setting.lower.shape
        self._corners = np.ascontiguousarray(setting.mesh.simplices.T)
        self._bins = Bins(setting)
        self._first, self._last = np.zeros((2, total, n), dtype=np.intp)
        self._ceiling = np.full(len(headroom), -np.inf)
        self._unproved = np.ones(total, dtype=bool)
        self.policy = np.zeros(total, dtype=np.intp)
        self.planes = Planes(self.policy[:0], np.zeros(0), np.zeros((0, n)))

    def demand(self, W: Floats, outlook: Floats) -> Floats:
        """What W must rise to. If that is W itself, `policy` and `planes` prove it."""
        risen = self._ceiling < W
        self._ceiling = np.where(risen, W + self._headroom, self._ceiling)
        unsafe, live = self._with_any(self._ceiling >= 0), self._with_any(W <= 0)
        moved = unsafe & self._with_any(risen)
        due = self._unproved | (self._bins.touching(moved, self._first, self._last) > 0)
        self.planes = self.planes[np.flatnonzero((live & ~due)[self.planes.owner])]
        rows = np.flatnonzero(due & live)
        ranking = self._rank_inputs(W, outlook, rows)
        own, size = W[self._corners.T[rows]], self._setting.grain[self._corners[0, rows]]
        demands, trying = np.full(own.shape, np.inf), np.arange(len(rows))
        for inputs in ranking:
            trying = trying[self._setting.usable[rows[trying], inputs[trying]]]
            needed = self._try(W, unsafe, rows[trying], inputs[trying], demands[trying])
            demands[trying] = needed
            trying = trying[
                (needed - own[trying]).max(axis=1) > _WORTH_ANOTHER_INPUT * size[trying]
            ]
        self._unproved[:] = False
        self._unproved[rows] = (demands > own).any(axis=1)
        demand = W.copy()
        np.maximum.at(demand, self._corners.T[rows], demands)
        return demand

    def _with_any(self, vertices: Mask) -> Mask:
        return np.asarray(vertices[self._corners].any(axis=0))

    def _try(self, W: Floats, unsafe: Mask, rows: Indices, inputs: Indices, best: Floats) -> Floats:
        """Adopt each input that demands less than `best`, and return the lesser demands."""
        setting, corners = self._setting, self._corners[:, rows]
        ends, x = setting.points[corners, inputs], setting.mesh.vertices
        extent = setting.errors(rows, inputs).extent().transpose(1, 0, 2) + 1e-6 * setting.cell
        first, last = self._bins.spans((ends - extent).min(axis=0), (ends + extent).max(axis=0))
        # Planes do not see an image that lies wholly off the mesh.
        off = ((ends - extent <= x.min(axis=0)) | (ends + extent >= x.max(axis=0))).any(axis=2)
        demands = np.where(off, np.maximum(W[corners], 1e-9), W[corners]).T.copy()
        counts = self._bins.touching(unsafe, first, last)
        near = np.flatnonzero(counts)
        found = [self.planes[rows[:0]]]
        for batch in np.split(
            near, np.flatnonzero(np.diff(counts[near].cumsum() // _PAIRS_AT_ONCE))
        ):
            self._progress.tick("proving the simplices at the set's edge")
            pairs = self._bins.pairs(unsafe, first[batch], last[batch])
            planes, demands[batch] = separate(
                setting, demands[batch], self._ceiling, rows[batch], inputs[batch], pairs
            )
            found.append(planes)
        wins = demands.sum(axis=1) < best.sum(axis=1)
        won = np.zeros(len(self.policy), dtype=bool)
        won[rows[wins]] = True
        self.policy[won], self._first[won], self._last[won] = inputs[wins], first[wins], last[wins]
        new, old = join(found), self.planes
        self.planes = join(
            [old[np.flatnonzero(~won[old.owner])], new[np.flatnonzero(won[new.owner])]]
        )
        return np.where(wins[:, None], demands, best)

    def _rank_inputs(self, W: Floats, outlook: Floats, rows: Indices) -> Indices:
        """The few most promising inputs of each simplex, best first, with shape (few, len(rows)).

        Best is the mildest input that lands deep in the set, then the one that lands deepest,
        and failing that the one that gives up the shallowest part.
        """
        ranking = np.zeros((min(len(outlook), _INPUTS_TRIED), len(rows)), dtype=np.intp)
        for start in range(0, len(rows) if len(outlook) > 1 else 0, _SIMPLICES_AT_ONCE):
            batch = slice(start, start + _SIMPLICES_AT_ONCE)
            corners = self._corners[:, rows[batch]]
            after = outlook[:, corners].transpose(1, 0, 2)
            now = np.broadcast_to(W[corners][:, None], after.shape)
            cost = _highest(after, now)
            leaves = cost > 0
            cost[leaves] = _highest(-now[:, leaves], -after[:, leaves]) + 1e-3 * cost[leaves]
            deep = -_DEEP * self._setting.size[corners[0]]
            cost = np.where(cost < deep, deep - 1 + self._setting.effort[:, None], cost)
            cost[~self._setting.usable[rows[batch]].T] = np.inf
            ranking[:, batch] = cost.argsort(axis=0, kind="stable")[: len(ranking)]
        return ranking


def _highest(values: Floats, condition: Floats) -> Floats:
    """The maximum of one affine function where another is at most 0. Vertices are on axis 0."""
    holds = condition <= 0
    top = np.where(holds, values, -np.inf).max(axis=0)
    for j, k in vertex_pairs(len(values) - 1):
        cut = holds[j] != holds[k]
        a, b = condition[j][cut], condition[k][cut]
        top[cut] = np.maximum(top[cut], (a * values[k][cut] - b * values[j][cut]) / (a - b))
    return np.asarray(top)
