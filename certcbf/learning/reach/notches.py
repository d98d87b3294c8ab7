"""Cut the mesh where the best input jumps, as between passing an obstacle on the left or the right.

The set's edge has a notch there. A simplex that straddles it has a flat piece of edge, which no
input can hold, and giving that piece up only moves the notch back. Faces along it cure that.
"""

from dataclasses import dataclass

import numpy as np

from certcbf.arrays import Floats, Indices, Mask
from certcbf.learning.reach.setting import Setting
from certcbf.learning.reach.shaping import Shaper
from certcbf.mesh.bisect import STRIDE
from certcbf.mesh.forest import Forest
from certcbf.mesh.triangulation import vertex_pairs

# In the mesh's own size: how far into the set the cut goes, how far round the notch, and how long
# each input is held.
_BAND = 5.0
_RINGS = 5
_HOLD = 2.0
_LONGEST_HOLD = 300
_SMOOTHINGS = 2
_COMMON = 0.25
# How much the slope of W turns at a notch, and by how much one input must beat the other there.
_SHARP = 0.2
_CLEAR = 0.02
# Of an edge. A cut that is nearer to a vertex goes through it.
_NEAREST = 0.06
_SHARES = 64


@dataclass(frozen=True, eq=False)
class Cut:
    """The mesh, and `pledges` (2, count): levels, and vertices whose simplices must take them."""

    forest: Forest
    pledges: Indices


def has_notch(shaper: Shaper, W: Floats) -> bool:
    """With under three states a notch is a point, which can rest on an edge of the mesh."""
    return shaper.setting.mesh.dimension > 2 and len(_notches(shaper, W)[0]) > 0


def cut_notches(shaper: Shaper, W: Floats) -> Cut | None:
    """None if the settled W has no notch."""
    setting, (simplex, ends, levels) = shaper.setting, _notches(shaper, W)
    if not len(simplex):
        return None
    # One step tells the two sides apart only at the notch itself; many show how far off it is.
    moves = np.subtract(*setting.motion.at_levels[levels, ends[0]]) / setting.cell / 2
    needed = _HOLD * setting.length[ends].max(axis=0) / np.linalg.norm(moves, axis=1)
    steps, uses = (
        int(np.clip(np.quantile(needed, 0.7), 1, _LONGEST_HOLD)),
        np.bincount(levels.ravel()),
    )
    # A level that is seldom best lies between two others, and would blunt their notch.
    tried = np.flatnonzero(uses >= _COMMON * uses.max())
    regrets = np.array([shaper.holding(W, level, steps) for level in tried.tolist()]).T
    regrets -= regrets.min(axis=1, keepdims=True)
    for _ in range(_SMOOTHINGS):
        regrets = setting.at_vertices(regrets[setting.corners].mean(axis=0))
    held = np.full((len(setting.motion.levels), len(W)), np.inf)
    held[tried] = regrets.T
    values, band = W[setting.corners], _BAND * shaper.size[setting.corners].mean(axis=0)
    near = _around(setting, ends)[setting.corners].all(axis=0) & _is_free(shaper, W)
    rows = np.flatnonzero(near & (values.min(axis=0) < band / 5) & (values.max(axis=0) > -band))
    _, ends, levels = _partings(shaper, held, rows, _CLEAR * shaper.size)
    if not ends.size:
        return None
    # The set would unravel through any hole in the cut.
    beside = np.isin(setting.forest.twin, setting.forest.twin[ends])[setting.corners].any(axis=0)
    _, ends, levels = _switches(setting, held, np.flatnonzero(beside))
    return _cut(setting, held, ends, levels)


def _is_free(shaper: Shaper, W: Floats) -> Mask:
    """The simplices (S,) in which the plant shapes W, and not the constraints alone."""
    setting = shaper.setting
    return np.asarray((setting.floor + 1e-3 * shaper.size < W)[setting.corners].any(axis=0))


def _notches(shaper: Shaper, W: Floats) -> tuple[Indices, Indices, Indices]:
    """The `_partings` on the set's edge, across which W is sharply concave."""
    setting, values = shaper.setting, W[shaper.setting.corners]
    rows = np.flatnonzero(_is_free(shaper, W) & (values.min(axis=0) < 0) & (values.max(axis=0) > 0))
    simplex, ends, levels = _partings(shaper, shaper.outlook(W), rows, _CLEAR * shaper.grain)
    slopes = setting.at_vertices(setting.mesh.slopes(W))
    sides = np.subtract(*setting.mesh.vertices[ends])
    bend = (np.subtract(*slopes[ends]) * sides).sum(axis=1)
    sharp = -bend > _SHARP * np.linalg.norm(sides / setting.cell, axis=1)
    return simplex[sharp], ends[:, sharp], levels[:, sharp]


def _cut(setting: Setting, held: Floats, ends: Indices, levels: Indices) -> Cut:
    """Split each edge where the `levels` of its `ends` do equally well by `held` (K, V)."""
    count = len(setting.floor)
    twins = setting.forest.twin[ends]
    ends, levels = (np.where(twins[0] < twins[1], a, a[::-1]) for a in (ends, levels))
    keys, one = np.unique(twins.min(axis=0) * STRIDE + twins.max(axis=0), return_index=True)
    ends, levels = ends[:, one], levels[:, one]
    regrets = held[levels[::-1], ends] - held[levels, ends]
    shares = regrets[0] / np.maximum(regrets.sum(axis=0), 1e-300)
    pledges = [np.array([levels.ravel(), ends.ravel()])]
    on_notch = np.zeros(count, dtype=bool)
    for end, close in enumerate((shares < _NEAREST, shares > 1 - _NEAREST)):
        on_notch[setting.forest.twin[ends[end, close]]] = True
        pledges.append(np.array([levels[1 - end, close], ends[end, close]]))
    whole = ~on_notch[setting.forest.twin[ends]].any(axis=0)
    keys, levels, forest = keys[whole], levels[:, whole], setting.forest
    if len(keys):
        forest = forest.split(keys, np.round(shares[whole] * _SHARES) / _SHARES)
        twins = forest.twin[forest.parents]
        edge = np.searchsorted(keys, twins.min(axis=1) * STRIDE + twins.max(axis=1))
        pledges += [np.array([side[edge], count + np.arange(len(edge))]) for side in levels]
    return Cut(forest, np.hstack(pledges))


def _around(setting: Setting, vertices: Indices) -> Mask:
    """Those (V,) that are within a few edges of these vertices."""
    twin, corners = setting.forest.twin, setting.corners
    near = np.isin(twin, twin[vertices])
    for _ in range(_RINGS):
        near = np.isin(twin, twin[corners[:, near[corners].any(axis=0)]])
    return near


def _switches(setting: Setting, values: Floats, rows: Indices) -> tuple[Indices, Indices, Indices]:
    """The edges of the simplices `rows` whose ends have different best levels by `values` (K, V).

    Gives each edge's simplex, its ends (2, count), and their levels.
    """
    best, pairs = values.argmin(axis=0), np.array(vertex_pairs(setting.mesh.dimension))
    ends = setting.mesh.simplices[rows][:, pairs].reshape(-1, 2).T
    some = np.flatnonzero(best[ends[0]] != best[ends[1]])
    return rows[some // len(pairs)], ends[:, some], best[ends[:, some]]


def _partings(
    shaper: Shaper, values: Floats, rows: Indices, least: Floats
) -> tuple[Indices, Indices, Indices]:
    """Those `_switches` whose levels lead the two ends apart, and differ by `least` (V,)."""
    setting, mesh = shaper.setting, shaper.setting.mesh
    simplex, ends, levels = _switches(setting, values, rows)
    corners = mesh.simplices[simplex]
    regret = (values[levels[::-1], ends] - values[levels, ends]).sum(axis=0)
    lead = values[levels[0, :, None], corners] - values[levels[1, :, None], corners]
    slopes = np.einsum("pj,pja->pa", lead, mesh.gradients[simplex])
    moves = np.subtract(*setting.motion.at_levels[levels, ends[0]])
    apart = ((slopes * moves).sum(axis=1) < 0) & (regret > least[ends].mean(axis=0))
    apart &= ~shaper.searched[ends].all(axis=0)
    return simplex[apart], ends[:, apart], levels[:, apart]
