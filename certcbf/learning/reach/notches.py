"""Cut the mesh where the best input jumps, as between passing an obstacle on the left or the right.

The set's edge has a notch there. A simplex that straddles it has a flat piece of edge, which no
input can hold, and giving that piece up only moves the notch back. Faces along it cure that.
"""

from dataclasses import dataclass

import numpy as np

from certcbf.arrays import Floats, Indices
from certcbf.learning.reach.shaping import Shaper
from certcbf.mesh.bisect import STRIDE
from certcbf.mesh.forest import Forest
from certcbf.mesh.triangulation import vertex_pairs

# In the mesh's own size: how far from the edge the cut goes, and how long each input is held.
_BAND = 1.5
_HOLD = 2.0
_LONGEST_HOLD = 300
# Of an edge. A cut that is nearer to a vertex goes through it.
_NEAREST = 0.06
_SHARES = 64
_CLEAR = 0.1


@dataclass(frozen=True, eq=False)
class Cut:
    """The mesh, and `pledges` (2, count): levels, and vertices whose simplices need them."""

    forest: Forest
    pledges: Indices


def cut_notches(shaper: Shaper, W: Floats) -> Cut | None:
    """None if the settled W has no notch."""
    setting, outlook = shaper.setting, shaper.outlook(W)
    # With fewer states a notch is a point, which can rest on an edge of the mesh as it is.
    if setting.mesh.dimension < 3:
        return None
    values, band = W[setting.corners], _BAND * shaper.size[setting.corners].mean(axis=0)
    free = (setting.floor + 1e-3 * shaper.size < W)[setting.corners].any(axis=0)
    rows = np.flatnonzero(free & (values.min(axis=0) < band / 2) & (values.max(axis=0) > -band))
    simplex, ends, levels = _partings(shaper, outlook, rows, 0.02 * shaper.grain)
    if not len(simplex):
        return None
    # One step tells the two sides apart only at the notch itself; many show how far off it is.
    moves = np.subtract(*setting.motion.at_levels[levels, ends[0]])
    crossed = np.abs(setting.mesh.gradients[simplex] @ moves[..., None]).sum(axis=(1, 2)) / 4
    steps = int(np.clip(_HOLD / np.median(crossed), 1, _LONGEST_HOLD))
    held = np.full(outlook.shape, np.inf)
    for level in np.unique(levels):
        held[level] = shaper.holding(W, level, steps)
    near = np.isin(setting.forest.twin, setting.forest.twin[ends])
    for _ in range(2):
        near[setting.corners[:, near[setting.corners].any(axis=0)]] = True
    rows = rows[near[setting.corners[:, rows]].all(axis=0)]
    _, ends, levels = _partings(shaper, held, rows, _CLEAR * shaper.size)
    twins = setting.forest.twin[ends]
    ends, levels = (np.where(twins[0] < twins[1], a, a[::-1]) for a in (ends, levels))
    keys, one = np.unique(twins.min(axis=0) * STRIDE + twins.max(axis=0), return_index=True)
    if not len(keys):
        return None
    ends, levels = ends[:, one], levels[:, one]
    regrets = held[levels[::-1], ends] - held[levels, ends]
    shares = regrets[0] / regrets.sum(axis=0)
    pledges = [np.array([levels.ravel(), ends.ravel()])]
    on_notch = np.zeros(len(W), dtype=bool)
    for end, close in enumerate((shares < _NEAREST, shares > 1 - _NEAREST)):
        on_notch[setting.forest.twin[ends[end, close]]] = True
        pledges.append(np.array([levels[1 - end, close], ends[end, close]]))
    whole = ~on_notch[setting.forest.twin[ends]].any(axis=0)
    keys, levels, forest = keys[whole], levels[:, whole], setting.forest
    if len(keys):
        forest = forest.split(keys, np.round(shares[whole] * _SHARES) / _SHARES)
        twins = forest.twin[forest.parents]
        edge = np.searchsorted(keys, twins.min(axis=1) * STRIDE + twins.max(axis=1))
        pledges += [np.array([side[edge], len(W) + np.arange(len(edge))]) for side in levels]
    return Cut(forest, np.hstack(pledges))


def _partings(
    shaper: Shaper, values: Floats, rows: Indices, least: Floats
) -> tuple[Indices, Indices, Indices]:
    """The edges of simplices `rows` whose ends are best served by levels that lead them apart.

    `values` (K, V) rank the levels. Gives each edge's simplex, its ends (2, count), and theirs.
    """
    setting, best = shaper.setting, values.argmin(axis=0)
    mesh, pairs = setting.mesh, np.array(vertex_pairs(setting.mesh.dimension))
    ends = mesh.simplices[rows][:, pairs].reshape(-1, 2).T
    some = np.flatnonzero(best[ends[0]] != best[ends[1]])
    simplex, ends = rows[some // len(pairs)], ends[:, some]
    levels, corners = best[ends], mesh.simplices[simplex]
    regret = (values[levels[::-1], ends] - values[levels, ends]).sum(axis=0)
    lead = values[levels[0, :, None], corners] - values[levels[1, :, None], corners]
    slopes = np.einsum("pj,pja->pa", lead, mesh.gradients[simplex])
    moves = np.subtract(*setting.motion.at_levels[levels, ends[0]])
    apart = ((slopes * moves).sum(axis=1) < 0) & (regret > least[ends].mean(axis=0))
    apart &= ~shaper.searched[ends].all(axis=0)
    return simplex[apart], ends[:, apart], levels[:, apart]
