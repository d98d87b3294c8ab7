"""Shape a set, halve the edges that hold it back, and repeat; prove it now and then."""

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from certcbf.arrays import Floats, Indices, Mask
from certcbf.learning.reach.attempt import Attempt
from certcbf.learning.reach.cushion import more_cushion
from certcbf.learning.reach.influence import influence
from certcbf.learning.reach.proof import ReachCandidate
from certcbf.learning.reach.refinement import Gains, stretch_across
from certcbf.learning.reach.setting import Setting
from certcbf.learning.reach.start import uncovered
from certcbf.learning.reach.sweep import RUINOUS, prove
from certcbf.learning.rule import Outcome
from certcbf.progress import Progress
from certcbf.samples.sampler import Sampler

_GROWTH = 0.6
_LEAST_GROWTH = 0.1
_CAREFUL_GROWTH = 0.25
# A set is proved whenever the mesh has grown this much, so that a run that is stopped keeps one.
_PROOF_GROWTH = 6.0
# Of the set: if more than this is missing, the mesh may outgrow its budget.
_POOR = 0.05
# Of a doubtful simplex's volume: what halving it is expected to win.
_DOUBT = 0.03
# Of the box: hope that is smaller than this is given up.
_NEGLIGIBLE = 1e-5
# It is given up too if, past this share of the budget, three meshes have won under so much.
_PATIENCE = 0.25
_IDLE = 0.02
_MOST_ROUNDS = 80
# A proof that unravels is given up for one on a finer mesh. Each time, a thicker cushion takes this
# share of the set.
_CUSHIONS = (0.02, 0.03, 0.1)
_TROUBLED_GROWTH = 0.25


@dataclass(frozen=True)
class Budget:
    """The mesh grows to `simplices`, or until about `tolerance` of the volume is left to win.

    While much is missing it may grow on, to `most` simplices. `samples` limits those of `sampler`.
    Unless it `may_cut`, not even a notch adds a vertex.
    """

    simplices: int
    most: int
    tolerance: float
    samples: tuple[int, Sampler] | None = None
    may_cut: bool = True


@dataclass(frozen=True, eq=False)
class Result:
    """The `best` set that holds `start`, the `last` attempt, and the set that it proved, if any."""

    best: ReachCandidate | None
    last: Attempt
    proved: ReachCandidate | None


def grow(setting: Setting, budget: Budget, progress: Progress) -> Generator[Outcome, None, Result]:
    """Yields each set that is larger than all before it."""
    best, attempt, proved_at, volumes = None, None, 0, [0.0]
    # Where the last proof went badly, how many more meshes will see to it, and how often that was.
    trouble, chase, retries = np.zeros(len(setting.floor)), 0, 0
    for rounds_left in range(_MOST_ROUNDS, -1, -1):
        if not rounds_left % 4:
            setting.motion.test()
        count, found, missing = len(setting.mesh.simplices), None, np.inf
        hopeful = budget.most > 0 and not retries and not _is_idle(volumes, count, budget)
        attempt = Attempt(setting, attempt, progress, hopeful, budget.may_cut)
        spare = budget.most - count if rounds_left else 0
        volumes.append(attempt.volume)
        edges = np.zeros(0, np.intp)
        if spare > 0 and chase and attempt.found:
            chase -= 1
            if setting.cushion and not chase:
                # The cushion has moved the set's edge, and the mesh must follow.
                room = min(spare, int(_TROUBLED_GROWTH * count))
                edges = _next_edges(attempt, _gains(attempt)[0], budget, room)
            else:
                edges = _troubled_edges(attempt, trouble, budget, spare)
        elif spare > 0 and not (retries and attempt.found):
            gains, missing = _gains(attempt)
            room = min(spare, budget.simplices - count) if missing < _POOR else spare
            if not _has_settled(volumes, missing, budget.tolerance):
                edges = _next_edges(attempt, gains, budget, room)
        early = progress.remaining() is not None or count * _PROOF_GROWTH < budget.simplices
        early &= count >= _PROOF_GROWTH * proved_at and 5 * budget.tolerance < missing < _POOR
        if attempt.found and (not len(edges) or budget.samples or early):
            again = retries < len(_CUSHIONS) and not budget.samples
            again &= spare > _TROUBLED_GROWTH * count
            found, trouble, kept = prove(attempt.shaper, attempt.W, progress, budget.may_cut, again)
            proved_at, volume = count, found.volume if found else 0.0
            short = _short_of_start(setting, found)
            if found and not short.any() and (best is None or volume > best.volume):
                best = found
                yield Outcome(best)
            trouble[setting.mesh.simplices[short]] = 1
            hopeless = bool(short.any()) and attempt.misses_start()
            # Neither a finer edge nor a cushion saves a set that unravels from a notch, again.
            hopeless |= retries > 0 and kept < 1 - RUINOUS and attempt.shaper.faithful > 0
            unravelled = volume < (1 - RUINOUS) * attempt.volume
            if again and (unravelled or short.any()) and not len(edges) and not hopeless:
                edges = _troubled_edges(attempt, trouble, budget, spare)
                if unravelled:
                    setting = setting.cushioned(more_cushion(_CUSHIONS[retries], attempt, progress))
                retries, chase = retries + 1, setting.mesh.dimension - 1
        if budget.samples:
            state = "no set yet" if best is None else f"volume {best.volume:.6g}"
            progress.say(f"{budget.samples[1].count:,} samples: {state}")
        if not len(edges):
            break
        setting = setting.on(setting.forest.split(edges), setting.motion)
        trouble = setting.forest.extend(trouble)
    setting.motion.test()
    assert attempt is not None
    return Result(best, attempt, found)


def _troubled_edges(attempt: Attempt, trouble: Floats, budget: Budget, room: int) -> Indices:
    setting, gains = attempt.setting, Gains(attempt.shaper)
    weights = trouble[setting.corners].max(axis=0)
    weights *= (weights > 0.05) * influence(attempt.shaper, attempt.W)[setting.corners].mean(axis=0)
    gains.add_whole(attempt.shaper, attempt.W, setting.mesh.volumes * weights)
    share = _TROUBLED_GROWTH * len(weights)
    return _next_edges(attempt, gains, budget, min(room, int(share)))


def _is_idle(volumes: list[float], count: int, budget: Budget) -> bool:
    return bool(count > _PATIENCE * budget.simplices and np.ptp(volumes[-4:]) < _IDLE * volumes[-1])


def _has_settled(volumes: list[float], missing: float, tolerance: float) -> bool:
    """Whether little is left to win, or the last three meshes have won next to nothing."""
    if missing < tolerance and np.ptp(volumes[-2:]) < tolerance * volumes[-1]:
        return True
    return bool(missing < _POOR and np.ptp(volumes[-4:]) < tolerance / 2 * volumes[-1])


def _short_of_start(setting: Setting, found: ReachCandidate | None) -> Mask:
    """The simplices (S,) in which a proved set does not hold all of `start`."""
    short = np.zeros(len(setting.mesh.simplices), dtype=bool)
    if found is not None:
        corners = found.mesh.simplices[uncovered(setting.problem, found.mesh, found.W)]
        short[setting.forest.locate(found.mesh.vertices[corners].mean(axis=1))[0]] = True
    return short


def first_volume(setting: Setting, simplices: int, progress: Progress) -> float:
    """The volume of the first set that shows on a mesh of at most so many simplices, or 0."""
    attempt = None
    while not (attempt := Attempt(setting, attempt, progress, simplices > 0, False)).found:
        room = simplices - len(setting.mesh.simplices)
        edges = _next_edges(attempt, _gains(attempt)[0], Budget(simplices, simplices, 0), room)
        if not len(edges):
            break
        setting = setting.on(setting.forest.split(edges), setting.motion)
    return attempt.volume


def _gains(attempt: Attempt) -> tuple[Gains, float]:
    """With about the share of the set that is still missing."""
    gains, mesh, missing = Gains(attempt.shaper), attempt.setting.mesh, np.inf
    doubt = mesh.volumes * attempt.doubtful
    if attempt.found:
        bends = gains.add_bends(attempt.shaper, attempt.W)
        misfits, fatal = gains.add_misfits(attempt.shaper, attempt.W)
        missing = np.inf if fatal else (bends + misfits + _DOUBT * doubt.sum()) / attempt.volume
    if attempt.hoper is not None and doubt.sum() > _NEGLIGIBLE * mesh.volumes.sum():
        gains.add_whole(attempt.hoper, attempt.hope.W, _DOUBT * doubt)
    return gains, missing


def _next_edges(attempt: Attempt, gains: Gains, budget: Budget, room: int) -> Indices:
    """Those to halve, or none if there is no room for enough of them to matter."""
    setting = attempt.setting
    count, vertices = len(setting.mesh.simplices), len(setting.mesh.vertices)
    growth, spare = _GROWTH, count
    if budget.samples:
        motion, (most, sampler) = setting.motion, budget.samples
        # A searched input takes samples of its own, when the set is proved.
        reserve = 2 * int(attempt.shaper.searched.sum()) * setting.mesh.dimension
        growth, spare = _CAREFUL_GROWTH, (most - sampler.count - reserve) // len(motion.levels)
    if room <= _LEAST_GROWTH * count or spare < 1 + vertices // 100:
        return np.zeros(0, np.intp)
    if not gains.values.any():
        return np.zeros(0, np.intp)
    stretch = stretch_across(setting, attempt.W if attempt.found else attempt.hope.W)
    return gains.best_edges(stretch, min(room, max(int(growth * count), 32)), spare)
