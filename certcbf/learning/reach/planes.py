"""Planes that part the images of simplices from all that is unsafe, and the W that they demand."""

from dataclasses import dataclass

import numpy as np

from certcbf.arrays import Floats, Indices
from certcbf.learning.reach.images import Error, Setting
from certcbf.learning.reach.separation import multipliers

_LARGEST_GAMMA = 50.0
_LARGEST_MULTIPLIERS = 300.0
_DIGITS = 5


@dataclass(frozen=True, eq=False)
class Planes:
    """Plane `k` belongs to simplex `owner[k]`, and has `gamma[k]` and `slopes[k]`."""

    owner: Indices
    gamma: Floats
    slopes: Floats

    def __getitem__(self, rows: Indices) -> "Planes":
        return Planes(self.owner[rows], self.gamma[rows], self.slopes[rows])


def join(parts: list[Planes]) -> Planes:
    """All the planes, in order."""
    return Planes(
        np.concatenate([part.owner for part in parts]),
        np.concatenate([part.gamma for part in parts]),
        np.concatenate([part.slopes for part in parts]),
    )


def separate(
    setting: Setting,
    own: Floats,
    ceiling: Floats,
    simplices: Indices,
    inputs: Indices,
    pairs: tuple[Indices, Indices],
) -> tuple[Planes, Floats]:
    """Planes that clear each pair (position in `simplices`, cover simplex) at heights `ceiling`.

    They do so if the simplices' `own` W (P, n + 1) is raised to the demands, of the same shape.
    Each plane is the best for the cover simplex that the last one missed by most.
    """
    mesh, (source, target) = setting.mesh, pairs
    corners = mesh.simplices[simplices]
    ends, errors = setting.points[corners, inputs[:, None]], setting.errors(simplices, inputs)
    demand = own.copy()
    reach = np.abs(mesh.vertices).max(axis=0)
    columns = np.ascontiguousarray(mesh.vertices.T)
    vertices = np.ascontiguousarray(mesh.simplices[target].T)
    miss = np.zeros(len(source))
    for axis, cell in enumerate(setting.cell):
        centres = ends[:, :, axis].mean(axis=1)
        miss -= ((columns[axis][vertices].mean(axis=0) - centres[source]) / cell) ** 2
    found = [Planes(simplices[:0], np.zeros(0), np.zeros((0, mesh.dimension)))]
    while len(source):
        starts = np.flatnonzero(np.r_[True, source[1:] != source[:-1]])
        counts, rows = np.diff(starts, append=len(source)), source[starts]
        worst = np.flatnonzero(miss == np.repeat(np.maximum.reduceat(miss, starts), counts))
        worst = worst[np.searchsorted(worst, starts)]
        y, error = ends[rows], errors[rows]
        gamma, slopes = _best_plane(setting, ceiling, demand[rows], y, error, target[worst])
        above = ceiling[vertices]
        for axis, column in enumerate(columns):
            above -= np.repeat(slopes[:, axis], counts) * column[vertices]
        above = above.max(axis=0)
        margin = 1e-9 + 1e-13 * (np.abs(slopes) @ reach)
        tops = np.einsum("pja,pa->pj", y, slopes) + error.along(slopes[:, None]) + margin[:, None]
        needed = (tops + (above[worst] + margin)[:, None]) / gamma[:, None]
        demand[rows] = np.maximum(demand[rows], needed)
        level = (gamma[:, None] * demand[rows] - tops).min(axis=1)
        miss = above - np.repeat(level, counts)
        left = miss >= 0
        left[worst] = False
        source, target, vertices, miss = source[left], target[left], vertices[:, left], miss[left]
        found.append(Planes(simplices[rows], gamma, slopes))
    return join(found), demand


def _best_plane(
    setting: Setting, ceiling: Floats, own: Floats, ends: Floats, error: Error, target: Indices
) -> tuple[Floats, Floats]:
    """The gamma (P,) and slope (P, n) that clear each `target` with the least rise of `own` W.

    A plane lies above W on a simplex if it is W plus non-negative multiples of the barycentric
    coordinates. Divided by gamma, the search for those multiples is a linear program.
    """
    mesh = setting.mesh
    corners, gradients = mesh.simplices[target], mesh.gradients[target]
    values = ceiling[corners]
    rows = np.concatenate([gradients, values[:, None] @ gradients], axis=1)
    heights = rows @ (ends - mesh.vertices[corners[:, :1]]).transpose(0, 2, 1)
    heights[:, 0] += 1
    heights[:, -1] += values[:, :1]
    heights += np.abs(rows) @ error.widths.transpose(0, 2, 1)
    heights += np.linalg.norm(rows, axis=2)[:, :, None] * error.radius[:, None]
    mu = multipliers(heights[:, -1] / _LARGEST_GAMMA - own, heights, _LARGEST_MULTIPLIERS)
    mu[:, -1] += 1 / _LARGEST_GAMMA
    gamma = 1 / mu[:, -1]
    slopes = (mu[:, None] @ rows)[:, 0] * gamma[:, None]
    # A slope that is mere rounding error would take many digits to write down.
    slopes[np.abs(slopes) * setting.cell < 1e-9] = 0
    return _shorten(gamma), _shorten(slopes)


def _shorten(values: Floats) -> Floats:
    """Round to a few digits, which keeps the certificate small and quick to check."""
    places = _DIGITS - 1 - np.floor(np.log10(np.abs(np.where(values == 0, 1, values))))
    up, down = 10 ** np.maximum(places, 0), 10 ** np.maximum(-places, 0)
    return np.asarray(np.round(values * up / down) * down / up)
