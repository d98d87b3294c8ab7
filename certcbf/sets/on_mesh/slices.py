"""A mesh and its W, sampled on a line or a plane."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from certcbf.arrays import Floats, Indices
from certcbf.certificate.mesh_view import MeshView
from certcbf.mesh.locate import locate
from certcbf.mesh.triangulation import Mesh
from certcbf.sets.invariant_set import Slice
from certcbf.sets.on_mesh.sections import cut

_POINTS_AT_ONCE = 50_000


@dataclass(frozen=True, eq=False)
class MeshSlice(Slice):
    """Unless the set is `defined`, no point of the lattice is on the mesh."""

    view: MeshView
    defined: bool

    @cached_property
    def near(self) -> Indices:
        """The simplices whose bounding boxes meet the plane."""
        mesh = self.view.mesh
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
        return cut(self.view.mesh, self.near, self.shown, self.origin)[0]

    @property
    def simplex(self) -> Indices:
        """At each point of the lattice, or -1 off the mesh, with shape (P,)."""
        return self._located[0]

    @cached_property
    def W(self) -> Floats:
        """At each point of the lattice, or NaN off the mesh, with shape (P,)."""
        return self.blend(self.view.W[self.view.mesh.simplices[self.simplex]])

    def inputs(self, component: int) -> Floats:
        chosen = self.view.inputs[:, component].clip(-1e100, 1e100)[self.view.policy[self.simplex]]
        # Blending the differences leaves an input that fills a simplex exactly as it is listed.
        return np.asarray(chosen[:, 0] + self.blend(chosen - chosen[:, :1]))

    def blend(self, corners: Floats) -> Floats:
        """Interpolate values (P, n + 1) at the vertices of each lattice point's simplex."""
        blended = (corners * self._located[1]).sum(axis=1)
        return np.where(self.simplex >= 0, blended, np.nan)

    @cached_property
    def _located(self) -> tuple[Indices, Floats]:
        mesh, states = self.view.mesh, self.states(self.ticks)
        if not (self.defined and len(self.near)):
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
