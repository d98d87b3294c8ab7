"""What is known of the next state at each vertex of a mesh, for each input."""

from dataclasses import dataclass

from certcbf.arrays import Floats, Indices
from certcbf.dynamics import Bound, Samples, Uncertainty


@dataclass(frozen=True, eq=False)
class Derivation:
    """How successors follow from nearby samples, as in the `derived` rows of a certificate.

    `sources` (V, U, k) indexes `samples`, padded with -1, and `bound` (V, U) indexes `bounds`.
    `widths` (V, U, n) and `radius` (V, U) are each successor's whole error, noise included.
    """

    samples: Samples
    bounds: tuple[Bound, ...]
    sources: Indices
    bound: Indices
    widths: Floats
    radius: Floats


@dataclass(frozen=True, eq=False)
class Successors:
    """`points[v, u]` follows vertex `v` under `inputs[u]`, and is NaN where nothing is known.

    `inputs` has shape (U, m) and `points` (V, U, n). `noise` bounds the error of a recorded
    successor, rounding included. Without a `derivation`, the points are themselves recorded.
    """

    inputs: Floats
    points: Floats
    noise: Uncertainty
    derivation: Derivation | None = None
