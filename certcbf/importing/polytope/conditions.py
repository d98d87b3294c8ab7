"""What must hold on the polytope for it to be safe, each judged exactly."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog

from certcbf.errors import InputError
from certcbf.importing.polytope.loop import Loop
from certcbf.importing.polytope.rationals import ONE, ZERO, Rational, Rationals, rationals, rounded
from certcbf.importing.polytope.support import Polytope, Support


@dataclass(frozen=True, eq=False)
class Condition:
    """`slope · (x, u) + constant <= 0` with `u = K x`, which is hardest at `support`."""

    slope: Rationals
    constant: Rational
    support: Support

    @property
    def excess(self) -> Rational:
        return self.support.value + self.constant


class Conditions:
    """A loop's polytope, measured.

    `reach` (2, n + m) bounds `(x, u)` on it, and it holds the box `centre ± room`. `faces` say that
    the next state meets each row. `limits` has one for each finite limit, by its entry of `(x, u)`
    and its end, which is 0 for the lower.
    """

    def __init__(self, loop: Loop) -> None:
        self.loop, self._polytope = loop, Polytope(loop.H, loop.h)
        self._supports: dict[tuple[Rational, ...], Support] = {}
        units = np.where(np.eye(loop.limits.shape[1]), ONE, ZERO)
        self.reach = np.array(
            [[sign * self.now(sign * unit, ZERO).excess for unit in units] for sign in (-1, 1)]
        )
        self.centre, self.room = _inner_box(loop, self.reach[:, : len(loop.A)])
        self.depths = loop.h - loop.H @ self.centre
        self.faces = [self.next(row, -limit) for row, limit in zip(loop.H, loop.h)]
        self.limits = {
            (entry, end): self.now(sign * unit, -sign * rationals(limit).item())
            for end, sign in enumerate((-1, 1))
            for entry, (unit, limit) in enumerate(zip(units, loop.limits[end]))
            if np.isfinite(limit)
        }

    @property
    def hold(self) -> bool:
        return all(one.excess <= 0 for one in (*self.faces, *self.limits.values()))

    def now(self, slope: Rationals, constant: Rational) -> Condition:
        n = len(self.loop.A)
        closed = slope[:n] + slope[n:] @ self.loop.K
        if (key := tuple(closed)) not in self._supports:
            self._supports[key] = self._polytope.support(closed)
        return Condition(slope, constant, self._supports[key])

    def next(self, slope: Rationals, constant: Rational) -> Condition:
        """That `slope · x+ + constant <= 0`, under the worst disturbance."""
        loop = self.loop
        pushed = slope @ (loop.offset + loop.drift) + np.abs(slope) @ loop.spread
        return self.now(slope @ np.hstack([loop.A, loop.B]), constant + pushed)

    def scales(self) -> list[Rational]:
        """For `faces` and then `limits`: how far the set's edge is from its centre, that way."""
        limits = (one.support.weights.items() for one in self.limits.values())
        spans = [*self.depths, *(sum(w * self.depths[i] for i, w in one) for one in limits)]
        return [span or ONE for span in spans]


def _inner_box(loop: Loop, bounds: Rationals) -> tuple[Rationals, Rationals]:
    """The centre and half-widths of the largest box in the set that is shaped like `bounds`."""
    middle, half = (bounds[1] + bounds[0]) / 2, (bounds[1] - bounds[0]) / 2
    widths = np.abs(loop.H) @ half
    real = widths > 0
    H, h, widths = loop.H[real], loop.h[real], widths[real]
    if min(half) > 0:
        rows = np.column_stack([H * half, widths]) / widths[:, None]
        # No real limit is beyond 1 here, and the solver takes a huge one for infinite.
        limits = np.minimum((h - H @ middle) / widths, 3 * ONE).astype(float)
        cost = np.append(np.zeros(len(half)), -1)
        best = linprog(cost, rows.astype(float), limits, bounds=(-1, 1)).x
        if best is not None:
            centre = rationals((middle + half * rationals(best[:-1].round(12))).astype(float))
            if (share := min((h - H @ centre) / widths)) > 0:
                return centre, np.array([rounded(share * side, 4) for side in half])
    raise InputError("the polytope H x <= h has no volume, or too little to find a box in it")
