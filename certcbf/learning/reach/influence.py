"""How much of the set's edge hangs on each part of the mesh.

The edge is made of paths that only just stay safe. An error made anywhere along them moves all of
the edge behind it, so it counts most where many paths run together and linger.
"""

import numpy as np

from certcbf.arrays import Floats
from certcbf.learning.reach.shaping import Shaper

_MOST_STEPS = 400
_SPENT = 1e-2
_MOST = 100.0


def influence(shaper: Shaper, W: Floats) -> Floats:
    """About the area of edge (V,) that an error near each vertex moves, over the area there."""
    setting, values = shaper.setting, W[shaper.setting.corners]
    cut = (values.min(axis=0) <= 0) & (values.max(axis=0) > 0)
    areas = setting.mesh.volumes / shaper.size[setting.corners].mean(axis=0)
    each = len(setting.corners)
    there = np.bincount(setting.corners.ravel(), np.tile(areas, each), len(W)) + 1e-300
    mass = np.bincount(setting.corners.ravel(), np.tile(areas * cut, each), len(W))
    steps = shaper.transitions(W)
    forward, visits, first = steps.T.tocsr(), np.zeros(len(W)), mass.sum()
    for _ in range(_MOST_STEPS):
        visits += mass
        if (mass := forward @ mass).sum() < _SPENT * first:
            break
    passes = visits * (1 - steps.diagonal()) / there
    return np.asarray(np.clip(setting.at_vertices(passes[setting.corners].mean(axis=0)), 1, _MOST))
