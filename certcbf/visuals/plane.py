"""The line or plane of states that a picture shows, and the certificate sampled on it.

Colours are taken on a lattice of fixed size, so neither the time to draw nor the size of the file
grows with the mesh.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from certcbf.arrays import Floats, Indices
from certcbf.certificate.document import Certificate
from certcbf.errors import InputError
from certcbf.geometry import Box
from certcbf.mesh.locate import locate
from certcbf.mesh.triangulation import Mesh
from certcbf.visuals.names import distinct, label, position
from certcbf.visuals.sections import cut

# A prime number of steps, so that rows of the lattice do not run along the facets of a grid.
_LATTICE_POINTS = {1: 4002, 2: 642}
_POINTS_AT_ONCE = 50_000
# Matplotlib overflows on larger numbers, and cannot scale an axis to a narrower range.
_LARGEST = 1e100
_NARROWEST = 1e-12


class UndrawableError(InputError):
    """The certificate is well formed, but floats cannot show it."""


@dataclass(frozen=True, eq=False)
class Plane:
    """The states `shown` vary, one or two of them; the others are as in `origin` (n,)."""

    certificate: Certificate
    shown: list[int]
    origin: Floats

    @property
    def names(self) -> tuple[str, ...]:
        """Of all the states."""
        return distinct(self.certificate.state_names, "x")

    @property
    def hidden(self) -> list[int]:
        """The states that a slice holds fixed."""
        return [a for a in range(len(self.origin)) if a not in self.shown]

    @property
    def where(self) -> str:
        """The fixed states in words; empty unless this is a slice."""
        return ", ".join(f"{label(self.names[a], 16)} = {self.origin[a]:.4g}" for a in self.hidden)

    @cached_property
    def meshed(self) -> bool:
        """Whether the simplices form a mesh. If not, W and the set mean nothing."""
        return all(item.check != "mesh" for item in self.certificate.report.failures)

    @cached_property
    def window(self) -> Box:
        """What the axes span: the mesh, and the state set too unless it would dwarf the mesh."""
        mesh, states = _bounding_box(self.certificate), self.certificate.state_set
        size = mesh.upper - mesh.lower
        lower = np.clip(states.lower, mesh.lower - size, mesh.lower)
        upper = np.clip(states.upper, mesh.upper, mesh.upper + size)
        margin = 0.03 * (upper - lower)
        return Box((lower - margin)[self.shown], (upper + margin)[self.shown])

    @cached_property
    def ticks(self) -> list[Floats]:
        """The lattice over the mesh, along each shown state."""
        box = _bounding_box(self.certificate)
        return self.lattice(Box(box.lower[self.shown], box.upper[self.shown]))

    def lattice(self, box: Box) -> list[Floats]:
        """Evenly spaced values over a box of the shown states, along each of them."""
        return list(np.linspace(box.lower, box.upper, _LATTICE_POINTS[len(self.shown)]).T)

    def states(self, ticks: list[Floats]) -> Floats:
        """The whole state at each point of a lattice, row by row, with shape (P, n)."""
        grid = np.stack(np.meshgrid(*ticks), axis=-1).reshape(-1, len(ticks))
        states = np.tile(self.origin, (len(grid), 1))
        states[:, self.shown] = grid
        return states

    @cached_property
    def near(self) -> Indices:
        """The simplices whose bounding boxes meet the plane."""
        mesh = self.certificate.mesh
        near = np.arange(len(mesh.simplices))
        for a in self.hidden:
            heights = mesh.vertices[mesh.simplices[near], a] - self.origin[a]
            near = near[(heights.min(axis=1) <= 0) & (heights.max(axis=1) >= 0)]
        return near

    @cached_property
    def seen(self) -> Indices:
        """The simplices that show in the picture."""
        if not self.hidden:
            return self.near
        return cut(self.certificate.mesh, self.near, self.shown, self.origin)[0]

    @property
    def simplex(self) -> Indices:
        """At each point of the lattice, or -1 off the mesh, with shape (P,)."""
        return self._located[0]

    @cached_property
    def W(self) -> Floats:
        """At each point of the lattice, or NaN off the mesh, with shape (P,)."""
        return self.blend(self.certificate.W[self.certificate.mesh.simplices[self.simplex]])

    def blend(self, corners: Floats) -> Floats:
        """Interpolate values (P, n + 1) at the vertices of each lattice point's simplex."""
        blended = (corners * self._located[1]).sum(axis=1)
        return np.where(self.simplex >= 0, blended, np.nan)

    @cached_property
    def _located(self) -> tuple[Indices, Floats]:
        mesh, states = self.certificate.mesh, self.states(self.ticks)
        if not (self.meshed and len(self.near)):
            return np.full(len(states), -1), np.zeros((len(states), mesh.dimension + 1))
        numbers = np.arange(len(mesh.simplices))
        if mesh.axes is None and self.hidden:
            # The search tries simplices in order, and most that come near the plane miss it.
            numbers = np.r_[self.seen, np.setdiff1d(self.near, self.seen)]
            mesh = Mesh(mesh.vertices, mesh.simplices[numbers])
        starts = range(0, len(states), _POINTS_AT_ONCE)
        pieces = [locate(mesh, states[k : k + _POINTS_AT_ONCE]) for k in starts]
        simplex, weights = map(np.concatenate, zip(*pieces))
        return np.where(simplex >= 0, numbers[simplex], -1), weights


def choose_plane(
    certificate: Certificate, axes: Sequence[str] | None, at: Mapping[str, float] | None
) -> Plane:
    """The plane of the named `axes`, through the middle of the set unless `at` says otherwise."""
    _require_drawable(certificate)
    names = distinct(certificate.state_names, "x")
    shown = list(range(min(2, len(names))))
    if axes is not None:
        chosen = [position(name, names, "state") for name in axes]
        if not len(set(chosen)) == len(chosen) == len(shown):
            wanted = "two different states" if len(shown) == 2 else "the one state"
            raise InputError(f"the axes must be {wanted}, not {list(axes)}")
        shown = chosen
    origin, box = _middle(certificate), _bounding_box(certificate)
    try:
        values = {name: float(value) for name, value in dict(at or {}).items()}
    except (TypeError, ValueError) as error:
        raise InputError(f"at must map names of states to numbers, not {at!r}") from error
    for name, value in values.items():
        a = position(name, names, "state")
        if a in shown:
            raise InputError(f"cannot slice at {name!r}: it is on an axis of the picture")
        if not box.lower[a] <= value <= box.upper[a]:
            span = f"from {box.lower[a]:g} to {box.upper[a]:g}"
            raise InputError(f"cannot slice at {label(name)} = {value:g}: the mesh runs {span}")
        origin[a] = value
    return Plane(certificate, shown, origin)


def drawable(values: Floats) -> Floats:
    """`values`, with those too large to draw brought into range."""
    return np.clip(values, -_LARGEST, _LARGEST)


def _middle(certificate: Certificate) -> Floats:
    """The vertex of the set that is nearest to the set's centre, which may itself lie outside."""
    W, vertices = certificate.W, certificate.mesh.vertices
    inside = vertices[(W < 0) | (W.min() == W)]
    offsets = (inside - inside.mean(axis=0)) / np.ptp(vertices, axis=0)
    return np.array(inside[(offsets**2).sum(axis=1).argmin()])


def _bounding_box(certificate: Certificate) -> Box:
    vertices = certificate.mesh.vertices
    return Box(vertices.min(axis=0), vertices.max(axis=0))


def _require_drawable(certificate: Certificate) -> None:
    report = certificate.report
    if not report.claim:
        raise UndrawableError(f"nothing can be drawn: {' '.join(report.notes)}")
    box = _bounding_box(certificate)
    reach = np.maximum(np.abs(box.lower), np.abs(box.upper))
    if max(reach.max(), np.abs(certificate.W).max()) > _LARGEST:
        raise UndrawableError(f"nothing can be drawn: a vertex or its W is beyond {_LARGEST:g}")
    narrow = box.upper - box.lower < np.maximum(_NARROWEST * reach, 1 / _LARGEST)
    if narrow.any():
        name = label(distinct(certificate.state_names, "x")[narrow.argmax()])
        raise UndrawableError(f"nothing can be drawn: the mesh has no visible width in {name}")
