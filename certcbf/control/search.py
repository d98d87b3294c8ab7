"""The nearest input whose box of next states is proved to lie in the safe set."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from certcbf.arrays import Floats
from certcbf.control.enclosure import Encloser
from certcbf.control.position import Locator
from certcbf.control.rim import Pieces, Rim
from certcbf.control.smoothness import Local, Smoothness
from certcbf.problem.facts import Box

# Stands for a box of which nothing is known: it meets every piece of the rim.
_EVERYWHERE = 1e100
# Straight stretches along a ray, where the plant may be curved in the input.
_STRETCHES = 32
# How far past the last input that touches the rim to try, as a share of a stretch.
_NUDGE = 1e-8
# With several inputs, each round fans rays about the best one so far, by this share of its length.
_FANS = (1.0, 0.3, 0.1, 0.03, 0.01)
_FAN = np.array([-1.0, -0.6, -0.3, 0.3, 0.6, 1.0])[:, None, None]


@dataclass(frozen=True, eq=False)
class Prover:
    """Proves inputs safe at one state, where the listed inputs have the boxes `listed` (U, 2n)."""

    locator: Locator
    rim: Rim
    encloser: Encloser
    listed: Floats

    def holds(self, box: Floats, pieces: Pieces | None = None) -> bool:
        """A box that misses the rim, and has its centre in the set, lies in the set."""
        ends = box.tolist()
        upper, lower = ends[: len(ends) // 2], ends[len(ends) // 2 :]
        # Ends that have crossed mean that the assumptions contradict each other.
        if not all(high + low >= 0 for high, low in zip(upper, lower)):
            return False
        if self.locator.find([(high - low) / 2 for high, low in zip(upper, lower)]).W > 0:
            return False
        return (pieces or self.rim.near(box)).missed_by(box)

    def nearest_listed(self, nominal: list[float], best: list[float]) -> list[float]:
        """The nearest safe listed input, if it is nearer than `best`, and else `best`."""
        distances = np.linalg.norm(self.encloser.inputs - nominal, axis=1)
        nearer = (distances < math.dist(best, nominal)).nonzero()[0]
        for k in nearer[distances[nearer].argsort(kind="stable")].tolist():
            if self.holds(self.listed[k]):
                return list(self.encloser.inputs[k].tolist())
        return best


def nearest_safe(
    prover: Prover, local: Local, box: Box, nominal: Floats, policy: Callable[[], list[float]]
) -> list[float]:
    """The nearest input in `box` that is found safe, where a bound joins the listed inputs."""
    assert local.inputs is not None
    straight = local.affine and prover.encloser.even
    stretches = 1 if straight else _STRETCHES
    start, wanted = np.minimum(np.maximum(nominal, box.lower), box.upper), nominal.tolist()
    rays = _Rays(prover, local.inputs, start, np.array([box.lower, box.upper]), stretches)
    if rays.start_holds():
        return list(start.tolist())
    best = rays.first_safe(wanted, policy())
    if not straight or len(start) > 1:
        best = prover.nearest_listed(wanted, best)
    for spread in _FANS if len(start) > 1 else ():
        targets = np.clip(_fan(start, best, spread), box.lower, box.upper)
        best = _Rays(prover, local.inputs, start, targets, stretches).first_safe(wanted, best)
    return list(map(min, map(max, best, box.lower.tolist()), box.upper.tolist()))


class _Rays:
    """Segments from the input `start` (m,) to each of `targets` (R, m), all in the input set.

    Each is cut into stretches. Along one, the box is the blend of the boxes at its ends, widened by
    the plant's bow, so each piece of the rim blocks one interval, which has a closed form.
    """

    def __init__(
        self, prover: Prover, bounds: Smoothness, start: Floats, targets: Floats, stretches: int
    ) -> None:
        self._prover, self._bounds, self._start = prover, bounds, start
        self._steps = (targets - start) / stretches
        knots = start + np.arange(stretches + 1)[:, None] * self._steps[:, None]
        boxes = prover.encloser.between(prover.listed, knots.reshape(-1, len(start)), bounds)
        self._boxes = np.fmin(boxes, _EVERYWHERE).reshape(len(targets), stretches + 1, -1)

    def start_holds(self) -> bool:
        """Whether the input that they start from is proved safe."""
        return self._prover.holds(self._boxes[0, 0])

    def first_safe(self, nominal: list[float], best: list[float]) -> list[float]:
        """The safe input on them that is nearest to `nominal`, if nearer than `best`."""
        boxes = self._boxes + self._bounds.bow(self._steps)[:, None]
        pieces = self._prover.rim.near(boxes.max(axis=(0, 1)))
        start, steps = self._start.tolist(), self._steps.tolist()
        options = []
        for ray, along in _openings(pieces, boxes):
            u = [value + along * step for value, step in zip(start, steps[ray])]
            options.append((math.dist(u, nominal), ray, along, u))
        limit = math.dist(best, nominal)
        for distance, ray, along, u in sorted(options):
            if distance >= limit:
                break
            knot, share = int(along), along % 1
            if self._prover.holds(np.dot([1 - share, share], boxes[ray, knot : knot + 2]), pieces):
                return u
        return best


def _fan(start: Floats, best: list[float], spread: float) -> Floats:
    """Targets for rays that pass on each side of `best`, and go a little beyond it."""
    step = np.subtract(best, start)
    sideways = spread * np.linalg.norm(step) * _FAN * np.eye(len(start))
    return np.asarray(start + 1.5 * (step + sideways.reshape(-1, len(start))))


def _openings(pieces: Pieces, boxes: Floats) -> Iterator[tuple[int, float]]:
    """Each ray and distance along it, in stretches, at which the box comes clear of the rim."""
    rays, knots, width = boxes.shape
    if not len(pieces.rows):
        return
    # With shape (row, piece, ray, knot): positive where the row keeps the box from the piece.
    reach = pieces.rows.transpose(1, 0, 2) @ boxes.reshape(-1, width).T
    gaps = (pieces.limits.T[:, :, None] - reach).reshape(*reach.shape[:2], rays, knots)
    before, after = gaps[..., :-1], gaps[..., 1:]
    piece, ray, knot = (np.minimum(before, after).max(axis=0) <= 0).nonzero()
    before, after = before[:, piece, ray, knot], after[:, piece, ray, knot]
    change = np.abs(before - after) + 1e-300
    enters = (np.maximum(before, 0) / change).max(axis=0) + knot
    leaves = knot + 1 - (np.maximum(after, 0) / change).max(axis=0)
    blocked = sorted(zip(ray.tolist(), enters.tolist(), leaves.tolist()))
    current, clear = -1, math.inf
    for number, enter, leave in [*blocked, (rays, 0.0, 0.0)]:
        if enter > leave:
            continue
        if number != current or enter > clear:
            if clear < knots - 1:
                yield current, clear
            current, clear = number, 0.0
        clear = max(clear, leave + _NUDGE)
