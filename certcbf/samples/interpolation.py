"""Successors that one bound derives from one pool of samples, as docs/format.md defines them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from certcbf.arrays import Floats, Indices, Mask
from certcbf.dynamics import Bound, Uncertainty
from certcbf.samples.interpolation_bases import BasisSearch, spanning

# Floats stand for decimals and are added up in floats; this covers both, relative to their size.
_ROUNDING = 2.0**-48
_MOST_DOUBT_IN_WEIGHTS = 1e-3
# As a share of the state set: no mesh is fine enough to gain from an error below this.
_NEGLIGIBLE = 1e-7
_NEAR_SPACINGS = 2.0


@dataclass(frozen=True, eq=False)
class Derived:
    """`points` and `widths` (count, n), `radius` (count,), and `sources` (count, 1 or d + 1).

    The widths also cover the gap between `points` and the exact successors.
    """

    points: Floats
    widths: Floats
    radius: Floats
    sources: Indices


class Interpolator:
    """Derives from the pool `z` (count, d) -> `y` (count, n); `extent` (d,) is the sets' size."""

    def __init__(self, z: Floats, y: Floats, bound: Bound, noise: Uncertainty, extent: Floats):
        n = y.shape[1]
        self._z, self._y, self._bound, self._extent = z, y, bound, extent
        self._noise_widths = np.zeros(n) + (noise if np.ndim(noise) else 0.0)
        self._noise_radius = 0.0 if np.ndim(noise) else float(noise)
        self._centre = (z.min(axis=0) + z.max(axis=0)) / 2
        self._search: BasisSearch | None = None
        self._tree: KDTree[None, None] | None = None
        if bound.kind == "hessian":
            self._search = self._basis_search()
            return
        self._scale = np.ones(len(extent))
        if bound.kind == "jacobian":
            spread = (1 / extent[:n]) @ (bound.value[1] - bound.value[0]) * extent
            self._scale = np.maximum(spread, 1e-6 * spread.max() + 1e-12) / extent
        self._tree = KDTree((z - self._centre) * self._scale, balanced_tree=False)

    @property
    def usable(self) -> bool:
        """False if the bound needs samples in general position and the pool has none."""
        return self._search is not None or self._tree is not None

    def derive(self, targets: Floats) -> Derived:
        """The successors at `targets` (count, d), each from the samples that suit it best."""
        if self._search is not None:
            return self._blend(targets, self._search.find((targets - self._centre) / self._extent))
        assert self._tree is not None
        # The sizes of weights sum to 1 or more, so here no blend beats its best sample.
        norm = 1 if self._bound.kind == "jacobian" else 2
        nearest = self._tree.query((targets - self._centre) * self._scale, p=norm)[1]
        return self._shift(targets, np.asarray(nearest))

    def is_near(self, targets: Floats) -> Mask:
        """Which targets have a sample within a few spacings, were the samples spread evenly."""
        reach = _NEAR_SPACINGS * len(self._z) ** (-1 / len(self._extent))
        distance = self._even_tree.query(targets / self._extent, distance_upper_bound=reach)[0]
        return np.asarray(np.isfinite(distance))

    @cached_property
    def _even_tree(self) -> "KDTree[None, None]":
        return KDTree(self._z / self._extent, balanced_tree=False)

    def _basis_search(self) -> BasisSearch | None:
        extent, states = self._extent, self._extent[: self._y.shape[1]]
        points = (self._z - self._centre) / extent
        start = spanning(points)
        if start is None:
            return None
        bending = np.tensordot(1 / states, self._bound.value, 1) * np.outer(extent, extent)
        # abs(δ_a δ_b) <= (δ_a² + δ_b²)/2 spreads the cross terms over the axes.
        curvature = (bending.sum(axis=0) + bending.sum(axis=1)) / 4
        floor = float(((self._noise_widths + self._noise_radius) / states).sum()) + _NEGLIGIBLE
        return BasisSearch(points, np.maximum(curvature, floor / 20), floor, start)

    def _shift(self, targets: Floats, nearest: Indices) -> Derived:
        offsets, points = self._z[nearest] - targets, self._y[nearest]
        doubt = _ROUNDING * (np.abs(targets) + np.abs(offsets))
        widths = self._noise_widths + _ROUNDING * np.abs(points)
        radius = np.full(len(targets), self._noise_radius)
        if self._bound.kind == "lipschitz":
            radius += self._bound.value * np.linalg.norm(np.abs(offsets) + doubt, axis=1)
        else:
            lower, upper = self._bound.value
            points = points - offsets @ (lower + upper).T / 2
            widths += np.abs(offsets) @ (upper - lower).T / 2
            widths += doubt @ (np.abs(lower) + np.abs(upper)).T
        return _rounded_up(points, widths, radius, nearest[:, None])

    def _blend(self, targets: Floats, bases: Indices) -> Derived:
        offsets = self._z[bases] - targets[:, None]
        blur = _ROUNDING * (np.abs(targets) + np.abs(offsets).max(axis=1))
        weights, doubt = _weights(offsets / self._extent, blur / self._extent)
        first = self._y[bases[:, 0]]
        rises = self._y[bases] - first[:, None]
        points = first + np.einsum("ck,ckn->cn", weights, rises)
        points[doubt.sum(axis=1) > _MOST_DOUBT_IN_WEIGHTS] = np.nan

        size, far = np.abs(weights) + doubt, np.abs(offsets) + blur[:, None]
        gain = size.sum(axis=1)
        moments = ((far * size[..., None]).mT @ far).reshape(len(targets), -1)
        widths = moments @ self._bound.value.reshape(first.shape[1], -1).T / 2
        widths += gain[:, None] * (self._noise_widths + _ROUNDING * np.abs(first))
        widths += np.einsum("ck,ckn->cn", doubt + _ROUNDING * size, np.abs(rises))
        return _rounded_up(points, widths, gain * self._noise_radius, bases)


def _weights(offsets: Floats, blur: Floats) -> tuple[Floats, Floats]:
    """The affine weights (count, d + 1), and how far the exact ones can be from them."""
    corners = np.concatenate([offsets, np.ones((*offsets.shape[:2], 1))], axis=2)
    inverse = np.linalg.inv(corners)
    weights = inverse[:, -1]
    residual = np.einsum("ck,cka->ca", weights, corners)
    residual[:, -1] -= 1
    blur = np.column_stack([blur, np.full(len(blur), _ROUNDING)])
    residual = np.abs(residual) + blur * np.abs(weights).sum(axis=1, keepdims=True)
    return weights, 2 * np.einsum("ca,cak->ck", residual, np.abs(inverse))


def _rounded_up(points: Floats, widths: Floats, radius: Floats, sources: Indices) -> Derived:
    # The checker rounds to multiples of 1e-24, a few times over.
    return Derived(points, widths * (1 + 1e-12) + 1e-23, radius * (1 + 1e-12) + 1e-23, sources)
