"""The stretches of rows that set the disturbance, and what leaving them out would gain."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from certcbf.arrays import Floats, Mask
from certcbf.data.evidence import Evidence

_SHOWN = 5
# A stretch goes on while residuals of half its peak come within this many rows.
_GAP = 10
# In root mean squares. Residuals below it are ordinary, and prolong no stretch.
_USUAL = 2.5


@dataclass(frozen=True, eq=False)
class Stretch:
    """Rows `first` to `last` of a file, round the transition `index`, which is worst in `state`.

    `largest` (n,) are the residuals that a fit leaves without this stretch and all worse ones.
    """

    file: int
    first: int
    last: int
    index: int
    state: int
    largest: Floats


def worst_stretches(
    evidence: Evidence, residuals: Floats, refit: Callable[[Mask], Floats], exact: Floats
) -> Iterator[Stretch]:
    """The worst first. Residuals up to `exact` (n,) are rounding."""
    sizes = np.where(np.abs(residuals) > exact, np.abs(residuals), 0)
    scores = sizes / np.maximum(np.sqrt((sizes**2).mean(axis=0)), exact)
    score, kept = scores.max(axis=1), np.ones(len(evidence), dtype=bool)
    for _ in range(_SHOWN):
        index = int((score * kept).argmax())
        file = int(evidence.file[index])
        first, last = _rows_to_blame(evidence, score * kept, index)
        touched = ((evidence.rows >= first) & (evidence.rows <= last)).any(axis=1)
        kept &= ~(touched & (evidence.file == file))
        if not score[index] or 2 * kept.sum() < len(kept):
            return
        largest = np.abs(refit(kept)[kept]).max(axis=0)
        yield Stretch(file, first, last, index, int(scores[index].argmax()), largest)


def _rows_to_blame(evidence: Evidence, score: Floats, index: int) -> tuple[int, int]:
    starts, ends = evidence.rows[:, 0], evidence.rows[:, 1]
    level = np.clip(_USUAL, score[index] / 2, score[index])
    near = np.flatnonzero((score >= level) & (evidence.file == evidence.file[index]))
    gaps = np.diff(starts[near])
    # The rows of a table, or of a shuffled log, have nothing to do with their neighbours.
    joined = (gaps > 0) & (gaps <= _GAP) & (np.diff(near) <= gaps) & (ends > starts)[near[1:]]
    run = np.concatenate([[0], np.cumsum(~joined)])
    members = near[run == run[np.searchsorted(near, index)]]
    # One bad reading spoils the transitions on both sides of it.
    first, last = int(ends[members[0]]), int(starts[members[-1]])
    if len(members) == 1:
        return last, last
    return min(first, last), max(first, last)
