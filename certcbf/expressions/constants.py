"""Trees without variables, as rational numbers."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from certcbf.expressions import tree
from certcbf.expressions.intervals import enclose
from certcbf.expressions.tree import Node


@dataclass(frozen=True)
class Constant:
    """The value of `tree` is between `lower` and `upper`, which are equal if it is a number."""

    tree: Node
    lower: Fraction
    upper: Fraction


def constant(node: Node) -> Constant | None:
    """None if the tree may have no finite value."""
    if tree.is_number(node):
        return Constant(node, node.value, node.value)
    low, high = (end.item() for end in enclose([node], np.empty((1, 0)), np.empty((1, 0))))
    return Constant(node, Fraction(low), Fraction(high)) if math.isfinite(high - low) else None
