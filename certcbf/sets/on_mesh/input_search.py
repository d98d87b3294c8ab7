"""The nearest input whose box of next states is proved to lie in the safe set.

The search only proposes. Whatever it returns is the policy's input or has passed `Prover.holds`.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from certcbf.arrays import Floats
from certcbf.sets.on_mesh.boundary import Pieces, Rim
from certcbf.sets.on_mesh.enclosure import Encloser
from certcbf.sets.on_mesh.point_location import Locator
from certcbf.sets.on_mesh.segments import Segments
from certcbf.sets.on_mesh.smoothness import Joint

Input = list[float]

# Stands for a box of which nothing is known: it meets every piece of the rim.
_EVERYWHERE = 1e100
# Along a segment, where the boxes may not be affine in the input.
_STRETCHES = 32
# With several inputs, each round fans segments about the best so far, by this share of its length.
_SPREADS = (3.0, 1.0, 0.3, 0.1, 0.03, 0.01)
_FAN = np.array([-1.0, -0.6, -0.3, 0.3, 0.6, 1.0])[:, None, None]


class Prover(NamedTuple):
    """Proves inputs safe at one state, where the listed inputs have the boxes `listed` (U, 2n)."""

    locator: Locator
    rim: Rim
    encloser: Encloser
    listed: Floats

    def holds(self, box: Floats, pieces: Pieces | None = None) -> bool:
        """A box that misses the rim, and has its centre in the set, lies in the set.

        `pieces`, if given, are those near a box that holds this one.
        """
        ends, centre = box.tolist(), []
        for upper, negated_lower in zip(ends, ends[len(ends) // 2 :]):
            # Ends that have crossed mean that the assumptions contradict each other.
            if not upper + negated_lower >= 0:
                return False
            centre.append((upper - negated_lower) / 2)
        if self.locator.find(centre).W > 0:
            return False
        return (self.rim.near(box) if pieces is None else pieces).missed_by(box)

    def nearest_listed(self, nominal: Input, best: Input) -> Input:
        """The nearest safe listed input, if it is nearer than `best`, and else `best`."""
        distances = np.sqrt(np.square(self.encloser.inputs - nominal).sum(axis=1))
        nearer = (distances < math.dist(best, nominal)).nonzero()[0]
        for k in nearer[distances[nearer].argsort(kind="stable")].tolist():
            if self.holds(self.listed[k]):
                return list(self.encloser.inputs[k].tolist())
        return best

    def nearest(self, joint: Joint, nominal: Input, policy: Callable[[], Input]) -> Input:
        """The nearest input found safe, where a bound joins the listed inputs."""
        start = joint.clip(nominal)
        if joint.bow is not None and self.encloser.line_slack is not None:
            # The common case: the boxes at the two ends give all the others.
            length = joint.upper[0] - joint.lower[0]
            ends = self.listed[None, :: len(self.listed) - 1] + (
                joint.bow + self.encloser.line_slack
            )
            line = Segments(joint.lower, [[length]], ends)
            if self.holds(line.box(0, (start[0] - joint.lower[0]) / length)):
                return start
            return joint.clip(self._nearest_on(line, nominal, policy()))
        if self.holds(self.encloser.between(self.listed, np.array([start]), joint.bounds)[0]):
            return start
        best = self.nearest_listed(nominal, policy())
        corners = np.array([joint.lower, joint.upper])
        # Along each axis to the box's two faces.
        targets = np.where(np.eye(len(start)), corners[:, None], start).reshape(-1, len(start))
        best = self._nearest_on(self._segments(joint, start, targets), nominal, best)
        for spread in _SPREADS if len(start) > 1 else ():
            targets = _fan(start, best, spread).clip(*corners)
            best = self._nearest_on(self._segments(joint, start, targets), nominal, best)
        return joint.clip(best)

    def _segments(self, joint: Joint, start: Input, targets: Floats) -> Segments:
        """From `start` to each of `targets` (R, m)."""
        stretches = 1 if joint.bow is not None and self.encloser.even else _STRETCHES
        steps = (targets - start) / stretches
        knots = start + np.arange(stretches + 1)[:, None] * steps[:, None]
        boxes = self.encloser.between(self.listed, knots.reshape(-1, len(start)), joint.bounds)
        boxes = boxes.reshape(len(targets), stretches + 1, -1) + joint.bounds.bow(steps)[:, None]
        return Segments(start, steps.tolist(), np.fmin(boxes, _EVERYWHERE))

    def _nearest_on(self, segments: Segments, nominal: Input, best: Input) -> Input:
        pieces = self.rim.near(segments.boxes.max(axis=(0, 1)))
        options = [
            (math.dist(segments.input(*at), nominal), at) for at in segments.openings(pieces)
        ]
        for distance, at in sorted(options):
            if distance >= math.dist(best, nominal):
                break
            if self.holds(segments.box(*at), pieces):
                return segments.input(*at)
        return best


def _fan(start: Input, best: Input, spread: float) -> Floats:
    """Targets for segments that pass on each side of `best`, and go a little beyond it."""
    step = np.subtract(best, start)
    sideways = spread * np.linalg.norm(step) * _FAN * np.eye(len(start))
    return np.asarray(start + 1.5 * (step + sideways.reshape(-1, len(start))))
