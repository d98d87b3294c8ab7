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
class Errors:
    """How far ranged parameters can move a successor, on each of `count` cells.

    It moves by `w + Σ t_i generators[i]`, for some `|w| <= box` and `|t_i| <= 1`.
    `box` is (count, n) and `generators` is (count, parameters, n).
    """

    box: Floats
    generators: Floats


@dataclass(frozen=True, eq=False)
class Envelope:
    """`|x+ - A z - c| <= e + E |z - z0|`, entry by entry, for each z = (x, u) of a cell.

    It holds however the ranged parameters vary. `A` and `E` are (n, d), `c` and `e` are (n,) and
    `z0` is (d,), with d = n + m.
    """

    A: Floats
    c: Floats
    e: Floats
    E: Floats
    z0: Floats


@dataclass(frozen=True, eq=False)
class PathEnvelope:
    """The path from z = (x, u) keeps within `e + E |z - z0|` of a Bézier curve.

    Its control points are `A[j] z + c[j]`, with `A` (degree + 1, n, d) and `c` (degree + 1, n). At
    the share s of the period, the path is compared with the curve's point of parameter s.
    """

    A: Floats
    c: Floats
    e: Floats
    E: Floats
    z0: Floats


@dataclass(frozen=True, eq=False)
class Samples:
    """Transitions, one a row: `states` (count, n), `inputs` (count, m), `successors` (count, n)."""

    states: Floats
    inputs: Floats
    successors: Floats
