"""The one kind of plant whose step can be put to Z3."""

from certcbf.expressions.tree import Node
from certcbf.plants.formulas import Formulas
from certcbf.problem.definition import Problem


def trees_of(problem: Problem) -> tuple[Node, ...]:
    """One for each next state, with the states and then the inputs as variables; or none."""
    return problem.plant.trees if isinstance(problem.plant, Formulas) else ()
