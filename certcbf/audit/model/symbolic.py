"""Derivatives by SymPy, so that the audit shares no calculus with the learner."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import lru_cache, reduce
from typing import Any

import sympy

from certcbf.audit.model.intervals import UndefinedError
from certcbf.expressions import tree
from certcbf.expressions.tree import Node


def _function(name: str, slope: Callable[..., Any]) -> Any:
    """A SymPy function that is never rewritten, with this derivative.

    `slope` takes a differentiator and the arguments. SymPy's own Abs, Min and Max would give
    the slope at a kink one value, where any between the two sides must be allowed for.
    """

    def differentiate(self: Any, symbol: Any) -> Any:
        return slope(lambda argument: argument.diff(symbol), *self.args)

    return type(name, (sympy.Function,), {"_eval_derivative": differentiate})


# "select"(c, a, b) is a where c < 0, b where c > 0 and anything between them at c = 0, where
# "jump"(c, a, b) has no value. "seam"(c) is 0, and has none across the edge of c <= 0.
_KINKS: dict[str, Any] = {
    "abs": _function("abs", lambda d, x: _KINKS["select"](x, -1, 1) * d(x)),
    "min": _function("min", lambda d, a, b: _KINKS["select"](a - b, d(a), d(b))),
    "max": _function("max", lambda d, a, b: _KINKS["select"](a - b, d(b), d(a))),
    "select": _function("select", lambda d, c, a, b: _KINKS["jump"](c, d(a), d(b))),
    "jump": _function("jump", lambda d, c, a, b: _KINKS["jump"](c, d(a), d(b))),
    "where": _function("where", lambda d, c, a, b: _where(c, d(a), d(b))),
    "seam": _function("seam", lambda d, c: sympy.S.Zero),
    "atan2": _function("atan2", lambda d, y, x: (x * d(y) - y * d(x)) / (x**2 + y**2)),
}
# Keeps a base in one piece. SymPy would write the slope of (x²)^1.5 with a division by x.
_WHOLE = _function("whole", lambda d, x: d(x))
_RULES: dict[str, Callable[..., Any]] = {
    "number": lambda value: sympy.Rational(value.numerator, value.denominator),
    "pi": lambda: sympy.pi,
    **tree.ARITHMETIC,
    "power": lambda base, exponent: _WHOLE(base) ** exponent,
    **{name: getattr(sympy, name) for name in tree.SMOOTH_FUNCTIONS},
    **_KINKS,
}


def _where(condition: Any, a: Any, b: Any) -> Any:
    return a if a == b else _KINKS["where"](condition, a, b)


def to_sympy(node: Node, variables: Sequence[Any]) -> Any:
    return tree.evaluate([node], variables, _RULES)[0]


@lru_cache(maxsize=64)
def _formula(node: Node) -> tuple[Any, Any]:
    symbols = sympy.symbols(f"z:{tree.variables_in([node])[-1] + 1}")
    return to_sympy(node, symbols), symbols


@lru_cache(maxsize=4096)
def derivative(node: Node, variable: int) -> Node:
    """Raises `UndefinedError` if SymPy's answer is not a real formula of the whitelist."""
    if variable not in tree.variables_in([node]):
        return tree.ZERO
    try:
        formula, symbols = _formula(node)
        slope = _to_tree(formula.diff(symbols[variable]), _variables(symbols))
    except RecursionError:
        raise UndefinedError from None
    return reduce(tree.add, _jumps(node, variable), slope)


def difference(a: Node, b: Node) -> Node:
    """With the terms that they share left out. It may have a value where they have none."""
    if not tree.variables_in([node := tree.subtract(a, b)]):
        return node
    formula, symbols = _formula(node)
    return _to_tree(formula, _variables(symbols))


def _variables(symbols: Sequence[Any]) -> dict[Any, Node]:
    return {symbol: tree.apply("variable", value=k) for k, symbol in enumerate(symbols)}


def _jumps(node: Node, variable: int) -> list[Node]:
    """Terms that are zero, but have no value where the node may jump as the variable moves.

    SymPy's own can cancel, as in the second derivative of max(x, 0) - min(x, 0).
    """
    guards = []
    for part in tree.walk([node]):
        if part.operation in ("select", "jump"):
            guards.append(tree.apply("jump", part.arguments[0], tree.ZERO, tree.ZERO))
        elif part.operation in ("where", "seam"):
            guards.append(tree.apply("seam", part.arguments[0]))
        elif part.operation == "atan2":
            y, x = part.arguments
            on_cut = tree.apply("max", x, tree.apply("abs", y))
            guards.append(tree.apply("jump", on_cut, tree.ZERO, tree.ZERO))
    return [guard for guard in dict.fromkeys(guards) if variable in tree.variables_in([guard])]


def _to_tree(formula: Any, made: dict[Any, Node]) -> Node:
    if formula not in made:
        made[formula] = _combine(formula, [_to_tree(part, made) for part in formula.args])
    return made[formula]


def _combine(formula: Any, parts: list[Node]) -> Node:
    name = type(formula).__name__
    if formula.is_Rational:
        return tree.number(Fraction(int(formula.p), int(formula.q)))
    if formula.is_Add or formula.is_Mul:
        return reduce(tree.add if formula.is_Add else tree.multiply, parts)
    if formula.is_Pow:
        return tree.power(*parts)
    if name in _KINKS or name in tree.SMOOTH_FUNCTIONS:
        return tree.apply(name, *parts)
    if name == "whole":
        return parts[0]
    if name == "cot":
        return tree.divide(tree.apply("cos", *parts), tree.apply("sin", *parts))
    if formula is sympy.pi:
        return tree.apply("pi")
    if formula is sympy.E:
        return tree.apply("exp", tree.ONE)
    raise UndefinedError
