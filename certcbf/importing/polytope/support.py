"""The most that a linear function is on a polytope, exactly.

A maximal invariant set maps faces onto faces, so whether it holds is decided in digits that a
solver in floating point does not have. This is the dual simplex method on rationals. Floats only
choose among the pivots that are allowed.
"""

from dataclasses import dataclass
from itertools import count

import numpy as np
from flint import fmpq, fmpq_mat

from certcbf.errors import InputError
from certcbf.importing.polytope.rationals import ONE, ZERO, Rational, Rationals

# How far away the rows are that stand in for real ones until the method has found those.
_FAR = fmpq(10) ** 120
_GREEDY_PIVOTS_PER_STATE = 50


@dataclass(frozen=True, eq=False)
class Support:
    """The function is `value` at `vertex`, and is the sum of `weights[i]` times row `i` of H."""

    value: Rational
    vertex: Rationals
    weights: dict[int, Rational]


class Polytope:
    """The states with `H x <= h`. `support` raises InputError if it is empty or unbounded."""

    def __init__(self, H: Rationals, h: Rationals) -> None:
        self.H, self.h = H, h
        self._rows = fmpq_mat(np.column_stack([H, -h]).tolist())
        floats = np.column_stack([H, -h]).astype(float)
        lengths = np.abs(floats[:, :-1]).max(axis=1, keepdims=True)
        self._floats = floats / np.where(lengths > 0, lengths, 1)
        self._bases: list[list[int]] = []
        self._vertices = np.empty((0, H.shape[1]))

    def support(self, slope: Rationals) -> Support:
        n = len(slope)
        basis, rows, limits = self._start(slope)
        for pivots in count():
            inverse = fmpq_mat(rows).inv()
            vertex = (inverse * fmpq_mat(n, 1, limits)).entries()
            weights = (fmpq_mat([slope.tolist()]) * inverse).entries()
            broken = self._broken_row(vertex, greedy=pivots < _GREEDY_PIVOTS_PER_STATE * n)
            if broken is None:
                break
            row = self.H[broken].tolist()
            shares = (fmpq_mat([row]) * inverse).entries()
            ratios = [(weights[k] / shares[k], basis[k], k) for k in range(n) if shares[k] > 0]
            if not ratios:
                raise InputError("no state meets H x <= h: the polytope is empty")
            k = min(ratios)[2]
            basis[k], rows[k], limits[k] = broken, row, self.h[broken]
        if min(basis) < 0:
            raise InputError(
                "the polytope H x <= h is unbounded; if the limits on the states are meant to "
                "be part of it, add them to H and h"
            )
        point = np.array(vertex, dtype=object)
        self._bases.append(basis)
        self._vertices = np.vstack([self._vertices, point.astype(float)])
        return Support(slope @ point, point, {i: w for i, w in zip(basis, weights) if w})

    def _start(self, slope: Rationals) -> tuple[list[int], list[list[Rational]], list[Rational]]:
        """The best vertex so far, with a far row, numbered below 0, for each negative weight."""
        n = len(slope)
        if self._bases:
            basis = self._bases[(self._vertices @ slope.astype(float)).argmax()].copy()
            rows, limits = self.H[basis].tolist(), self.h[basis].tolist()
        else:
            basis = [-1 - k for k in range(n)]
            rows, limits = np.where(np.eye(n), ONE, ZERO).tolist(), [_FAR] * n
        for k, weight in enumerate((fmpq_mat([slope.tolist()]) * fmpq_mat(rows).inv()).entries()):
            if weight < 0:
                basis[k], rows[k], limits[k] = -1 - k, [-entry for entry in rows[k]], _FAR
        return basis, rows, limits

    def _broken_row(self, point: list[Rational], greedy: bool) -> int | None:
        """The worst one or else the first, with which the method cannot cycle."""
        size = max(ONE, *map(abs, point))
        if greedy:
            worst = int((self._floats @ [float(x / size) for x in (*point, ONE)]).argmax())
            if self.H[worst] @ np.array(point) > self.h[worst]:
                return worst
        excesses = (self._rows * fmpq_mat(len(point) + 1, 1, [*point, ONE])).entries()
        return next((row for row, excess in enumerate(excesses) if excess > 0), None)
