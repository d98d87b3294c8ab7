"""Proving a claim on many zones at once, by halving cells and raising the effort."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, cycle
from typing import NamedTuple

import numpy as np

from certcbf.arrays import Floats, Indices, Mask
from certcbf.audit.model.taylor.cells import Cells, Effort, cells_between
from certcbf.audit.model.taylor.effort import chunks, finer_in_time, first_effort, work_of
from certcbf.audit.model.taylor.frames import Frame
from certcbf.audit.model.taylor.systems import System

_MOST_WORK = 4e10
_MOST_CELLS = 500_000
_MOST_ROUNDS = 80
_MOST_DEGREE, _MOST_TERMS = 5, 5000
_MOST_TIME_REFINEMENTS = 6
# From so many variables on, a higher degree gains more than halving.
_MANY_VARIABLES = 4
_PROBES = 96


class Claim(ABC):
    """Inequalities, one a row, on each of several zones."""

    system: System
    # (d, zones): where the allowance has a kink, and else NaN.
    kinks: Floats | None = None
    # The states and inputs on which nothing depends.
    unused: Sequence[int] = ()

    @abstractmethod
    def excess(self, frame: Frame, zones: Indices) -> Floats:
        """(rows, cells): not above 0 only if the row holds on the cell."""

    @abstractmethod
    def shortfall(self, frame: Frame, zones: Indices) -> Floats:
        """(rows, cells): above 0 only if the row fails on all of the cell."""


class Doubt(NamedTuple):
    """The claim is not proved at the `point`. With `parameters`, from -1 to 1, it is false."""

    zone: int
    row: int | None
    point: Floats
    parameters: Floats | None = None


class Search:
    """Zones are boxes (zones, d). If there are `inputs` (count, m), only those count."""

    def __init__(self, claim: Claim, lower: Floats, upper: Floats, inputs: Floats | None) -> None:
        self._claim, self._inputs = claim, inputs
        self._lower, self._upper, self._zones = lower, upper, np.arange(len(lower))
        self._scale = np.maximum(upper.max(axis=0) - lower.min(axis=0), 1e-300)
        self._rng, self._work = np.random.default_rng(0), 0.0

    def doubts(self, tick: Callable[[], None]) -> Iterator[Doubt]:
        """None if the claim is proved. Unless one is refuted, each open zone has one."""
        self._shrink_to_inputs()
        if not len(self._zones):
            return
        system = self._claim.system
        effort = first_effort(system, cells_between(self._lower, self._upper), degree=2)
        graded = self._claim.kinks is not None and bool(np.isfinite(self._claim.kinks).any())
        effort = effort._replace(graded=graded)
        first = effort.substeps
        limit = first * 2**_MOST_TIME_REFINEMENTS * (system.period is not None)
        frame = Frame(system, self._cells(), effort)
        curved = [a for a in frame.curved if a < system.width]
        plan = _plan(len(curved))
        for _ in range(_MOST_ROUNDS):
            excess = self._excess(self._cells(), self._zones, effort, tick)
            worst = excess.max(axis=0)
            self._keep(failed := ~(worst <= 0))
            if not failed.any():
                return
            found = list(self._probe(worst[failed], effort, tick))
            if final := [d for d in found if d.parameters is not None or effort.substeps >= limit]:
                yield from final
                self._keep(~np.isin(self._zones, [doubt.zone for doubt in final]))
                if not len(self._zones) or final[0].parameters is not None:
                    return
            elif self._work > _MOST_WORK or failed.sum() > _MOST_CELLS:
                break
            elif found:
                # Halving cannot mend what fails at a single point.
                effort = finer_in_time(effort)
                if system.parameters and effort.substeps >= first * 4 ** (effort.degree - 1):
                    effort = self._raised(effort)
            else:
                effort = self._advance(plan, effort, limit, curved)
        for zone, k in zip(*np.unique(self._zones, return_index=True)):
            yield Doubt(int(zone), None, self._lower[k] / 2 + self._upper[k] / 2)

    def _advance(
        self, plan: Iterator[str], effort: Effort, limit: int, curved: list[int]
    ) -> Effort:
        for action in plan:
            if action == "degree" and (higher := self._raised(effort)) != effort:
                return higher
            if action == "time" and effort.substeps * 16 < limit:
                return finer_in_time(effort)
            if action == "halve":
                break
        # A few cells take as long as a hundred.
        for _ in range(max(1, len(curved)) * 2):
            self._halve(curved)
            if len(self._zones) > 128 or len(curved) > 2 * _MANY_VARIABLES:
                break
        return effort

    def _raised(self, effort: Effort) -> Effort:
        degree = min(effort.degree + 1, _MOST_DEGREE)
        higher = effort._replace(degree=degree, time=max(effort.time, degree + 2))
        frame = Frame(self._claim.system, self._cells(), higher)
        return higher if len(frame.terms) <= _MOST_TERMS else effort

    def _excess(
        self, cells: Cells, zones: Indices, effort: Effort, tick: Callable[[], None]
    ) -> Floats:
        """Each row may be proved with the parameters taken either way."""
        excess = self._measure(self._claim.excess, cells, zones, effort, tick)
        failed = ~(excess <= 0).all(axis=0)
        if self._claim.system.parameters and failed.any():
            centred = effort._replace(centred=True)
            again = self._measure(
                self._claim.excess, cells.some(failed), zones[failed], centred, tick
            )
            excess[:, failed] = np.fmin(excess[:, failed], again)
        return excess

    def _measure(
        self,
        test: Callable[[Frame, Indices], Floats],
        cells: Cells,
        zones: Indices,
        effort: Effort,
        tick: Callable[[], None],
    ) -> Floats:
        results = []
        for part, frame in chunks(self._claim.system, cells, effort):
            tick()
            self._work += work_of(frame)
            results.append(test(frame, zones[part]))
        return np.concatenate(results, axis=1)

    def _cells(self) -> Cells:
        """One that holds a kink is centred on it."""
        cells = cells_between(self._lower, self._upper)
        cells.radius[list(self._claim.unused)] = 0
        kinks = self._kinks().T
        moved = np.isfinite(kinks)
        radius = (cells.radius + np.abs(kinks - cells.middle)) * (1 + 1e-15)
        return Cells(np.where(moved, kinks, cells.middle), np.where(moved, radius, cells.radius))

    def _kinks(self) -> Floats:
        if self._claim.kinks is None:
            return np.full(self._lower.shape, np.nan)
        kinks = self._claim.kinks[:, self._zones].T
        return np.where((self._lower < kinks) & (kinks < self._upper), kinks, np.nan)

    def _keep(self, mask: Mask) -> None:
        self._lower, self._upper = self._lower[mask], self._upper[mask]
        self._zones = self._zones[mask]

    def _halve(self, curved: list[int]) -> None:
        lower, upper, kinks = self._lower, self._upper, self._kinks()
        weights = np.where(np.isin(np.arange(lower.shape[1]), curved), 1, 1 / 16)
        if self._inputs is not None:
            weights[len(weights) - self._inputs.shape[1] :] = 2
        weights[list(self._claim.unused)] = 0
        at = np.arange(len(lower)), ((upper - lower) / self._scale * weights).argmax(axis=1)
        first, second = upper.copy(), lower.copy()
        first[at] = second[at] = np.where(np.isnan(kinks), lower / 2 + upper / 2, kinks)[at]
        self._lower, self._upper = np.vstack([lower, second]), np.vstack([first, upper])
        self._zones = np.tile(self._zones, 2)
        self._shrink_to_inputs()

    def _shrink_to_inputs(self) -> None:
        if self._inputs is not None and (m := self._inputs.shape[1]):
            ends = np.hstack([self._lower[:, -m:], self._upper[:, -m:]])
            boxes, which = np.unique(ends, axis=0, return_inverse=True)
            for box in boxes:
                inside = self._inputs_between(box[:m], box[m:])
                box[:] = *inside.min(axis=0, initial=np.inf), *inside.max(axis=0, initial=-np.inf)
            self._lower, self._upper = self._lower.copy(), self._upper.copy()
            self._lower[:, -m:], self._upper[:, -m:] = np.hsplit(boxes[which.ravel()], 2)
        self._keep(np.asarray((self._lower <= self._upper).all(axis=1)))

    def _inputs_between(self, lower: Floats, upper: Floats) -> Floats:
        assert self._inputs is not None
        return self._inputs[((lower <= self._inputs) & (self._inputs <= upper)).all(axis=1)]

    def _probe(self, worst: Floats, effort: Effort, tick: Callable[[], None]) -> Iterator[Doubt]:
        """Points of the worst cells at which the claim is not proved; refuted ones first."""
        claim, rng = self._claim, self._rng
        chosen = np.resize(np.argsort(-np.nan_to_num(worst, nan=np.inf)), _PROBES)
        lower, upper, zones = self._lower[chosen], self._upper[chosen], self._zones[chosen]
        points = np.where(rng.random(lower.shape) < 0.5, lower, upper)
        points[::3] = (lower / 2 + upper / 2)[::3]
        if self._inputs is not None and (m := self._inputs.shape[1]):
            for point, low, high in zip(points, lower, upper):
                point[-m:] = rng.choice(self._inputs_between(low[-m:], high[-m:]))
        excess = self._excess(cells_between(points, points), zones, effort, tick)
        failed = np.flatnonzero(~(excess.max(axis=0) <= 0))
        if not len(failed):
            return
        tried = np.resize(failed, 4 * _PROBES)
        held = rng.choice([-1.0, 1.0], (claim.system.parameters, len(tried)))
        cells = cells_between(points[tried], points[tried])._replace(parameters=held)
        gaps = np.nan_to_num(self._measure(claim.shortfall, cells, zones[tried], effort, tick))
        found: dict[int, Doubt] = {}
        for k in np.argsort(-gaps.max(axis=0), kind="stable").tolist():
            zone, false = int(zones[tried[k]]), gaps[:, k].max() > 0
            row = int(gaps[:, k].argmax() if false else excess[:, tried[k]].argmax())
            found.setdefault(
                zone, Doubt(zone, row, points[tried[k]], held[:, k] if false else None)
            )
        yield from found.values()


def _plan(variables: int) -> Iterator[str]:
    first: Sequence[str] = ("degree", "time", "time", "degree", "time", "degree")
    halvings = ["halve"] * (variables + 1)
    later = cycle([*halvings, "degree", *halvings, "time"])
    return chain(first if variables >= _MANY_VARIABLES else ("halve", "degree"), later)
