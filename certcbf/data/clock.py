"""Whether the columns that were taken for a log's bookkeeping behave as such."""

import numpy as np

from certcbf.arrays import Floats, Indices, Mask
from certcbf.data.layout import Recording
from certcbf.errors import InputError

_JITTER = 0.25


def require_clock(recording: Recording, listed: Indices, episode: Floats) -> None:
    """A `T` or a `step` is the clock only if it ticks evenly, and not backwards.

    `listed` are the rows by episode, and else in the file's order.
    """
    layout = recording.layout
    assert layout.time is not None
    time, same = recording.values[layout.time], np.diff(episode[listed]) == 0
    steps = np.diff(time[listed])[same]
    in_order = np.diff(time[listed[np.lexsort((time[listed], episode[listed]))]])[same]
    backwards = (steps < 0).any() and not (steps > 0).any()
    if not len(steps) or (not backwards and (_ticks(steps) or _ticks(in_order))):
        return
    header = layout.headers[layout.time].strip()
    raise InputError(
        f"{recording.source}: {header!r} does not rise evenly, so it may not be the clock. If it "
        f'is, set time = {layout.time + 1} under [data]. If not, set time = false and kind = "log" '
        "to read the rows in their own order"
    )


def require_one_clock(recording: Recording, order: Indices, linked: Mask) -> None:
    """A counter that starts again while the clock runs on may mark a reset of the plant."""
    layout = recording.layout
    for column in layout.counters:
        values = recording.values[column][order]
        steps = np.diff(values)
        # A step signal, or a temperature read in tenths, stands still or falls in most rows.
        if not _ticks(steps[linked]) or (steps[linked] > 0).mean() < 0.5:
            continue
        if (back := linked & (steps < 0)).any():
            assert layout.time is not None
            raise InputError(
                f"{recording.source}, row {recording.rows[order[back.argmax() + 1]]}: "
                f"{layout.headers[column].strip()!r} starts again, while "
                f"{layout.headers[layout.time].strip()!r} runs on. Under [data], set time = "
                f"{column + 1} if a new run begins there, or else time = {layout.time + 1}"
            )


def require_flags(recording: Recording) -> None:
    """A `terminal` with fractions in it is a measurement, and marks no episode's end."""
    for column in recording.layout.done:
        fractions = recording.values[column] % 1 > 0
        if fractions.any():
            raise InputError(
                f"{recording.source}, row {recording.rows[fractions.argmax()]}: "
                f"{recording.layout.headers[column].strip()!r} is no flag. Under [data], name the "
                "column that marks an episode's last row with `done`, or set done = false"
            )


def _ticks(steps: Floats) -> bool:
    """Whether at least half of the steps that move at all are about one size forward."""
    moving = steps[steps != 0]
    if not (moving > 0).any():
        return False
    usual = np.quantile(moving[moving > 0], 0.5, method="lower")
    return bool((np.abs(moving / usual - 1) <= _JITTER).mean() >= 0.5)
