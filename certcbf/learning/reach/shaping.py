"""Value iteration at the vertices: a W that is nearly a proof, and nearly a signed distance.

One step replaces W by the least W(successor) over the inputs. The plant stretches such a function
more at each step, until no mesh can follow it. So every few steps it is replaced by the distance
to its own zeros, which moves no zero and takes the place of a search for gamma.
"""

import numpy as np

from certcbf.arrays import Floats, Mask
from certcbf.learning.reach.distance import signed_distance
from certcbf.learning.reach.images import Error, Setting
from certcbf.mesh.locate import locate
from certcbf.progress import Progress

# W is flat beyond `_BAND` cells, and has settled once it moves by less than `_STILL` grains.
_BAND = 5.0
_STILL = 3e-3
# The most that the logarithm of W's slope may change before it is made a distance again.
_WARP = 0.3
_LONGEST_STRIDE = 256
_MOST_STRIDES = 400
_STRIDES_PER_AIM = 8


class Shaper:
    """Steps W backward in time. `defect` (V,) is what each vertex adds, beside its error."""

    def __init__(self, setting: Setting, defect: Floats, progress: Progress) -> None:
        self._setting, self._progress, self.defect = setting, progress, defect
        mesh, points = setting.mesh, setting.points.transpose(1, 0, 2)
        inside = np.clip(points, mesh.vertices.min(axis=0), mesh.vertices.max(axis=0))
        simplex, weights = locate(mesh, inside.reshape(-1, mesh.dimension))
        shape = (-1, *points.shape[:2])
        self._stencil = np.ascontiguousarray(mesh.simplices[simplex].T).reshape(shape)
        self._weights = np.ascontiguousarray(weights.T).reshape(shape)
        self._error = _vertex_errors(setting)
        spread = np.linalg.norm(self._error.extent() / setting.cell, axis=2)
        self._limit = _BAND * setting.size.max() + float(np.median(spread.min(axis=0)))
        self._beyond = np.linalg.norm((points - inside) / setting.cell, axis=2)
        for beyond, usable in zip(self._beyond, setting.usable.T):
            if not usable.all():
                beyond[setting.at_vertices(usable.astype(float)) == 0] = 2 * self._limit
        # An error too small to matter need not be aimed along the slope of W.
        self._aims = bool((spread > _STILL / 3 * setting.grain).any())
        self._offset = self._beyond + spread
        self._stride, self._steepness = 1, np.ones(len(defect))
        self.last_inside: Mask = setting.floor <= 0

    def outlook(self, W: Floats) -> Floats:
        """W at each successor, its error included, with shape (U, V)."""
        return np.asarray(np.einsum("juv,juv->uv", W[self._stencil], self._weights) + self._offset)

    def settle(self, W: Floats) -> Floats:
        """Step until the set's edge stands still. It may move either way."""
        for count in range(_MOST_STRIDES):
            if count < _STRIDES_PER_AIM // 2 or count % _STRIDES_PER_AIM == 0:
                self._aim(W)
            before, W = W, self._advance(W)
            edge = self._edge(before, W)
            if W.min() > 0 or (abs(W - before) / self._setting.grain)[edge].mean() <= _STILL:
                break
            self._choose_stride(edge & (self._setting.floor < W))
        self._aim(W)
        return W

    def lift(self, W: Floats, tolerance: Floats) -> Floats:
        """Step, only ever raising W and never by less than `tolerance` (V,), until it rests."""
        for _ in range(_MOST_STRIDES):
            after = self._advance(W)
            before, W = W, np.where(after > W + tolerance, after, W)
            if W.min() > 0 or ((W - before) / tolerance)[self._edge(before, W)].mean() <= 0.1:
                break
        return W

    def insist(self, rise: Floats) -> None:
        """From now on, keep W higher by `rise` (V,) than the successors alone would."""
        self.defect = self.defect + rise * self._steepness ** (1 / self._stride)

    def _advance(self, W: Floats) -> Floats:
        floor = self._setting.floor
        if (W <= 0).any():
            self.last_inside = W <= 0
        self._progress.tick(f"shaping W: {np.mean(W <= 0):.1%} of the vertices are in the set")
        for _ in range(self._stride):
            ahead = self.outlook(W).min(axis=0) + self.defect
            W = np.maximum(floor, ahead)
        distance, self._steepness = signed_distance(self._setting, ahead, self._limit)
        return np.maximum(floor, distance)

    def _edge(self, before: Floats, after: Floats) -> Mask:
        """The vertices at the set's edge, or passed by it. The nearest always counts."""
        nearness = np.abs(after) / self._setting.size
        return np.asarray((nearness <= max(1, nearness.min())) | ((before <= 0) != (after <= 0)))

    def _choose_stride(self, free: Mask) -> None:
        if free.any():
            warp = np.quantile(np.abs(np.log(self._steepness[free])), 0.9)
            if warp < _WARP / 2:
                self._stride = min(2 * self._stride, _LONGEST_STRIDE)
            elif warp > _WARP:
                self._stride = max(self._stride // 2, 1)

    def _aim(self, W: Floats) -> None:
        """Count only the part of each error that points across the levels of W."""
        if self._aims:
            setting = self._setting
            slopes = [setting.at_vertices(part) for part in setting.mesh.slopes(W).T]
            ahead = [np.einsum("juv,juv->uv", s[self._stencil], self._weights) for s in slopes]
            normals = np.stack(ahead, axis=2)
            normals /= np.linalg.norm(normals * setting.cell, axis=2, keepdims=True) + 1e-9
            self._offset = self._beyond + self._error.along(normals)


def _vertex_errors(setting: Setting) -> Error:
    """Of each successor (U, V): its own, and the mean of the simplices' at its vertex."""
    widths = np.column_stack([setting.at_vertices(e) for e in setting.shared.widths[:, 0].T])
    radius = np.array([setting.at_vertices(r) for r in setting.shared.radius.T])
    return Error(setting.own.widths.transpose(1, 0, 2) + widths, setting.own.radius.T + radius)
