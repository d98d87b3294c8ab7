"""Membership, the policy and the safety filter on a mesh."""

import numpy as np

from certcbf.arrays import Floats
from certcbf.certificate.document import Certificate
from certcbf.certificate.mesh_view import mesh_view
from certcbf.sets.invariant_set import Controller
from certcbf.sets.on_mesh.boundary import Rim
from certcbf.sets.on_mesh.enclosure import Encloser
from certcbf.sets.on_mesh.input_search import Prover
from certcbf.sets.on_mesh.point_location import Locator, Place
from certcbf.sets.on_mesh.smoothness import Bounds


class MeshController(Controller):
    """W is infinite off the mesh, and exact in its sign."""

    def __init__(self, certificate: Certificate) -> None:
        self.certificate = certificate
        self._view = view = mesh_view(certificate)
        self._locator = Locator(certificate)
        self._bounds = Bounds(certificate)
        self._encloser = Encloser(certificate, self._locator.rounding.weight)
        self._rim = Rim(view.mesh, view.W, certificate.disturbance)

    def W(self, x: Floats) -> Floats:
        if x.ndim == 1:
            return np.array(self._locator.find(x.tolist()).W)
        return self._locator.find_all(x, settle=False)[2]

    def input(self, x: Floats) -> Floats:
        if x.ndim == 1:
            return np.array(self._policy(x, self._inside(x)))
        simplex, weights, values = self._locator.find_all(x, settle=True)
        if (values > 0).any():
            self._inside(x[np.argmax(values > 0)])
        return _blend(weights, self._view.inputs[self._view.policy[simplex]])

    def filter(self, x: Floats, nominal: Floats) -> Floats:
        place = self._inside(x)
        bounds, joint = self._bounds.at(place.simplex)
        listed = self._encloser.listed(x, place, bounds)
        prover = Prover(self._locator, self._rim, self._encloser, listed)
        if joint is None:
            return np.array(prover.nearest_listed(nominal.tolist(), self._policy(x, place)))
        return np.array(prover.nearest(joint, nominal.tolist(), lambda: self._policy(x, place)))

    def _inside(self, x: Floats) -> Place:
        place = self._locator.find(x.tolist())
        if place.W > 0:
            reason = "it is off the mesh" if place.simplex < 0 else f"W = {place.W:.3g} > 0"
            raise self.outside(x, reason)
        return place

    def _policy(self, x: Floats, place: Place) -> list[float]:
        place = self._locator.settle(x.tolist(), place)
        names = self._view.policy[place.simplex].tolist()
        inputs = self._view.inputs
        if len(set(names)) == 1:
            return list(inputs[names[0]].tolist())
        return list(_blend(np.array([place.weights]), inputs[None, names])[0].tolist())


def _blend(weights: Floats, chosen: Floats) -> Floats:
    """Of `chosen` (P, n + 1, m). Clipping keeps rounding from leaving the input set."""
    blend = np.einsum("pj,pjm->pm", weights, chosen)
    return np.asarray(np.clip(blend, chosen.min(axis=1), chosen.max(axis=1)))
