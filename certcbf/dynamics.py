"""What can be said of a plant: bounds and samples. A float stands for its shortest decimal."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

from certcbf.arrays import Floats, Indices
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
    """`|x+ - A z - c| <= e`, entry by entry, for each z = (x, u) of a cell.

    It holds however the ranged parameters vary. `A` is (n, n + m), and `c` and `e` are (n,).
    """

    A: Floats
    c: Floats
    e: Floats


@dataclass(frozen=True, eq=False)
class Expansion(Envelope):
    """An envelope with more terms beside `e`, which vanish at a centre `z0`.

    Term k is `magnitudes[k]` (n,) times the product of `|z - z0| ** exponents[k]` (n + m,). To get
    `e + E |z - z0|`, bound all factors of each term but one by their largest values.
    """

    exponents: Indices
    magnitudes: Floats


class Expansions(NamedTuple):
    """Of a step and, for a continuous plant, of its path.

    `path` and `opening` share `A` and `c`, whose first axis lists a Bézier curve's control points.
    At the share s of the period, the path is as near to the curve's point of parameter s as
    1 - s times the error of `opening`, plus s times that of `path`, which is never the smaller.
    """

    step: Expansion
    path: Expansion | None = None
    opening: Expansion | None = None


@dataclass(frozen=True, eq=False)
class Samples:
    """Transitions, one a row: `states` (count, n), `inputs` (count, m), `successors` (count, n)."""

    states: Floats
    inputs: Floats
    successors: Floats
