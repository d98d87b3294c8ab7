"""A plant given by one expression for each next state."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from certcbf.arrays import Floats
from certcbf.errors import InputError
from certcbf.expressions.parse import parse_expression
from certcbf.expressions.tree import ARITHMETIC, SMOOTH_FUNCTIONS, Node, evaluate
from certcbf.problem.definition import Problem

_FLOAT_RULES: dict[str, Callable[..., Any]] = {
    "number": np.float64,
    "pi": lambda: np.float64(np.pi),
    **ARITHMETIC,
    "min": np.minimum,
    "max": np.maximum,
    **{name: getattr(np, name) for name in SMOOTH_FUNCTIONS},
}


@dataclass(frozen=True)
class ExpressionStep:
    """A `Step` that holds only text, so that it can be sent to another process."""

    expressions: tuple[str, ...]
    names: tuple[str, ...]

    def __call__(self, states: Floats, inputs: Floats) -> Floats:
        trees = parse_model(self.expressions, self.names)
        successors = np.empty(states.shape)
        with np.errstate(all="ignore"):
            for k, column in enumerate(evaluate(trees, [*states.T, *inputs.T], _FLOAT_RULES)):
                successors[:, k] = column
        return successors


@lru_cache(maxsize=32)
def parse_model(expressions: tuple[str, ...], names: tuple[str, ...]) -> tuple[Node, ...]:
    """A tree for each expression; `names` are those of the states and then of the inputs."""
    return tuple(
        parse_expression(text, names, f"[model] next, for {name}")
        for text, name in zip(expressions, names)
    )


def trees_of(problem: Problem) -> tuple[Node, ...]:
    """The problem's model, with the states and then the inputs as its variables."""
    if problem.expressions is None:
        raise InputError(
            "bounds can be derived only from `next` expressions; for data or a Python function, "
            "state lipschitz, jacobian or hessian in [bounds]"
        )
    return parse_model(problem.expressions, problem.state_names + problem.input_names)
