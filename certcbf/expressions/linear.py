"""Trees as exact sums of multiples of simpler ones, in which like terms cancel."""

from collections.abc import Sequence
from fractions import Fraction
from functools import reduce

from certcbf.expressions import tree
from certcbf.expressions.tree import Node

# The multiple of each tree. That of ONE is the constant.
Sum = dict[Node, Fraction]


def collect(roots: Sequence[Node]) -> list[Node]:
    """Equal trees, with like terms of each sum taken together."""
    sums: dict[Node, Sum] = {}
    for node in tree.walk(roots):
        parts = [sums[argument] for argument in node.arguments]
        numbers = [part.get(tree.ONE, 0) for part in parts if set(part) <= {tree.ONE}]
        if tree.is_number(node):
            sums[node] = _scaled({tree.ONE: Fraction(1)}, node.value)
        elif node.operation == "add":
            a, b = parts
            sums[node] = {t: total for t in a | b if (total := a.get(t, 0) + b.get(t, Fraction(0)))}
        elif node.operation == "negate":
            sums[node] = _scaled(parts[0], -1)
        elif node.operation == "multiply" and numbers:
            sums[node] = _scaled(parts[set(parts[0]) <= {tree.ONE}], numbers[0])
        else:
            sums[node] = {
                tree.apply(node.operation, *map(_tree, parts), value=node.value): Fraction(1)
            }
    return [_tree(sums[root]) for root in roots]


def _scaled(terms: Sum, factor: Fraction | int) -> Sum:
    return {term: factor * multiple for term, multiple in terms.items() if factor}


def _tree(terms: Sum) -> Node:
    return reduce(tree.add, (tree.multiply(tree.number(k), t) for t, k in terms.items()), tree.ZERO)
