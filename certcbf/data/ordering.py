"""One order for the same samples, however they were listed."""

import numpy as np

from certcbf.arrays import Floats, Indices, Mask
from certcbf.dynamics import Samples


def canonical(samples: Samples) -> Samples:
    """The distinct samples, sorted by state, then input, then successor."""
    # Adding zero turns -0.0 into 0.0.
    table = np.hstack([samples.states, samples.inputs, samples.successors]) + 0.0
    n, m = samples.states.shape[1], samples.inputs.shape[1]
    states, inputs, successors = np.split(distinct_rows(table)[0], [n, n + m], axis=1)
    return Samples(states.copy(), inputs.copy(), successors.copy())


def distinct_rows(table: Floats) -> tuple[Floats, Indices]:
    """The distinct rows in sorted order, and for each given row its place among them."""
    order = np.lexsort(table.T[::-1]) if table.shape[1] else np.arange(len(table))
    ordered = table[order]
    new = differs_from_previous(ordered)
    place = np.empty(len(table), dtype=np.intp)
    place[order] = np.cumsum(new) - 1
    return ordered[new], place


def differs_from_previous(table: Floats) -> Mask:
    """For each row, whether it differs from the one above. The first does."""
    new = np.ones(len(table), dtype=bool)
    new[1:] = (table[1:] != table[:-1]).any(axis=1)
    return new


def select(samples: Samples, rows: Indices | Mask) -> Samples:
    """Some of the samples."""
    return Samples(samples.states[rows], samples.inputs[rows], samples.successors[rows])
