"""What can be said of a plant: bounds and samples. A float stands for its shortest decimal."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from certcbf.arrays import Floats
from certcbf.geometry import Box

# One step of the plant: states (count, n) and inputs (count, m) to successors (count, n).
Step = Callable[[Floats, Floats], Floats]

BoundKind = Literal["lipschitz", "jacobian", "hessian"]

# A number bounds the 2-norm; an array of shape (n,) bounds each state.
Uncertainty = float | Floats


@dataclass(frozen=True, eq=False)
class Bound:
    """One assumption on the dynamics, over `region` (the state set if None).

    It speaks of z = (x, u) if `joint`, with d = n + m, and else of z = x at each input, with d = n.
    `value` is () for lipschitz, (2, n, d) for jacobian (lower, upper), (n, d, d) for hessian.
    """

    kind: BoundKind
    value: Floats
    joint: bool = False
    region: Box | None = None


@dataclass(frozen=True, eq=False)
class Samples:
    """Transitions, one a row: `states` (count, n), `inputs` (count, m), `successors` (count, n)."""

    states: Floats
    inputs: Floats
    successors: Floats
