"""From text to trees. Python's parser reads the text; only whitelisted syntax gets further."""

import ast
import re
import unicodedata
import warnings
from collections.abc import Sequence
from fractions import Fraction
from functools import reduce
from itertools import accumulate
from typing import NamedTuple, NoReturn

from certcbf.errors import InputError, did_you_mean
from certcbf.expressions import tree
from certcbf.expressions.tree import Node

MAX_LENGTH = 20_000
MAX_DEPTH = 200
MAX_EXPONENT = 1000
_MAX_BITS = 4000
_LARGEST = 10**300

_DECIMAL = re.compile(r"([0-9]{1,100}\.?[0-9]{0,100}|\.[0-9]{1,100})([eE][-+]?[0-9]{1,3})?")
_RAISED_POINT = re.compile(r"(?<![\w.·])[0-9]+·[0-9]")
_TYPOGRAPHY = str.maketrans(
    {"^": "**", "\u2212": "-", "\u2013": "-", "\u00d7": "*", "·": "*", "≤": "<=", "≥": ">="}
)
_ALIASES = {"ln": "log"} | {f"arc{f[1:]}": f for f in tree.SMOOTH_FUNCTIONS if f.startswith("a")}
_FUNCTIONS = (*tree.SMOOTH_FUNCTIONS, *tree.KINKED_FUNCTIONS)
_OPERATORS = {
    ast.Add: tree.add,
    ast.Sub: tree.subtract,
    ast.Mult: tree.multiply,
    ast.Div: tree.divide,
    ast.Pow: tree.power,
}


class Inequality(NamedTuple):
    """`smaller <= larger`, or `<` if `strict`."""

    smaller: Node
    larger: Node
    strict: bool


def parse_expression(text: str, names: Sequence[str], place: str) -> Node:
    """The tree of `text`, whose variable `k` is `names[k]`. Errors start with `place`."""
    parser = _Parser(text, names, place)
    return parser.expression(parser.syntax(), 0)


def parse_inequalities(text: str, names: Sequence[str], place: str) -> list[Inequality]:
    """The parts of a chain of inequalities, or of several joined by `and`."""
    parser = _Parser(text, names, place)
    return parser.inequalities(parser.syntax())


class _Parser:
    def __init__(self, text: str, names: Sequence[str], place: str) -> None:
        lines = [" ".join(line.split()) for line in text.translate(_TYPOGRAPHY).splitlines()]
        self.text = " ".join(filter(None, lines))
        # Where each later line starts, in bytes, as Python's parser counts.
        self.breaks = list(accumulate(len(s.encode(errors="replace")) + 1 for s in lines if s))
        self.encoded = self.text.encode(errors="replace")
        # Python's parser puts identifiers in this form.
        self.names = [unicodedata.normalize("NFKC", name) for name in names]
        self.place = place
        if _RAISED_POINT.search(text):
            self.refuse("has a · that could be a decimal point or a product; write . or *")

    def refuse(self, reason: str, part: ast.expr | None = None) -> NoReturn:
        text = self.text if part is None else self.source(part)
        raise InputError(f"{self.place}: {text[:70] + '...' * (len(text) > 70)!r} {reason}")

    def source(self, part: ast.expr) -> str:
        return self.encoded[part.col_offset : part.end_col_offset].decode()

    def syntax(self) -> ast.expr:
        if len(self.text) > MAX_LENGTH:
            self.refuse(f"is over the limit of {MAX_LENGTH:,} characters")
        if "#" in self.text:
            self.refuse("has a #; put comments outside the quotes")
        try:
            with warnings.catch_warnings(action="ignore"):
                return ast.parse(self.text, mode="eval").body
        except SyntaxError as error:
            near = self.text[max(0, (error.offset or 0) - 2) :][:20]
            self.refuse(
                f"cannot be read near {near!r}: {error.msg}. Write products with *, as in 2*x, "
                "and use names that are single words other than Python's keywords"
            )
        except (ValueError, RecursionError, MemoryError):
            self.refuse("is nested too deeply, or is not text")

    def inequalities(self, part: ast.expr) -> list[Inequality]:
        if isinstance(part, ast.BoolOp) and isinstance(part.op, ast.And):
            return [found for value in part.values for found in self.inequalities(value)]
        if not isinstance(part, ast.Compare):
            self.refuse("must be an inequality such as x <= 1, or several joined by `and`", part)
        # A line that starts with a sign would join the inequality above it into one chain.
        for middle in part.comparators[:-1]:
            if any(middle.col_offset < at <= (middle.end_col_offset or 0) for at in self.breaks):
                self.refuse("runs over a line break. Put each inequality in its own quotes", middle)
        sides = [self.expression(side, 0) for side in (part.left, *part.comparators)]
        found = []
        for left, sign, right in zip(sides, part.ops, sides[1:]):
            if not isinstance(sign, ast.Lt | ast.LtE | ast.Gt | ast.GtE):
                self.refuse("must compare with <=, >=, < or >", part)
            ordered = (left, right) if isinstance(sign, ast.Lt | ast.LtE) else (right, left)
            found.append(Inequality(*ordered, isinstance(sign, ast.Lt | ast.Gt)))
        return found

    def expression(self, part: ast.expr, depth: int) -> Node:
        if depth > MAX_DEPTH:
            self.refuse(f"is over the limit of {MAX_DEPTH} nested operations")
        match part:
            case ast.Constant() if _DECIMAL.fullmatch(self.source(part)):
                node = tree.number(Fraction(self.source(part)))
            case ast.Name():
                node = self.name(part)
            case ast.UnaryOp(op=ast.USub() | ast.UAdd()):
                node = self.expression(part.operand, depth + 1)
                node = tree.negate(node) if isinstance(part.op, ast.USub) else node
            case ast.BinOp() if type(part.op) in _OPERATORS:
                sides = [self.expression(side, depth + 1) for side in (part.left, part.right)]
                node = self.operator(part, *sides)
            case ast.Call(func=ast.Name(id=name), keywords=[]):
                node = self.call(part, name, [self.expression(a, depth + 1) for a in part.args])
            case ast.Tuple():
                self.refuse("has a comma; write decimals with a point", part)
            case _:
                self.refuse(
                    "is not allowed; use decimal numbers, names, + - * / ** and functions such "
                    "as sin(x)",
                    part,
                )
        if abs(node.value) > _LARGEST or node.value.denominator.bit_length() > _MAX_BITS:
            self.refuse("is too large, or has too many digits", part)
        return node

    def name(self, part: ast.Name) -> Node:
        if part.id in self.names:
            return tree.apply("variable", value=self.names.index(part.id))
        if part.id in ("pi", "π"):
            return tree.apply("pi")
        hint = did_you_mean(part.id.lower(), [*self.names, "pi"])
        self.refuse(f"is not one of the names {', '.join(self.names)}{hint}", part)

    def operator(self, part: ast.BinOp, left: Node, right: Node) -> Node:
        if isinstance(part.op, ast.Pow):
            if tree.is_number(right) and abs(right.value) > MAX_EXPONENT:
                self.refuse(f"has an exponent over the limit of {MAX_EXPONENT}", part)
            chained = isinstance(part.right, ast.BinOp) and isinstance(part.right.op, ast.Pow)
            if chained and part.right.end_col_offset == part.end_col_offset:
                self.refuse("needs brackets: languages disagree on a power of a power", part)
        try:
            return _OPERATORS[type(part.op)](left, right)
        except ZeroDivisionError:
            self.refuse("divides by zero", part)

    def call(self, part: ast.Call, written: str, arguments: list[Node]) -> Node:
        name = _ALIASES.get(written, written)
        if name not in _FUNCTIONS:
            hint = did_you_mean(name.lower(), _FUNCTIONS)
            self.refuse(f"is not one of the functions {', '.join(_FUNCTIONS)}{hint}", part.func)
        if name in ("min", "max"):
            if not 2 <= len(arguments) <= MAX_DEPTH:
                self.refuse(f"needs from 2 to {MAX_DEPTH} arguments", part)
            return reduce(lambda a, b: tree.apply(name, a, b), arguments)
        if len(arguments) != 1:
            self.refuse("needs one argument", part)
        return tree.apply(name, *arguments)
