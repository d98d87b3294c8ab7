"""The formulas of a problem's plant. The audits take only these, and do their own calculus."""

from certcbf.expressions.tree import Node
from certcbf.plants.formulas import Formulas
from certcbf.problem.definition import Problem


def trees_of(problem: Problem) -> tuple[Node, ...]:
    """One for each next state, with the states and then the inputs as variables; or none."""
    return problem.plant.trees if isinstance(problem.plant, Formulas) else ()
