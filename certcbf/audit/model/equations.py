"""The auditor's model, as the audit's own calculus takes it."""

from functools import lru_cache
from typing import Any

from certcbf.audit.model.taylor.systems import System, substitute, variable
from certcbf.decimals import exact
from certcbf.expressions import tree
from certcbf.problem.definition import Problem


@lru_cache(maxsize=1)
def system_of(problem: Problem) -> System:
    """Each ranged parameter is its middle plus a variable, from -1 to 1, times half its range."""
    plant: Any = problem.plant
    width = len(problem.state_names + problem.input_names)
    scaled = {}
    for k, ends in enumerate(zip(plant.ranges.lower, plant.ranges.upper), width):
        low, high = map(exact, ends)
        swing = tree.multiply(tree.number((high - low) / 2), variable(k))
        scaled[k] = tree.add(tree.number((low + high) / 2), swing)
    period = None if plant.period is None else plant.period.tree
    return System(dict(enumerate(substitute(plant.trees, scaled))), width, len(scaled), period)
