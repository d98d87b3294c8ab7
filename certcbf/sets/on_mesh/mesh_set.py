"""The set S = {x on the mesh : W(x) <= 0}."""

import numpy as np

from certcbf.arrays import Floats
from certcbf.certificate.document import Certificate
from certcbf.certificate.mesh_view import mesh_view
from certcbf.errors import InputError
from certcbf.geometry import Box
from certcbf.mesh.locate import locate
from certcbf.sets.invariant_set import InvariantSet, Steering
from certcbf.sets.on_mesh.controller import MeshController
from certcbf.sets.on_mesh.slices import MeshSlice
from certcbf.sets.on_mesh.starts import random_states
from certcbf.sets.on_mesh.wrapping import Wrapping


class MeshSet(InvariantSet):
    """Its policy has no memory."""

    whole_volume = True

    def __init__(self, certificate: Certificate) -> None:
        super().__init__(certificate)
        self.view = mesh_view(certificate)
        self._wrapping = Wrapping(certificate)

    def controller(self) -> MeshController:
        return MeshController(self.certificate)

    @property
    def defined(self) -> bool:
        return all(item.check != "mesh" for item in self.certificate.report.failures)

    @property
    def extent(self) -> Box:
        vertices = self.view.mesh.vertices
        return Box(vertices.min(axis=0), vertices.max(axis=0))

    @property
    def figures(self) -> dict[str, str]:
        return {
            "Least W": f"{self.view.W.min():.3g}",
            "Vertices": f"{len(self.view.mesh.vertices):,}",
            "Simplices": f"{len(self.view.mesh.simplices):,}",
        }

    def wrap(self, states: Floats) -> Floats:
        return self._wrapping.wrap(states)[0]

    def middle(self) -> Floats:
        """The vertex of the set that is nearest to its centre, which may itself lie outside."""
        W, vertices = self.view.W, self.view.mesh.vertices
        inside = vertices[(W < 0) | (W.min() == W)]
        offsets = (inside - inside.mean(axis=0)) / np.ptp(vertices, axis=0)
        return np.array(inside[(offsets**2).sum(axis=1).argmin()])

    def slice(self, shown: list[int], origin: Floats, ticks: list[Floats]) -> MeshSlice:
        return MeshSlice(shown, origin, ticks, self.view, self.defined)

    def starts(self, count: int, rng: np.random.Generator) -> Floats:
        states = random_states(self.view.mesh, self.view.W, count, rng)
        # Rounding can still put one outside, and another then takes its place.
        kept = np.flatnonzero(self.steer(states).inside)
        if len(kept) == 0:
            raise InputError(
                "the certificate's set is too thin to find a state of it in floating point"
            )
        return np.asarray(states[np.resize(kept, count)])

    @property
    def expectation(self) -> str:
        return "interpolated samples" if len(self.view.successors.vertex) else "the assumed model"

    def expected(self, states: Floats, inputs: Floats) -> Floats:
        """By the simplex's envelope, or else the blend of its vertices' successors."""
        view, copies = self.view, self.wrap(states)
        simplex, weights = locate(view.mesh, copies)
        corners = view.successors.at(view.mesh.simplices[simplex], view.policy[simplex])
        ends = np.einsum("pj,pja->pa", weights, corners)
        for row, k in enumerate(view.bound[simplex].tolist()):
            if view.bounds[k].kind == "envelope":
                ends[row] = view.bounds[k].value @ np.r_[copies[row], inputs[row], 1]
        return np.asarray(ends + (states - copies))

    def steer(self, states: Floats, memory: Floats | None = None) -> Steering:
        view, states = self.view, self.wrap(states)
        simplex, weights = locate(view.mesh, states)
        heights = (view.W[view.mesh.simplices[simplex]] * weights).sum(axis=1)
        chosen = view.inputs[view.policy[simplex]]
        # Blending the differences leaves an input from a finite set exactly as it is listed.
        inputs = chosen[:, 0] + np.einsum("pj,pja->pa", weights, chosen - chosen[:, :1])
        return Steering((simplex >= 0) & (heights <= 0), inputs, states[:, :0])
