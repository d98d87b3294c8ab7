"""How far rounding can move the weights of a point in a simplex, and the value of W there."""

from dataclasses import dataclass

import numpy as np

from certcbf.arrays import Floats, Mask
from certcbf.mesh.triangulation import Mesh

# Far above the rounding of a few sums and products, relative to their terms.
ALLOWANCE = 1e-10
EPSILON = 2.0**-52
# Past this, the first-order estimate of a weight's error is not trusted.
_WORST_WEIGHT = 1e-3
# The error of the weights in a simplex that is too thin for floats.
UNKNOWN = 1.0


@dataclass(frozen=True, eq=False)
class Rounding:
    """For each simplex: the error of a weight, the error of W, and whether it is `exposed`.

    A computed point is *clear* if its weights all exceed their error: it is then in the simplex.
    Where W < -`band` it is in the set, unless it is not clear and the simplex is exposed, for then
    it may be just off the mesh. Where W > `band` it is not in the set.
    """

    weight: Floats
    band: Floats
    exposed: Mask


def weight_errors(mesh: Mesh) -> Floats:
    """Bounds the error of each computed weight of a point in or next to a simplex; shape (S,).

    The gradients' own error is measured, by their residual.
    """
    n = mesh.dimension
    corners = mesh.vertices[mesh.simplices]
    residual = mesh.gradients @ (corners - corners[:, :1]).transpose(0, 2, 1) - np.eye(n + 1)
    residual[:, 0] += 1
    sensitivity = (np.abs(mesh.gradients).sum(axis=1) * np.abs(corners).max(axis=1)).sum(axis=1)
    errors = 4 * (n + 2) * EPSILON * sensitivity + 2 * np.abs(residual).sum(axis=(1, 2))
    return np.where(errors < _WORST_WEIGHT, errors, UNKNOWN)


def measure_rounding(mesh: Mesh, W: Floats) -> Rounding:
    """A point that is not clear may be in a neighbour, so the band allows for their slopes too."""
    weight = weight_errors(mesh)
    steepest = np.zeros_like(mesh.vertices)
    slopes = np.abs(mesh.slopes(W))
    for column in mesh.simplices.T:
        np.maximum.at(steepest, column, slopes)
    sizes = np.ptp(mesh.vertices[mesh.simplices], axis=1)
    change = (steepest[mesh.simplices].max(axis=1) * sizes).sum(axis=1)
    band = 2 * (mesh.dimension + 1) * weight * (np.abs(W)[mesh.simplices].sum(axis=1) + change)
    # Comparisons alone tell whether a point is on a grid.
    exposed = (mesh.boundary_vertices & (W < 0) & (mesh.axes is None))[mesh.simplices].any(axis=1)
    return Rounding(weight, band, np.asarray(exposed))
