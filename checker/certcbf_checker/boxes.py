"""Finding, among many closed boxes, all those that meet a given one."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from itertools import product
from math import prod
from operator import le

from certcbf_checker.fields import Point

_MOST_BINS_PER_BOX = 32


class BoxIndex:
    """A grid of bins. Where the cuts fall affects the speed, never the answer.

    On each axis a box is filed under every bin from `bisect_right(lower)` to `bisect_left(upper)`,
    and a query reads those from `bisect_left(lower)` to `bisect_right(upper)`. If the two boxes
    meet, these two runs of bins overlap.
    """

    def __init__(self, boxes: list[tuple[Point, Point]]) -> None:
        self._boxes = boxes
        lowers, uppers = (list(zip(*(box[end] for box in boxes))) for end in (0, 1))
        self._cuts = list(map(_cuts, lowers, uppers))
        runs = self._runs(lowers, uppers)
        while sum(prod(map(len, run)) for run in runs) > _MOST_BINS_PER_BOX * len(boxes):
            self._cuts = [cuts[1::2] for cuts in self._cuts]
            runs = self._runs(lowers, uppers)
        self._bins: dict[Point, list[int]] = {}
        for number, run in enumerate(runs):
            for key in product(*run):
                self._bins.setdefault(key, []).append(number)

    def _runs(self, lowers: list[Point], uppers: list[Point]) -> list[tuple[range, ...]]:
        def axis(cuts: list[int], lower: Point, upper: Point) -> list[range]:
            ends = ((bisect_right(cuts, a), bisect_left(cuts, b)) for a, b in zip(lower, upper))
            # The ends cross for a box of no width that lies on a cut.
            return [range(a, b + 1) if a <= b else range(b, a + 1) for a, b in ends]

        return list(zip(*map(axis, self._cuts, lowers, uppers)))

    def meeting(self, lower: Point, upper: Point) -> list[int]:
        """The numbers of the boxes that meet the box from `lower` to `upper`."""
        runs = [
            range(bisect_left(cuts, a), bisect_right(cuts, b) + 1)
            for cuts, a, b in zip(self._cuts, lower, upper)
        ]
        boxes = self._boxes
        near: Iterable[int] = range(len(boxes))
        if prod(map(len, runs)) < len(boxes):
            near = set().union(*filter(None, map(self._bins.get, product(*runs))))
        return [
            k for k in near if all(map(le, boxes[k][0], upper)) and all(map(le, lower, boxes[k][1]))
        ]


def _cuts(lower: Point, upper: Point) -> list[int]:
    """Cuts such that a typical box spans about one bin."""
    ends = sorted({*lower, *upper})
    rank = {end: k for k, end in enumerate(ends)}
    spans = sorted(rank[b] - rank[a] for a, b in zip(lower, upper))
    return ends[:: max(1, spans[len(spans) // 2])]
