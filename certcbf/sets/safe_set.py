"""A valid certificate as a set to test states against, and as a filter for any controller."""

import math
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from certcbf.arrays import Floats, Mask
from certcbf.certificate.document import Certificate, as_certificate
from certcbf.errors import InputError
from certcbf.files import PathLike
from certcbf.geometry import Box
from certcbf.sets.boundary import Rim
from certcbf.sets.enclosure import Encloser
from certcbf.sets.input_search import Prover
from certcbf.sets.point_location import Locator, Place
from certcbf.sets.smoothness import Bounds


class OutsideSafeSetError(ValueError):
    """The certificate says nothing of this `state`, so no input can be called safe there."""

    def __init__(self, message: str, state: Floats | None = None) -> None:
        super().__init__(message)
        self.state = state


class SafeSet:
    """The set S = {x on the mesh : W(x) <= 0} of a valid certificate, and inputs that stay in it.

    States have shape (..., n) and inputs (..., m). The guarantee rests on
    `certificate.report.assumptions`, and covers the sampling instants, not the time between them.
    """

    def __init__(self, certificate: Certificate | PathLike) -> None:
        """From a certificate or its file. Raises `InputError` unless the checker finds it valid."""
        self._certificate = certificate = _require_valid(certificate)
        self._locator = Locator(certificate)
        self._bounds = Bounds(certificate)
        self._encloser = Encloser(certificate, self._locator.rounding.weight)
        self._rim = Rim(certificate.mesh, certificate.W, certificate.disturbance)
        self._n, self._m = certificate.mesh.dimension, certificate.inputs.shape[1]
        allowed = certificate.input_set
        ends = [allowed.lower, allowed.upper] if isinstance(allowed, Box) else allowed.values
        # From farther away than this, rounding would make all inputs seem equally near.
        self._farthest = 1e6 * float(np.abs(ends).max(initial=0))

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read and check a file: the same as `SafeSet(path)`."""
        return cls(path)

    @property
    def certificate(self) -> Certificate:
        """What was loaded; its `report` states the claim and the assumptions."""
        return self._certificate

    def W(self, x: ArrayLike) -> Floats:
        """The barrier function, with shape (...): infinite off the mesh, and exact in its sign."""
        states = _vectors(x, self._n, "x")
        if states.ndim == 1:
            return np.array(self._locator.find(states.tolist()).W)[()]
        values = self._locator.find_all(states.reshape(-1, self._n), settle=False)[2]
        return values.reshape(states.shape[:-1])

    def contains(self, x: ArrayLike) -> Mask:
        """Whether each state is in the set, its rim included, with shape (...)."""
        return self.W(x) <= 0

    def input(self, x: ArrayLike) -> Floats:
        """The certificate's own input for each state. Raises `OutsideSafeSetError`."""
        states = _vectors(x, self._n, "x")
        if states.ndim == 1:
            return np.array(self._policy(states, self._inside(states)))
        rows = states.reshape(-1, self._n)
        simplex, weights, values = self._locator.find_all(rows, settle=True)
        if (values > 0).any():
            self._inside(rows[np.argmax(values > 0)])
        chosen = self._certificate.inputs[self._certificate.policy[simplex]]
        return _blend(weights, chosen).reshape(*states.shape[:-1], self._m)

    def filter(self, x: ArrayLike, u_nominal: ArrayLike) -> Floats:
        """`u_nominal` if it is proved to lead back into the set, else the nearest input that is.

        Raises `OutsideSafeSetError` for a state outside the set.
        """
        states, inputs = _vectors(x, self._n, "x"), _vectors(u_nominal, self._m, "u_nominal")
        if states.ndim == inputs.ndim == 1:
            return self._filter(states, inputs)
        try:
            shape = np.broadcast_shapes(states.shape[:-1], inputs.shape[:-1])
        except ValueError:
            raise InputError(
                f"x has shape {states.shape} and u_nominal {inputs.shape}, which do not pair up"
            ) from None
        states = np.broadcast_to(states, (*shape, self._n))
        result = np.broadcast_to(inputs, (*shape, self._m)).copy()
        for row in np.ndindex(shape):
            result[row] = self._filter(states[row], result[row])
        return result

    def _filter(self, x: Floats, nominal: Floats) -> Floats:
        place = self._inside(x)
        sizes = [abs(value) for value in nominal.tolist()]
        if not all(map(math.isfinite, sizes)):
            raise InputError(f"u_nominal must be finite, not {nominal.tolist()}")
        if max(sizes, default=0) > self._farthest:
            nominal = nominal / max(sizes) * self._farthest
        bounds, joint = self._bounds.at(place.simplex)
        listed = self._encloser.listed(x, place, bounds)
        prover = Prover(self._locator, self._rim, self._encloser, listed)
        if joint is None:
            return np.array(prover.nearest_listed(nominal.tolist(), self._policy(x, place)))
        return np.array(prover.nearest(joint, nominal.tolist(), lambda: self._policy(x, place)))

    def _inside(self, x: Floats) -> Place:
        place = self._locator.find(x.tolist())
        if place.W > 0:
            named = zip(self._certificate.state_names, x.tolist())
            state = ", ".join(f"{name!r} = {value!r}" for name, value in named)
            reason = "it is off the mesh" if place.simplex < 0 else f"W = {place.W:.3g} > 0"
            message = f"the state {state} is outside the safe set: {reason}"
            raise OutsideSafeSetError(message, x.copy())
        return place

    def _policy(self, x: Floats, place: Place) -> list[float]:
        place = self._locator.settle(x.tolist(), place)
        names = self._certificate.policy[place.simplex].tolist()
        inputs = self._certificate.inputs
        if len(set(names)) == 1:
            return list(inputs[names[0]].tolist())
        return list(_blend(np.array([place.weights]), inputs[None, names])[0].tolist())


def _require_valid(source: Certificate | PathLike) -> Certificate:
    """The certificate, or the one in this file, if the checker finds it valid."""
    certificate = as_certificate(source)
    report = certificate.report
    if not report.valid:
        where = "the certificate" if source is certificate else source
        reason = f": {report.failures[0]}" if report.failures else ""
        raise InputError(f"{where} is {report.verdict}, so it proves no safe set{reason}")
    return certificate


def _blend(weights: Floats, chosen: Floats) -> Floats:
    """Of `chosen` (P, n + 1, m). Clipping keeps rounding from leaving the input set."""
    blend = np.einsum("pj,pjm->pm", weights, chosen)
    return np.asarray(np.clip(blend, chosen.min(axis=1), chosen.max(axis=1)))


def _vectors(values: ArrayLike, length: int, name: str) -> Floats:
    """With shape (..., length). A bare number will do for a vector of one."""
    try:
        given = np.asarray(values)
        array = given.astype(float, casting="same_kind", copy=False)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of real numbers") from None
    if array.ndim == 0 and length == 1:
        return array.reshape(1)
    if array.shape[-1:] != (length,):
        raise InputError(f"{name} must have shape (..., {length}), not {array.shape}")
    return array
