"""Promises about the path between two samples, as claims for the search.

A polynomial in time is a blend of its Bézier control points, or *slices*. Each claim is convex,
so it holds at all times if it holds for each slice.
"""

from collections.abc import Iterator, Sequence
from math import comb

import numpy as np

from certcbf.arrays import Floats, Indices
from certcbf.audit.model.assumptions import Promise
from certcbf.audit.model.proofs.allowances import (
    Allowance,
    affine,
    excess_in_size,
    floats,
    shortfall_in_size,
    with_error,
)
from certcbf.audit.model.proofs.ends import allowance_of, kinks_of
from certcbf.audit.model.proofs.search import Claim
from certcbf.audit.model.taylor.bezier import control_points
from certcbf.audit.model.taylor.frames import Frame
from certcbf.audit.model.taylor.integrator import image_of
from certcbf.audit.model.taylor.rounding import lost, up
from certcbf.audit.model.taylor.systems import System

# Control points overstate a curve less if it is cut into at least so many parts.
_LEAST_PARTS = 8


def _parts(frame: Frame) -> int:
    return max(1, _LEAST_PARTS // frame.effort.substeps)


def slices(frame: Frame, path: Floats, spread: Floats, degree: int = 0) -> tuple[Floats, Floats]:
    """Those (slices, rows, terms, cells) of a substep, and its spread with their rounding."""
    degree = max(degree, path.shape[1] - 1)
    weights = control_points(-1.0, 1.0, _parts(frame), degree)[:, : path.shape[1]]
    error = lost(np.abs(path).sum(axis=(1, 2)), 6 * degree + 2)
    return np.tensordot(weights, path, (1, 1)), with_error(frame.widths(spread), error)


class Curves(Claim):
    """The path is within the envelopes, blended by Bézier's weights. Each zone has as many."""

    def __init__(self, system: System, promises: Sequence[Promise]) -> None:
        self.system = system
        parts = [list(zip(*promise.envelopes)) for promise in promises]
        self._A, self._c = (floats([part[k] for part in parts]) for k in range(2))
        self._allowed = allowance_of(promises, parts)
        self.kinks = kinks_of(self._allowed)

    def excess(self, frame: Frame, zones: Indices) -> Floats:
        gaps = [excess_in_size(frame, *parts[:3]) for parts in self._residuals(frame, zones)]
        return np.asarray(np.concatenate(gaps).max(axis=0))

    def shortfall(self, frame: Frame, zones: Indices) -> Floats:
        # Only the first slice of each part is a point of the path.
        gaps = [
            shortfall_in_size(frame, *parts[:3])[:: parts[3] + 1]
            for parts in self._residuals(frame, zones)
        ]
        return np.asarray(np.concatenate(gaps).max(axis=0))

    def _residuals(
        self, frame: Frame, zones: Indices
    ) -> Iterator[tuple[Floats, Floats, Allowance, int]]:
        points, error = affine(frame, self._A[..., zones], self._c[..., zones])
        allowed, k = self._allowed.some(zones), len(points) - 1
        degree = max(k, frame.effort.time)
        in_powers = np.array(
            [
                [comb(k, p) * comb(p, j) * (-1.0) ** (p - j) for j in range(k + 1)]
                for p in range(k + 1)
            ]
        )
        # The weights' rounding is charged on all that they multiply.
        far = np.abs(frame.cells.middle - allowed.centre) + frame.cells.radius
        sizes = np.abs(points).sum(axis=2) + np.abs(allowed.e) + (allowed.E * far).sum(axis=2)
        error = up(error.max(axis=0) + lost(sizes.sum(axis=0) * 3.0**k, 8 * degree + 8))
        for piece in image_of(frame, with_path=True).pieces:
            path, spread = slices(frame, piece.path, piece.stray, degree)
            powers = control_points(*piece.span, _parts(frame), degree)
            weights = np.maximum(powers[:, : k + 1] @ in_powers, 0)
            curve, e, E = (np.tensordot(weights, part, 1) for part in (points, *allowed[:2]))
            yield path - curve, with_error(spread, error), Allowance(e, E, allowed.centre), degree
