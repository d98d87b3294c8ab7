"""The sweep: prove each simplex of a shaped W, raise W where one fails, and repeat."""

import numpy as np

from certcbf.arrays import Floats
from certcbf.learning.reach.notches import Cut, cut_notches
from certcbf.learning.reach.proof import ReachCandidate, conclude
from certcbf.learning.reach.prover import Prover
from certcbf.learning.reach.shaping import CAUTIOUS, Shaper
from certcbf.progress import Progress

# In grains. A vertex that has to be raised gets some room to spare, more each time, so that the
# rounds end.
_HEADROOM = 1e-3
_MOST_ROOM = 0.05
_ROOM_GROWTH = 1.5
# A larger rise comes of a passing shape of the set, and is not kept as the edge moves on.
_LASTING_RISE = 0.1
_FINEST_STEP = 1e-4


def prove(
    shaper: Shaper, W: Floats, progress: Progress, may_cut: bool = True
) -> tuple[ReachCandidate | None, Floats]:
    """The set that is proved from a settled W, and the rise (V,) that its first round demanded."""
    count = len(W)
    if may_cut and (cut := cut_notches(shaper, W)):
        shaper, W = _on_cut(shaper, W, cut, progress)
    setting, grain = shaper.setting, shaper.grain
    headroom, room = _HEADROOM * grain, CAUTIOUS.room * grain
    steps = 10.0 ** -np.floor(np.log10(_FINEST_STEP * grain))
    prover, first = Prover(shaper, headroom, progress), None
    while (W := _short(shaper.lift(W, headroom / 2), steps)).min() < 0:
        rise = prover.demand(W) - W
        first = rise[:count] if first is None else first
        if not rise.any():
            found = conclude(setting, W, prover.inputs, prover.planes)
            if prover.is_current:
                return found, first
        failed = rise > 0
        room = np.where(failed, np.minimum(room * _ROOM_GROWTH, _MOST_ROOM * grain), room)
        lasting = np.maximum(W + rise - np.maximum(prover.floor, W), 0)
        shaper.insist(W, np.minimum(lasting, _LASTING_RISE * shaper.size), failed * room)
        W = W + rise + failed * room
    return None, np.zeros(count) if first is None else first


def _on_cut(shaper: Shaper, W: Floats, cut: Cut, progress: Progress) -> tuple[Shaper, Floats]:
    old, inputs = shaper.setting, shaper.inputs
    if cut.forest is not old.forest:
        W, inputs = cut.forest.extend(W), None if inputs is None else cut.forest.extend(inputs)
    shaper = Shaper(old.on(cut.forest, old.motion.fork()), CAUTIOUS, progress, inputs)
    shaper.pledges = cut.pledges
    return shaper, shaper.settle(np.maximum(shaper.floor, W))


def _short(W: Floats, steps: Floats) -> Floats:
    """Round up to short decimals. One that is short already stays as it is."""
    return np.asarray(np.ceil(W * steps - 1e-4) / steps) + 0.0
