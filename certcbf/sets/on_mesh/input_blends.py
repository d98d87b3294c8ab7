"""The box of g under any input, from those under listed inputs and a bound on its curvature."""

import numpy as np

from certcbf.arrays import Floats, Mask
from certcbf.errors import InputError
from certcbf.mesh.build import delaunay
from certcbf.sets.on_mesh.rounding import UNKNOWN, weight_errors


class Blender:
    """Writes an input as an affine blend of listed ones, from a triangulation of them."""

    def __init__(self, inputs: Floats, free: Mask) -> None:
        mesh = delaunay(inputs[:, free])
        errors = weight_errors(mesh)
        solid = errors < UNKNOWN
        if not solid.any():
            raise InputError("the inputs lie too nearly in a plane")
        self._anchors = mesh.simplices[solid]
        self._points, self._errors = inputs[self._anchors], errors[solid] * (mesh.dimension + 1)
        gradients = np.zeros((*self._anchors.shape, len(free)))
        gradients[:, :, free] = mesh.gradients[solid]
        self._offsets = (
            np.eye(mesh.dimension + 1)[0] - (gradients @ self._points[:, 0, :, None])[:, :, 0]
        )
        self._gradients = gradients.reshape(-1, len(free)).T

    def enclose(self, listed: Floats, inputs: Floats, hessian: Floats) -> Floats:
        """Outside the listed inputs' hull some weights are negative, and swap a box's two ends."""
        count, n = len(inputs), listed.shape[1] // 2
        options = (inputs @ self._gradients).reshape(count, *self._offsets.shape) + self._offsets
        best = options.min(axis=2).argmax(axis=1)
        weights = options[np.arange(count), best][:, None]
        known = listed.take(self._anchors.take(best, axis=0), axis=0)
        sizes = np.abs(weights)
        errors = self._errors.take(best)[:, None] * sizes.sum(axis=2)
        hull = known.max(axis=1)
        spread = np.tile(np.abs(hull[:, :n] + hull[:, n:]), 2)
        boxes: Floats = known[:, 0] + (weights @ (known - known[:, :1]))[:, 0] + errors * spread
        if weights.min() < 0:
            widths = np.tile(known[..., :n] + known[..., n:], 2)
            boxes += ((sizes - weights) / 2 @ widths)[:, 0]
        if hessian.any():
            steps = np.abs(inputs[:, None] - self._points.take(best, axis=0))
            squares = (steps.transpose(0, 2, 1) * (sizes + errors[:, None])) @ steps
            boxes += squares.reshape(count, -1) @ hessian
        return boxes


def blender(inputs: Floats, free: Mask) -> Blender | None:
    """None if `inputs` (K, m) do not span the directions in which an input is `free` to move."""
    try:
        return Blender(inputs, free) if len(inputs) > free.sum() > 0 else None
    except InputError:
        return None
