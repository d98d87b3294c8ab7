"""What a certificate's bounds, taken together, say of the plant near one simplex."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from certcbf.arrays import Floats
from certcbf.certificate.document import Certificate
from certcbf.certificate.mesh_view import mesh_view
from certcbf.dynamics import Bound
from certcbf.geometry import Box
from certcbf.sets.on_mesh.exact import LARGEST
from certcbf.sets.on_mesh.rounding import EPSILON


@dataclass(frozen=True, eq=False)
class Smoothness:
    """Bounds on g as d variables move, the states or else the inputs; None where none is stated.

    Each is laid out to act on boxes `(upper, -lower)`: `hessian` is H / 2 with shape (d * d, 2n),
    and `rising` and `falling` (d, 2n) are the most that a unit step up or down adds.
    `slack` (2n,) covers the rounding of a step.
    """

    hessian: Floats | None
    slopes: tuple[Floats, Floats] | None
    lipschitz: float | None
    slack: Floats

    @property
    def first_order(self) -> bool:
        """Whether one known successor says anything of its neighbours."""
        return self.slopes is not None or self.lipschitz is not None

    def growth(self, steps: Floats) -> Floats:
        """What to add to the box of g(z) to hold g(z + step), for `steps` (..., d): (..., 2n)."""
        growth: Floats | float = np.inf
        if self.lipschitz is not None:
            growth = self.lipschitz * np.sqrt((steps * steps).sum(axis=-1, keepdims=True))
        if self.slopes is not None:
            rising, falling = self.slopes
            up = np.maximum(steps, 0)
            growth = np.minimum(growth, up @ rising + (up - steps) @ falling)
        return growth + self.slack

    def bow(self, steps: Floats) -> Floats:
        """How far g strays from its chord along each of `steps` (R, d), with shape (R, 2n)."""
        bow = np.full((len(steps), len(self.slack)), np.inf)
        if self.first_order:
            bow = (self.growth(steps) + self.growth(-steps)) / 4
        if self.hessian is not None:
            sizes = np.abs(steps)
            squares = (sizes[:, :, None] * sizes[:, None, :]).reshape(len(steps), -1)
            bow = np.minimum(bow, squares @ self.hessian / 4)
        return bow


@dataclass(frozen=True, eq=False)
class Joint:
    """What is known between the listed inputs, in the box from `lower` to `upper`.

    `bow` (2n,) is that of a step across the whole box if it is negligible, and otherwise None.
    """

    bounds: Smoothness
    lower: list[float]
    upper: list[float]
    bow: Floats | None

    def clip(self, u: list[float]) -> list[float]:
        """The nearest input in the box."""
        return list(map(min, map(max, u, self.lower), self.upper))


Local = tuple[Smoothness, Joint | None]


class Bounds:
    """Finds the bounds whose regions hold a simplex, and keeps their tightest entries."""

    def __init__(self, certificate: Certificate) -> None:
        view = mesh_view(certificate)
        self._bounds = [b for b in view.bounds if np.abs(b.value).max() <= LARGEST]
        regions = [bound.region or certificate.state_set for bound in self._bounds]
        n = view.mesh.dimension
        ends = np.reshape([[*box.upper, *-box.lower] for box in regions], (-1, 2 * n))
        self._regions = np.ascontiguousarray(ends.T)
        corners = view.mesh.vertices[view.mesh.simplices]
        self._boxes = np.hstack([corners.max(axis=1), -corners.min(axis=1)])[:, :, None]
        self._state_sizes = np.abs(view.mesh.vertices).max(axis=0)
        self._inputs = certificate.input_set
        self._merged: dict[bytes, Local] = {}

    def at(self, simplex: int) -> Local:
        """The bounds in the state, and those in the input if any, on the simplex's bounding box."""
        applies = (self._regions >= self._boxes[simplex]).all(axis=0).tobytes()
        if applies not in self._merged:
            self._merged[applies] = self._merge(applies)
        return self._merged[applies]

    def _merge(self, applies: bytes) -> Local:
        bounds = [self._bounds[k] for k in np.frombuffer(applies, dtype=bool).nonzero()[0]]
        n = len(self._state_sizes)
        states = _tightest(bounds, n, slice(n), self._state_sizes)
        joint = [bound for bound in bounds if bound.joint]
        box = self._inputs
        if not joint or not isinstance(box, Box) or not (box.lower < box.upper).any():
            return states, None
        sizes = np.maximum(np.abs(box.lower), np.abs(box.upper))
        if sizes.max() > LARGEST:
            return states, None
        inputs = _tightest(joint, n, slice(n, None), sizes)
        bow = inputs.bow((box.upper - box.lower)[None])[0]
        # Outward rounding leaves the derived bounds of an affine plant a little above zero.
        affine = (bow[:n] <= EPSILON**0.5 * self._state_sizes).all()
        return states, Joint(
            inputs, box.lower.tolist(), box.upper.tolist(), bow if affine else None
        )


def _tightest(bounds: Sequence[Bound], n: int, block: slice, sizes: Floats) -> Smoothness:
    """Jacobian bounds can be met entry by entry, as a step can be taken one axis at a time."""
    constants = [float(b.value) for b in bounds if b.kind == "lipschitz"]
    jacobians = [b.value[:, :, block] for b in bounds if b.kind == "jacobian"]
    hessians = [b.value[:, block, block] for b in bounds if b.kind == "hessian"]
    hessian, slopes, steepness = None, None, np.full((len(sizes), 2 * n), min(constants, default=0))
    if hessians:
        hessian = np.tile(np.min(hessians, axis=0).reshape(n, -1).T, 2) / 2
    if jacobians:
        lower, upper = np.max(jacobians, axis=0)[0].T, np.min(jacobians, axis=0)[1].T
        slopes = np.hstack([upper, -lower]), np.hstack([-lower, upper])
        steepness = steepness + np.abs(slopes).max(axis=0)
    slack = 16 * EPSILON * sizes @ steepness
    return Smoothness(hessian, slopes, min(constants, default=None), slack)
