"""Which way is out of each rule's set. Nothing else in the simulation asks the rule."""

from collections.abc import Callable

import numpy as np

from certcbf.arrays import Floats
from certcbf.certificate.document import Certificate
from certcbf.certificate.mesh_view import mesh_view
from certcbf.mesh.locate import interpolate, locate


class Terrain:
    """Heights that rise towards the nearest wall, for a set whose W needs a solver."""

    # The default number of trajectories.
    starts = 500
    # Whether `Confirmer` can read the set.
    has_mesh = False
    undefined = "the certificate's witness fails, so no state of its set is known"

    def __init__(self, certificate: Certificate) -> None:
        self._box = certificate.state_set

    def height(self, states: Floats) -> Floats:
        return np.asarray(np.abs(self._shares(states)).max(axis=1))

    def slope(self, states: Floats) -> Floats:
        box = self._box
        return np.asarray(self._shares(states) ** 7 / (box.upper - box.lower + 1e-300))

    def _shares(self, states: Floats) -> Floats:
        lower, upper = self._box.lower, self._box.upper
        return np.asarray(np.clip((2 * states - lower - upper) / (upper - lower + 1e-300), -9, 9))


class _OnMesh(Terrain):
    """The height is W, and infinite off the mesh."""

    starts, has_mesh = 10_000, True
    undefined = "the certificate's mesh is faulty, so it defines no set"

    def __init__(self, certificate: Certificate) -> None:
        self._view = mesh_view(certificate)

    def height(self, states: Floats) -> Floats:
        return interpolate(self._view.mesh, self._view.W, states, outside=np.inf)

    def slope(self, states: Floats) -> Floats:
        mesh, W = self._view.mesh, self._view.W
        simplex, _ = locate(mesh, states)
        return np.asarray(
            np.einsum("pj,pja->pa", W[mesh.simplices[simplex]], mesh.gradients[simplex])
        )


_TERRAINS: dict[str, Callable[[Certificate], Terrain]] = {
    "theorem1": _OnMesh,
    "reach": _OnMesh,
    "tube": Terrain,
}


def terrain_of(certificate: Certificate) -> Terrain:
    return _TERRAINS[certificate.rule](certificate)
