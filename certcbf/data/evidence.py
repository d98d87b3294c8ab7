"""Transitions that remember where they were recorded, so that a message can name their rows."""

from dataclasses import dataclass, field, replace

import numpy as np

from certcbf.arrays import Indices, Mask
from certcbf.data.ordering import select
from certcbf.dynamics import Samples


@dataclass(frozen=True, eq=False)
class Evidence:
    """Every transition, repeats included, in the order of the files and then of time.

    Transition `k` leads from row `rows[k, 0]` to row `rows[k, 1]` of `files[file[k]]`; in a table
    of transitions the two are the same. Further columns hold the rows of lagged values. `excluded`
    counts the transitions that the user left out. `step` is how long a transition of a log lasts,
    in the unit of its clock. `notes` say how the files were read, and what was left out.
    `units` has those that the files state, by the variable's name.
    """

    samples: Samples
    files: tuple[str, ...]
    file: Indices
    rows: Indices
    excluded: int = 0
    step: float | None = None
    notes: tuple[str, ...] = ()
    units: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, samples: Samples) -> "Evidence":
        """Arrays that come from no file. Their rows count from 0, as in Python."""
        rows = np.arange(len(samples.states))
        return cls(samples, ("the arrays",), 0 * rows, np.column_stack([rows, rows]))

    def __len__(self) -> int:
        return len(self.file)

    def select(self, chosen: Indices | Mask) -> "Evidence":
        """Some of the transitions."""
        samples = select(self.samples, chosen)
        return replace(self, samples=samples, file=self.file[chosen], rows=self.rows[chosen])

    def place(self, index: int) -> str:
        """Where a transition stands, with its file if there are several."""
        first, last = self.rows[index, :2].tolist()
        rows = f"row {first}" if first == last else f"row {first} to row {last}"
        return f"{self.files[self.file[index]]}, {rows}" if len(self.files) > 1 else rows
