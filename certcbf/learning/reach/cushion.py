"""The size of a cushion: a made-up error that leaves every step of a smaller set room to spare.

Where a proof fails, W is raised, which bites into the set. Each bite can fail the simplices that
lead to it, until nothing is left. A set that is grown with a cushion needs next to no bites.
"""

from certcbf.learning.reach.attempt import Attempt
from certcbf.learning.reach.attitude import CAUTIOUS
from certcbf.learning.reach.shaping import Shaper
from certcbf.progress import Progress

# In grains at the set's edge, for each share of the set that it may cost.
_FIRST_GUESS = 5.0
_MOST_GUESSES = 4


def more_cushion(share: float, attempt: Attempt, progress: Progress) -> float:
    """In cells: the cushion under which the attempt's set loses about this `share` more."""
    old = attempt.setting.cushion
    more = _FIRST_GUESS * share * attempt.shaper.grain_at_edge(attempt.W)
    for _ in range(_MOST_GUESSES):
        setting = attempt.setting.cushioned(old + more)
        shaper = Shaper(setting, CAUTIOUS, progress, attempt.shaper.inputs)
        shaper.faithful = attempt.shaper.faithful
        lost = 1 - setting.mesh.sublevel_volume(shaper.settle(attempt.W)) / attempt.volume
        more /= min(max(lost / share, 1 / 8), 4)
        if 1 / 3 < lost / share < 3:
            break
    return old + more
