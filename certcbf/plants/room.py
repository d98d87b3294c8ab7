"""From rigorous bounds to the short decimals of a certificate.

`check --problem` proves each figure again by another method, which can confirm any true bound
that has some room, but never a tie.
"""

import numpy as np

from certcbf.arrays import Floats

ROOM = 0.05
# For an error that no finer mesh reduces, and whose room therefore costs volume.
LASTING_ROOM = 0.015
# Of a state's scale: no figure is smaller.
FLOOR = 1e-9
_DIGITS = 3


def scales(lower: Floats, upper: Floats) -> Floats:
    """The size (d,) of each variable on cells (count, d)."""
    low, high = lower.min(axis=0), upper.max(axis=0)
    sizes = np.maximum(high - low, np.maximum(-low, high))
    return np.where(sizes > 0, sizes, 1.0)


def roomy(bounds: Floats, scale: Floats) -> Floats:
    """Short decimals above bounds that are not negative."""
    return above(bounds * (1 + ROOM) + FLOOR * scale)


def snug(bounds: Floats, scale: Floats) -> Floats:
    """`roomy` for a lasting error, in one more digit."""
    raised = bounds * (1 + LASTING_ROOM) + FLOOR * scale
    return above(raised, raised / 1000)


def above(values: Floats, grain: Floats | None = None) -> Floats:
    """Decimals at least `values`, and more by under `grain`, or else in their third digit."""
    grain = np.abs(values) * 10.0 ** (1 - _DIGITS) if grain is None else grain
    with np.errstate(all="ignore"):
        place = np.floor(np.log10(grain))
        count = np.ceil((values + 1e-14 * np.abs(values)) / 10.0**place)
        # Only up to 1e22 is a power of ten a float.
        short = np.where(place < 0, count / 10.0**-place, count * 10.0**place)
    return np.where(np.isfinite(short), short, values) + 0.0


def shortened(values: Floats, negligible: Floats) -> Floats:
    """Nearby decimals of twelve digits, or zero for what is `negligible`."""
    digits = np.array([float(f"{value:.12g}") for value in values.ravel().tolist()])
    return np.where(np.abs(values) <= negligible, 0.0, digits.reshape(values.shape))
