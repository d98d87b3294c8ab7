"""A linear plant under linear feedback, with its limits and the set that it should keep."""

from dataclasses import dataclass

from certcbf.arrays import Floats
from certcbf.importing.polytope.rationals import Rationals


@dataclass(frozen=True, eq=False)
class Loop:
    """`x+ = A x + B u + offset + d` with `u = K x`, and the set `H x <= h`.

    `d` is within `spread` (n,) of `drift` (n,). `limits` (2, n + m) are the least and the greatest
    `(x, u)`, and may be infinite.
    """

    H: Rationals
    h: Rationals
    A: Rationals
    B: Rationals
    K: Rationals
    offset: Rationals
    drift: Rationals
    spread: Rationals
    limits: Floats

    def name(self, entry: int) -> str:
        """Of an entry of `(x, u)`."""
        n = len(self.A)
        return f"x{entry + 1}" if entry < n else f"u{entry - n + 1}"
