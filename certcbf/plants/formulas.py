"""A plant given by one expression for each next state."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from certcbf.arrays import Floats
from certcbf.dynamics import Bound, BoundKind
from certcbf.expressions.intervals import enclose
from certcbf.expressions.parse import parse_expression
from certcbf.expressions.tree import ARITHMETIC, SMOOTH_FUNCTIONS, Node, evaluate
from certcbf.geometry import Box, FiniteSet
from certcbf.plants.derivative_bounds import bound_derivatives
from certcbf.plants.equations import Equations
from certcbf.plants.plant import NO_RANGES

_FLOAT_RULES: dict[str, Callable[..., Any]] = {
    "number": np.float64,
    "pi": lambda: np.float64(np.pi),
    **ARITHMETIC,
    "min": np.minimum,
    "max": np.maximum,
    **{name: getattr(np, name) for name in SMOOTH_FUNCTIONS},
}


class Formulas(Equations):
    """x+ = `trees`."""

    def __init__(
        self,
        expressions: tuple[str, ...],
        names: tuple[str, ...],
        trees: tuple[Node, ...] = (),
        ranges: Box = NO_RANGES,
        period: None = None,
    ) -> None:
        super().__init__(expressions, names, trees or _parse(expressions, names), ranges)

    def step(self, states: Floats, inputs: Floats) -> Floats:
        successors = np.empty(states.shape)
        with np.errstate(all="ignore"):
            for k, column in enumerate(evaluate(self.trees, [*states.T, *inputs.T], _FLOAT_RULES)):
                successors[:, k] = column
        return successors

    def enclose(self, states: Floats, inputs: Floats) -> tuple[Floats, Floats]:
        pairs, points = np.hstack([states, inputs]), self.step(states, inputs)
        low, high = enclose(self.trees, pairs, pairs)
        with np.errstate(all="ignore"):
            return points, np.maximum(high - points, points - low) * (1 + 1e-9)

    def derive_bounds(
        self,
        state_set: Box,
        input_set: Box | FiniteSet,
        kind: BoundKind,
        *,
        regions: Sequence[Box] | None = None,
        joint: bool = False,
    ) -> tuple[Bound, ...]:
        return bound_derivatives(self.trees, self.names, state_set, input_set, kind, regions, joint)


@lru_cache(maxsize=32)
def _parse(expressions: tuple[str, ...], names: tuple[str, ...]) -> tuple[Node, ...]:
    return tuple(
        parse_expression(text, names, f"[model] next, for {name}")
        for text, name in zip(expressions, names)
    )
