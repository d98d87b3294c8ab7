"""Bézier control points, between which a polynomial lies."""

from functools import lru_cache, reduce
from itertools import pairwise
from math import comb

import numpy as np

from certcbf.arrays import Floats


@lru_cache(maxsize=4096)
def control_points(low: float, high: float, parts: int, degree: int) -> Floats:
    """(points, k): those of t^k on each part of a span within -1 and 1.

    The ends are dyadic, and each entry is within `lost(1, 4 degree)` of the exact one.
    """
    cuts = low + (high - low) * np.arange(parts + 1) / parts
    rows = [
        reduce(np.convolve, [[1, a]] * (degree - i) + [[1, b]] * i, np.ones(1))
        for a, b in pairwise(cuts)
        for i in range(degree + 1)
    ]
    return np.array(rows) / [comb(degree, k) for k in range(degree + 1)]
