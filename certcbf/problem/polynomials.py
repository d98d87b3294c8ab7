"""An inequality between trees, as polynomials of degree at most 2."""

from functools import lru_cache
from itertools import product

from certcbf.expressions import tree
from certcbf.expressions.constants import constant
from certcbf.expressions.tree import Node

# For each product of variables, by their sorted indices, a coefficient that has no variables.
Polynomial = dict[tuple[int, ...], Node]

_MAX_SIDES = 256


class NotQuadraticError(Exception):
    """The inequality is no intersection of quadratic ones."""


def polynomials(smaller: Node, larger: Node) -> list[Polynomial]:
    """Those that are all at most 0 just where `smaller <= larger`."""
    return _sides(_difference(smaller, larger), 1)


def _difference(smaller: Node, larger: Node) -> Node:
    """What must not be positive. A distance that is compared with a constant is squared."""
    for root, limit, sign in ((smaller, larger, 1), (larger, smaller, -1)):
        if root.operation == "sqrt" and _is_length(limit):
            squared = tree.subtract(root.arguments[0], tree.multiply(limit, limit))
            return tree.multiply(tree.number(sign), squared)
    return tree.subtract(smaller, larger)


def _is_length(node: Node) -> bool:
    value = None if tree.variables_in([node]) else constant(node)
    return value is not None and value.lower >= 0


def _scaled_kink(node: Node) -> tuple[Node, Node] | None:
    """A constant that is not negative, and what it multiplies, as in abs(x)/pi."""
    if node.operation in ("multiply", "divide"):
        a, b = node.arguments
        pairs = (
            [(a, b), (b, a)] if node.operation == "multiply" else [(tree.divide(tree.ONE, b), a)]
        )
        for factor, rest in pairs:
            if _is_length(factor) and tree.operations([rest]) & set(tree.KINKED_FUNCTIONS):
                return factor, rest
    return None


# Definitions can share a part so often that visiting each use would never end.
@lru_cache(maxsize=1024)
def _sides(node: Node, sign: int) -> list[Polynomial]:
    """Polynomials whose maximum is `sign` times the node."""
    operation, arguments = node.operation, node.arguments
    if not tree.variables_in([node]):
        return [{(): tree.multiply(tree.number(sign), node)}]
    if operation == "negate":
        return _sides(arguments[0], -sign)
    if operation == "add":
        left, right = (_sides(argument, sign) for argument in arguments)
        sides = [_sum(a, b) for a, b in product(left, right)]
    elif (operation, sign) == ("abs", 1):
        sides = _sides(arguments[0], 1) + _sides(arguments[0], -1)
    elif (operation, sign) in (("max", 1), ("min", -1)):
        sides = _sides(arguments[0], sign) + _sides(arguments[1], sign)
    elif operation == "multiply" and tree.is_number(arguments[0]):
        factor = arguments[0].value
        inner = _sides(arguments[1], sign if factor > 0 else -sign)
        sides = [_product({(): tree.number(abs(factor))}, side) for side in inner]
    elif scaled := _scaled_kink(node):
        sides = [_product({(): scaled[0]}, side) for side in _sides(scaled[1], sign)]
    else:
        sides = [_product({(): tree.number(sign)}, _polynomial(node))]
    if len(sides) > _MAX_SIDES:
        raise NotQuadraticError
    return sides


def _polynomial(node: Node) -> Polynomial:
    if node.operation == "variable":
        return {(int(node.value),): tree.ONE}
    if node.operation not in ("multiply", "divide", "integer_power"):
        raise NotQuadraticError
    factors = [_sides(argument, 1) for argument in node.arguments]
    if any(len(sides) > 1 for sides in factors) or node.value > 2:
        raise NotQuadraticError
    first, last = factors[0][0], factors[-1][0]
    if node.operation == "divide":
        if set(last) != {()}:
            raise NotQuadraticError
        last = {(): tree.divide(tree.ONE, last[()])}
    return _product(first, last)


def _sum(a: Polynomial, b: Polynomial) -> Polynomial:
    return a | {term: tree.add(a.get(term, tree.ZERO), factor) for term, factor in b.items()}


def _product(a: Polynomial, b: Polynomial) -> Polynomial:
    total: Polynomial = {}
    for s, t in product(a, b):
        if len(s + t) > 2:
            raise NotQuadraticError
        total = _sum(total, {tuple(sorted(s + t)): tree.multiply(a[s], b[t])})
    return total
