"""A plant given by one expression for each next state."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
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
from certcbf.plants.plant import Plant

_FLOAT_RULES: dict[str, Callable[..., Any]] = {
    "number": np.float64,
    "pi": lambda: np.float64(np.pi),
    **ARITHMETIC,
    "min": np.minimum,
    "max": np.maximum,
    **{name: getattr(np, name) for name in SMOOTH_FUNCTIONS},
}


@dataclass(frozen=True)
class Formulas(Plant):
    """It holds only text, so that it can be sent to another process.

    `names` are those of the states and then of the inputs.
    """

    expressions: tuple[str, ...]
    names: tuple[str, ...]

    can_step = closed_form = True

    def __post_init__(self) -> None:
        _parse(self.expressions, self.names)

    @property
    def trees(self) -> tuple[Node, ...]:
        return _parse(self.expressions, self.names)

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
