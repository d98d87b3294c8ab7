"""Promises about the path's distance from its chord, as a claim for the search.

Write x' = v + r, where v has a derivative. Then T²/8 max |v'| + T/2 max |r| is a sag. The proof
tries v as the rate with the parameters at their middles, and v as a constant.
"""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import reduce

import numpy as np

from certcbf.arrays import Floats, Indices
from certcbf.audit.model.assumptions import Promise
from certcbf.audit.model.proofs.allowances import (
    Allowance,
    excess,
    excess_in_size,
    shortfall,
    shortfall_in_size,
    with_error,
)
from certcbf.audit.model.proofs.ends import allowance_of, kinks_of
from certcbf.audit.model.proofs.paths import slices
from certcbf.audit.model.proofs.search import Claim
from certcbf.audit.model.symbolic import derivative, difference
from certcbf.audit.model.taylor.frames import Frame
from certcbf.audit.model.taylor.functions import RULES
from certcbf.audit.model.taylor.integrator import Image, image_of
from certcbf.audit.model.taylor.rounding import lost, up
from certcbf.audit.model.taylor.systems import System
from certcbf.expressions import tree


class Sags(Claim):
    """Each state is within 4τ(1 - τ) sags of the chord; a fast one, a sag of between its ends."""

    def __init__(self, system: System, promises: Sequence[Promise]) -> None:
        assert system.period is not None
        self.system, rates = system, system.equations
        self._allowed = allowance_of(promises, [promise.envelopes[0] for promise in promises])
        self._fast = np.array([[a in promise.fast for promise in promises] for a in rates])
        self.kinks = kinks_of(self._allowed)
        half = tree.multiply(tree.number(Fraction(1, 2)), system.period)
        eighth = tree.multiply(tree.multiply(tree.number(Fraction(1, 2)), half), half)
        nominal = system.nominal.equations
        bends = [
            reduce(tree.add, (tree.multiply(derivative(v, a), rates[a]) for a in rates))
            for v in nominal.values()
        ]
        roots = [tree.multiply(eighth, bend) for bend in bends]
        roots += [tree.multiply(half, difference(rates[a], nominal[a])) for a in rates]
        roots += [tree.multiply(half, rate) for rate in rates.values()]
        self._observe = tree.evaluator(roots, RULES)

    def excess(self, frame: Frame, zones: Indices) -> Floats:
        image, allowed = image_of(frame, with_path=True), self._allowed.some(zones)
        variables, n = frame.variables(frame.full, 1), len(self._fast)
        seen = []
        for piece in image.pieces:
            stray = up(piece.stray.sum(axis=2), len(frame.classes)).T
            variables[:n] = frame.models(piece.path, frame.full, stray)
            path, columns, spread = frame.split(self._observe(variables))
            values, spread = slices(frame, path, frame.spread(columns) + spread)
            seen.append((values, np.broadcast_to(spread, values.shape)))
        (bend, rest, rate), (bend_spread, rest_spread, rate_spread) = (
            np.split(np.concatenate(part), 3, axis=1) for part in zip(*seen)
        )
        rough = (np.abs(rest) + rest_spread).max(axis=0)
        steady = ((rate + rate_spread).max(axis=0) + (rate - rate_spread).min(axis=0)) / 2
        least = np.fmin(
            excess_in_size(frame, bend, up(bend_spread + rough), allowed).max(axis=0),
            excess_in_size(frame, rate - steady, rate_spread, allowed).max(axis=0),
        )
        fast = self._fast[:, zones]
        if fast.any():
            least = np.where(fast, np.max(list(_overshoots(frame, image, allowed)), axis=0), least)
        # The path must exist, even if it would not sag.
        return np.asarray(least + 0 * image.deviation.spread().sum(axis=(1, 2)))

    def shortfall(self, frame: Frame, zones: Indices) -> Floats:
        image, allowed = image_of(frame, with_path=True), self._allowed.some(zones)
        first, last, spread = _ends(frame, image)
        gaps = []
        for piece in image.pieces:
            share, point = sum(piece.span) / 2, piece.path[:, 0]
            doubt, profile = spread + frame.widths(piece.stray), 4 * share * (1 - share)
            away = point - first - share * (last - first)
            slow = shortfall_in_size(frame, away / profile, doubt / profile, allowed)
            fast = [
                np.minimum(
                    *(shortfall(frame, s * (point - end), doubt, allowed) for end in (first, last))
                )
                for s in (1, -1)
            ]
            gaps.append(np.where(self._fast[:, zones], np.maximum(*fast), slow))
        return np.asarray(np.max(gaps, axis=0))


def _ends(frame: Frame, image: Image) -> tuple[Floats, Floats, Floats]:
    """The path's two ends, and a spread that serves for any blend of them."""
    first, gap = frame.initial(list(frame.system.equations))
    rounding = lost((np.abs(first) + np.abs(image.polynomial)).sum(axis=1), 8)
    spread = with_error(frame.widths(image.deviation.spread()), gap + rounding)
    return first, image.polynomial, spread


def _overshoots(frame: Frame, image: Image, allowed: Allowance) -> Iterator[Floats]:
    """For each substep. The path is below the greater end if it is below any blend of the two."""
    first, last, end_spread = _ends(frame, image)
    travel = last - first
    for piece in image.pieces:
        values, spread = slices(frame, piece.path, piece.stray)
        moved = values - first
        fitted = (moved * travel).sum(axis=2) / ((travel**2).sum(axis=1) + 1e-200)
        shares = np.stack([0 * fitted, np.clip(fitted, 0, 1), 0 * fitted + 1])[:, :, :, None]
        spread = up(with_error(spread + end_spread, lost(np.abs(moved).sum(axis=2))))
        away = moved - shares * travel
        yield np.max(
            [excess(frame, s * away, spread, allowed).min(axis=0) for s in (1, -1)], (0, 1)
        )
