"""The parts of some zones on which a claim is not yet proved."""

from collections.abc import Sequence

import numpy as np

from certcbf.arrays import Floats, Indices, Mask
from certcbf.audit.model.taylor.cells import Cells, cells_between


class Pending:
    """Boxes from `lower` to `upper` (count, d), each in one of the `zones`.

    If there are `inputs` (count, m), only those count. `kinks` (d, zones) are places to cut at, or
    NaN. Nothing depends on the `unused` variables.
    """

    def __init__(
        self,
        lower: Floats,
        upper: Floats,
        inputs: Floats | None,
        kinks: Floats,
        unused: Sequence[int],
    ) -> None:
        self.lower, self.upper, self.zones = lower, upper, np.arange(len(lower))
        self._inputs = inputs if inputs is not None and inputs.shape[1] else None
        self._all_kinks, self._unused = kinks, list(unused)
        self._scale = np.maximum(upper.max(axis=0) - lower.min(axis=0), 1e-300)
        self._shrink_to_inputs()

    def __len__(self) -> int:
        return len(self.zones)

    def cells(self) -> Cells:
        """One that holds a kink is centred on it."""
        middle, radius, _ = cells_between(self.lower, self.upper)
        radius[self._unused] = 0
        kinks = self._kinks().T
        moved, wider = np.isfinite(kinks), (radius + np.abs(kinks - middle)) * (1 + 1e-15)
        return Cells(np.where(moved, kinks, middle), np.where(moved, wider, radius))

    def keep(self, mask: Mask) -> None:
        self.lower, self.upper, self.zones = self.lower[mask], self.upper[mask], self.zones[mask]

    def halve(self, curved: Sequence[int]) -> None:
        lower, upper, kinks = self.lower, self.upper, self._kinks()
        weights = np.where(np.isin(np.arange(lower.shape[1]), curved), 1, 1 / 64)
        if self._inputs is not None:
            weights[-self._inputs.shape[1] :] = 2
        weights[self._unused] = 0
        at = np.arange(len(lower)), ((upper - lower) / self._scale * weights).argmax(axis=1)
        first, second = upper.copy(), lower.copy()
        first[at] = second[at] = np.where(np.isnan(kinks), lower / 2 + upper / 2, kinks)[at]
        self.lower, self.upper = np.vstack([lower, second]), np.vstack([first, upper])
        self.zones = np.tile(self.zones, 2)
        self._shrink_to_inputs()

    def points(self, chosen: Indices, rng: np.random.Generator) -> Floats:
        """The middle or a corner of each chosen box, with an input that counts."""
        lower, upper = self.lower[chosen], self.upper[chosen]
        points = np.where(rng.random(lower.shape) < 0.5, lower, upper)
        points[::3] = (lower / 2 + upper / 2)[::3]
        if self._inputs is not None:
            m = self._inputs.shape[1]
            for point, low, high in zip(points, lower, upper):
                point[-m:] = rng.choice(_between(self._inputs, low[-m:], high[-m:]))
        return points

    def _kinks(self) -> Floats:
        kinks = self._all_kinks[:, self.zones].T
        return np.where((self.lower < kinks) & (kinks < self.upper), kinks, np.nan)

    def _shrink_to_inputs(self) -> None:
        if self._inputs is not None:
            m = self._inputs.shape[1]
            ends = np.hstack([self.lower[:, -m:], self.upper[:, -m:]])
            boxes, which = np.unique(ends, axis=0, return_inverse=True)
            for box in boxes:
                inside = _between(self._inputs, box[:m], box[m:])
                box[:] = *inside.min(axis=0, initial=np.inf), *inside.max(axis=0, initial=-np.inf)
            self.lower, self.upper = self.lower.copy(), self.upper.copy()
            self.lower[:, -m:], self.upper[:, -m:] = np.hsplit(boxes[which.ravel()], 2)
        self.keep(np.asarray((self.lower <= self.upper).all(axis=1)))


def _between(inputs: Floats, lower: Floats, upper: Floats) -> Floats:
    return inputs[((lower <= inputs) & (inputs <= upper)).all(axis=1)]
