"""Boxes that hold the next state, before the disturbance, for one state and any inputs.

Boxes are `(upper, -lower)`, as in `rim`. NaN means that nothing is known, so they meet by `fmin`.
"""

import numpy as np

from certcbf.arrays import Floats, Mask
from certcbf.certificate.document import Certificate
from certcbf.certificate.mesh_view import mesh_view
from certcbf.errors import InputError
from certcbf.geometry import Box, FiniteSet
from certcbf.mesh.build import delaunay
from certcbf.sets.on_mesh.point_location import Place
from certcbf.sets.on_mesh.rounding import ALLOWANCE, EPSILON, UNKNOWN, weight_errors
from certcbf.sets.on_mesh.smoothness import Smoothness

# A successor this many mesh widths away is treated as unknown, which bounds the rounding of blends.
_FARTHEST = 1000


class Encloser:
    """`inputs` (U, m) are the distinct listed inputs that lie in the input set, in order.

    They are `even` if every vertex that matters has a recorded successor for each, so that none is
    known better than a blend of the others. If, too, there is one input and both its ends are
    listed, then `line_slack` (2n,) covers the rounding of a blend of those two; else it is None.
    """

    def __init__(self, certificate: Certificate, errors: Floats) -> None:
        """`errors` (S,) bounds the rounding of the weights in each simplex."""
        view = mesh_view(certificate)
        self._mesh, self._errors = view.mesh, errors
        allowed = _allowed(view.inputs, certificate.input_set)
        self.inputs, names = np.unique(view.inputs[allowed], axis=0, return_inverse=True)
        listed = _listed_boxes(certificate)
        self._boxes = np.full((len(listed), len(self.inputs), listed.shape[2]), np.nan)
        for name, k in zip(names.ravel(), np.flatnonzero(allowed)):
            self._boxes[:, name] = np.fmin(self._boxes[:, name], listed[:, k])
        n = self._mesh.dimension
        hull = np.nan_to_num(np.fmax.reduce(self._boxes, axis=(0, 1)))
        self._spread = np.tile(np.abs(hull[:n] + hull[n:]), 2)
        live = self._mesh.simplices[(view.W <= 0)[self._mesh.simplices].any(axis=1)]
        self.even = not view.successors.any_derived and not (
            np.isnan(self._boxes).any(axis=(1, 2))[live].any()
        )
        curved = any(bound.joint and bound.kind == "hessian" for bound in view.bounds)
        box = certificate.input_set
        share = _line_rounding(self.inputs, box) if self.even else None
        self.line_slack = None if share is None else share * self._spread
        self._blender = _blender(self.inputs, box) if curved and isinstance(box, Box) else None

    def listed(self, x: Floats, place: Place, bounds: Smoothness) -> Floats:
        """The box of g(x, u) for each u of `inputs`, with shape (U, 2n)."""
        corners = self._mesh.simplices[place.simplex]
        known = self._boxes.take(corners, axis=0)
        steps = x - self._mesh.vertices.take(corners, axis=0)
        boxes = None
        if bounds.hessian is not None:
            error = self._errors.item(place.simplex)
            weights, sizes = np.array(place.weights), np.abs(steps)
            curvature = ((sizes.T * (weights + error)) @ sizes).ravel() @ bounds.hessian
            # From one corner, so that the weights' errors act on the spread and not on the size.
            shift = (weights @ (known - known[0]).reshape(len(known), -1)).reshape(known.shape[1:])
            boxes = known[0] + shift + (curvature + (len(known) * error) * self._spread)
        if bounds.first_order:
            cones: Floats = np.fmin.reduce(known + bounds.growth(steps)[:, None], axis=0)
            boxes = cones if boxes is None else np.fmin(boxes, cones)
        return np.full(known.shape[1:], np.nan) if boxes is None else boxes

    def between(self, listed: Floats, inputs: Floats, bounds: Smoothness) -> Floats:
        """From the boxes `listed`, those of any `inputs` (K, m) in the input set: (K, 2n)."""
        boxes = None
        if bounds.hessian is not None and self._blender is not None:
            boxes = self._blender.enclose(listed, inputs, bounds.hessian)
        if bounds.first_order:
            cones = np.fmin.reduce(listed + bounds.growth(inputs[:, None] - self.inputs), axis=1)
            boxes = cones if boxes is None else np.fmin(boxes, cones)
        return np.full((len(inputs), listed.shape[1]), np.nan) if boxes is None else boxes


class _Blender:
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


def _blender(inputs: Floats, box: Box) -> _Blender | None:
    """None if the listed inputs do not span the directions in which the box lets an input move."""
    free = box.lower < box.upper
    try:
        return _Blender(inputs, free) if free.any() else None
    except InputError:
        return None


def _line_rounding(inputs: Floats, box: Box | FiniteSet) -> float | None:
    """The error of an input, as a share of the interval whose ends are the first and last."""
    if not isinstance(box, Box) or inputs.shape[1] != 1 or len(inputs) == 1:
        return None
    lower, upper = inputs[[0, -1], 0].tolist()
    if [lower, upper] != [*box.lower, *box.upper]:
        return None
    return float(16 * EPSILON * max(abs(lower), abs(upper)) / (upper - lower))


def _allowed(inputs: Floats, input_set: Box | FiniteSet) -> Mask:
    """The checker holds only the policy's inputs to the input set."""
    if isinstance(input_set, Box):
        return np.asarray(((inputs >= input_set.lower) & (inputs <= input_set.upper)).all(axis=1))
    values = set(map(tuple, input_set.values.tolist()))
    return np.array([tuple(row) in values for row in inputs.tolist()])


def _listed_boxes(certificate: Certificate) -> Floats:
    """Of each vertex under each listed input, with shape (V, U, 2n)."""
    view = mesh_view(certificate)
    points, error, _ = view.successors
    vertices = view.mesh.vertices
    with np.errstate(all="ignore"):
        error = error + ALLOWANCE * (error + np.abs(points) + np.abs(vertices).max(axis=0))
        near = np.abs(points - vertices[0]) + error <= _FARTHEST * np.ptp(vertices, axis=0)
        boxes = np.concatenate([points + error, error - points], axis=2)
    return np.where(near.all(axis=2, keepdims=True), boxes, np.nan)
