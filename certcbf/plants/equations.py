"""What plants given by one expression for each state have in common."""

from dataclasses import dataclass

from certcbf.expressions.constants import Constant
from certcbf.expressions.tree import Node
from certcbf.geometry import Box
from certcbf.plants.plant import NO_RANGES, Plant


@dataclass(frozen=True, eq=False)
class Equations(Plant):
    """`trees` are in the variables `names`: the states, the inputs, then the ranged parameters.

    `expressions` is their text, for reports alone.
    """

    expressions: tuple[str, ...]
    names: tuple[str, ...]
    trees: tuple[Node, ...] = ()
    ranges: Box = NO_RANGES
    period: Constant | None = None

    can_step = closed_form = True
