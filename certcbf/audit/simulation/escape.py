"""One step out of the set, taken again in high precision from the numbers that the file spells."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from typing import Any

import mpmath
import numpy as np

from certcbf.arrays import Floats
from certcbf.audit.simulation.motion import Motion
from certcbf.certificate.document import Certificate
from certcbf.certificate.mesh_view import mesh_view
from certcbf.expressions.tree import ARITHMETIC, SMOOTH_FUNCTIONS, evaluate

DIGITS = 100

# Relative room for rounding. A start may use the first; a successor must be clear of the second.
_JUST_INSIDE = 1e-80
_CLEARLY_OUTSIDE = 1e-40
# Past this, one more exponential would take all the memory there is.
_LARGEST = mpmath.mpf("1e10000")

_Number = Any  # an mpmath.mpf


@dataclass(frozen=True)
class Exit:
    """The state that a step ends at, and W there; None if that is not known."""

    state: tuple[float, ...]
    W: float | None
    where: str


class Confirmer:
    """A model given as a Python function can only be called with floats; the rest is precise."""

    def __init__(self, certificate: Certificate, motion: Motion) -> None:
        self._view, self._motion = mesh_view(certificate), motion
        self._fields = certificate.spelled
        corners = self._view.mesh.vertices[self._view.mesh.simplices]
        lower, upper = corners.min(axis=1), corners.max(axis=1)
        room = 1e-9 * (np.abs(lower) + np.abs(upper))
        self._lower, self._upper = lower - room, upper + room

    def confirm(self, state: Floats, disturbance: Floats) -> Exit | None:
        """Where the policy takes `state`, if that is in the set and the next state is not."""
        with mpmath.workdps(DIGITS):
            x = _precise(state)
            for simplex, weights, W in self._holders(x, _JUST_INSIDE):
                if W == 0:
                    rows = [self._fields["inputs"][u] for u in self._view.policy[simplex]]
                    u = [mpmath.fdot(weights, map(_number, column)) for column in zip(*rows)]
                    if (successor := self._step(x, u)) is None:
                        continue
                    y = [a + d for a, d in zip(successor, _precise(disturbance))]
                    heights = [W for _, _, W in self._holders(y, _CLEARLY_OUTSIDE)]
                    if 0 not in heights:
                        height = float(min(heights)) if heights else None
                        where = "off the mesh" if height is None else f"where W = {height:.6g} > 0"
                        return Exit(tuple(map(float, y)), height, where)
        return None

    def _holders(
        self, point: list[_Number], room: float
    ) -> Iterator[tuple[int, list[_Number], _Number]]:
        """Each simplex that holds a point, the weights there, and W, or 0 if it is in the set."""
        rough = np.array(point, dtype=float)
        near = ((self._lower <= rough) & (rough <= self._upper)).all(axis=1)
        for simplex in np.flatnonzero(near).tolist():
            vertices = self._view.mesh.simplices[simplex]
            rows = [[1, *map(_number, self._fields["vertices"][v])] for v in vertices]
            try:
                weights = list(mpmath.lu_solve(mpmath.matrix(rows).T, [1, *point]))
            except ZeroDivisionError:
                continue
            if min(weights) >= -room:
                values = [_number(self._fields["W"][v]) for v in vertices]
                height = mpmath.fdot(weights, values)
                yield simplex, weights, height if height > room * max(map(abs, values)) else 0

    def _step(self, x: list[_Number], u: list[_Number]) -> list[_Number] | None:
        """NaN where the model is undefined, and None if it cannot be worked out."""
        if not self._motion.trees:
            return _precise(
                self._motion.step(np.array([x], dtype=float), np.array([u], dtype=float))[0]
            )
        try:
            return evaluate(self._motion.trees, x + u, _RULES)
        except OverflowError:
            return None
        except (ValueError, ZeroDivisionError):
            return [mpmath.nan] * len(x)


def _precise(vector: Floats) -> list[_Number]:
    """Each float as its shortest decimal, which is what gets printed."""
    return [mpmath.mpf(repr(float(entry))) for entry in vector]


def _number(spelling: Fraction | int | str) -> _Number:
    exact = Fraction(spelling)
    return mpmath.mpf(exact.numerator) / exact.denominator


def _real(function: Callable[..., _Number], *arguments: _Number) -> _Number:
    value = function(*arguments)
    if not isinstance(value, mpmath.mpf) or not mpmath.isfinite(value):
        raise ValueError("the model has no real value here")
    if abs(value) > _LARGEST:
        raise OverflowError
    return value


_RULES: dict[str, Callable[..., _Number]] = {
    name: partial(_real, function)
    for name, function in {
        "number": _number,
        "pi": lambda: +mpmath.pi,
        **ARITHMETIC,
        "min": min,
        "max": max,
        **{name: getattr(mpmath, name) for name in SMOOTH_FUNCTIONS},
    }.items()
}
