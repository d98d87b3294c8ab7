"""The signed distance to the zeros of a function on the mesh."""

import numpy as np
from scipy.spatial import KDTree

from certcbf.arrays import Floats
from certcbf.learning.reach.images import Setting


def signed_distance(setting: Setting, values: Floats, limit: float) -> tuple[Floats, Floats]:
    """In cells and at most `limit` in size (V,), and how steep `values` is at the nearest zero.

    Next to a zero the values are only divided by their steepness, which leaves it where it is.
    """
    mesh, count = setting.mesh, len(values)
    distance, steepness = np.where(values > 0, limit, -limit), np.ones(count)
    outside = (values > 0)[mesh.simplices.T]
    cut = np.flatnonzero(outside.any(axis=0) & ~outside.all(axis=0))
    if not len(cut):
        return distance, steepness
    x, corners = mesh.vertices / setting.cell, mesh.simplices[cut]
    slopes = np.einsum("sj,sja->sa", values[corners], mesh.gradients[cut]) * setting.cell
    touching = np.bincount(corners.ravel(), minlength=count)
    rim = np.flatnonzero(touching)

    def mean(part: Floats) -> Floats:
        total = np.bincount(corners.ravel(), np.repeat(part, corners.shape[1]), count)
        return np.asarray(total[rim] / touching[rim])

    steep = mean(np.linalg.norm(slopes, axis=1))
    normals = np.column_stack([mean(part) for part in slopes.T])
    normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-12)
    feet = x[rim] - normals * (values[rim] / steep)[:, None]
    tree = KDTree(feet, balanced_tree=False)
    gaps, nearest = map(np.asarray, tree.query(x, distance_upper_bound=limit + 1))
    near = np.flatnonzero(np.isfinite(gaps))
    nearest = nearest[near]
    across = np.einsum("pa,pa->p", x[near] - feet[nearest], normals[nearest])
    aside = np.sqrt(np.maximum(gaps[near] ** 2 - across**2, 0)) - setting.size[rim[nearest]]
    length = np.minimum(np.hypot(across, np.maximum(aside, 0)), limit)
    distance[near] = np.where(values[near] > 0, length, -length)
    steepness[near] = steep[nearest]
    distance[rim], steepness[rim] = values[rim] / steep, steep
    return distance, steepness
