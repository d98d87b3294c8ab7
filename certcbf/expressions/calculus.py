"""Derivatives of trees. SymPy would take longer to import than most problems take to learn.

A kink gives "select"(c, a, b), which is `a` where c < 0, `b` where c > 0 and anything between
them at c = 0. Its derivative is "jump"(c, a', b'), which has no value at c = 0.
"""

from collections.abc import Callable, Sequence

from certcbf.expressions.tree import (
    ONE,
    ZERO,
    Node,
    add,
    apply,
    divide,
    multiply,
    negate,
    number,
    power,
    subtract,
    walk,
)


def _square(x: Node) -> Node:
    return multiply(x, x)


# The derivative of each function, from its argument x and its value y.
_SLOPES: dict[str, Callable[[Node, Node], Node]] = {
    "sin": lambda x, y: apply("cos", x),
    "cos": lambda x, y: negate(apply("sin", x)),
    "tan": lambda x, y: add(ONE, _square(y)),
    "asin": lambda x, y: divide(ONE, apply("sqrt", subtract(ONE, _square(x)))),
    "acos": lambda x, y: divide(number(-1), apply("sqrt", subtract(ONE, _square(x)))),
    "atan": lambda x, y: divide(ONE, add(ONE, _square(x))),
    "sinh": lambda x, y: apply("cosh", x),
    "cosh": lambda x, y: apply("sinh", x),
    "tanh": lambda x, y: subtract(ONE, _square(y)),
    "asinh": lambda x, y: divide(ONE, apply("sqrt", add(_square(x), ONE))),
    "acosh": lambda x, y: divide(ONE, apply("sqrt", subtract(_square(x), ONE))),
    "atanh": lambda x, y: divide(ONE, subtract(ONE, _square(x))),
    "exp": lambda x, y: y,
    "log": lambda x, y: divide(ONE, x),
    "sqrt": lambda x, y: divide(ONE, multiply(number(2), y)),
    "negate": lambda x, y: number(-1),
    "abs": lambda x, y: apply("select", x, number(-1), ONE),
    "integer_power": lambda x, y: multiply(number(y.value), power(x, number(y.value - 1))),
}


def differentiate(roots: Sequence[Node], variable: int) -> list[Node]:
    """The derivative of each root by one variable."""
    slopes: dict[Node, Node] = {}
    for node in walk(roots):
        inner = [slopes[argument] for argument in node.arguments]
        if node.operation == "variable" and node.value == variable:
            slopes[node] = ONE
        elif all(slope is ZERO for slope in inner):
            slopes[node] = ZERO
        else:
            slopes[node] = _chain(node, inner)
    return [slopes[root] for root in roots]


def _chain(node: Node, inner: list[Node]) -> Node:
    if len(inner) == 1:
        return multiply(_SLOPES[node.operation](node.arguments[0], node), inner[0])
    if len(inner) == 3:
        return apply("jump", node.arguments[0], *inner[1:])
    (a, b), (da, db) = node.arguments, inner
    match node.operation:
        case "add":
            return add(da, db)
        case "multiply":
            return add(multiply(da, b), multiply(a, db))
        case "divide":
            return divide(subtract(da, multiply(node, db)), b)
        case "power":
            by_base = multiply(multiply(b, power(a, subtract(b, ONE))), da)
            return add(by_base, multiply(multiply(node, apply("log", a)), db))
        case "min":
            return apply("select", subtract(a, b), da, db)
        case _:
            return apply("select", subtract(b, a), da, db)
