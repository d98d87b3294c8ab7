"""The text of an expression, and the ways in which it could be read twice."""

import ast
import re
import unicodedata
import warnings
from collections.abc import Iterable
from itertools import accumulate
from typing import NoReturn

from certcbf.errors import InputError

MAX_LENGTH = 20_000

_RAISED_POINT = re.compile(r"(?<![\w.·])[0-9]+·[0-9]")
# What stands before a comma, and from it on: in 1,5 and 1,500.25, and then in 1.000,5.
_COMMA_IN_NUMBER = (
    (re.compile(rb"(?<![\w.])[0-9]+\Z"), re.compile(rb",([0-9]+(?![0-9.])|[0-9]{3}\.)")),
    (re.compile(rb"(?<![\w.])[1-9][0-9]{0,2}\.[0-9]{3}\Z"), re.compile(rb",[0-9]+(?![0-9.])")),
)
# A caret is doubled, so that it takes the room of the ** that Python's parser is shown.
_TYPOGRAPHY = str.maketrans(
    {"^": "^^", "\u2212": "-", "\u2013": "-", "\u00d7": "*", "·": "*", "≤": "<=", "≥": ">="}
)


def normal_form(name: str) -> str:
    """The form in which Python's parser gives a name."""
    return unicodedata.normalize("NFKC", name)


def is_word(name: str) -> bool:
    return name.isidentifier() and "·" not in name


class Source:
    """Text with its syntax. Errors start with `place`."""

    def __init__(self, text: str, place: str) -> None:
        lines = [" ".join(line.split()) for line in text.translate(_TYPOGRAPHY).splitlines()]
        self.place, self._typed, self._text = place, text, " ".join(filter(None, lines))
        # Where each later line starts, in bytes, as Python's parser counts.
        self._breaks = list(accumulate(len(s.encode(errors="replace")) + 1 for s in lines if s))
        self._encoded = self._text.encode(errors="replace")
        if _RAISED_POINT.search(text):
            self.refuse("has a · that could be a decimal point or a product; write . or *")
        self.syntax = self._parse()

    def refuse(self, reason: str, part: ast.expr | None = None) -> NoReturn:
        text = (self._text if part is None else self.source(part)).replace("^^", "^")
        raise InputError(f"{self.place}: {text[:70] + '...' * (len(text) > 70)!r} {reason}")

    def source(self, part: ast.expr) -> str:
        return self._encoded[part.col_offset : part.end_col_offset].decode()

    def names_used(self) -> set[str]:
        """Those that stand for a value, and not for a function."""
        parts = list(ast.walk(self.syntax))
        called = {part.func for part in parts if isinstance(part, ast.Call)}
        return {part.id for part in parts if isinstance(part, ast.Name) and part not in called}

    def require_no_phrase_of(self, names: Iterable[str]) -> None:
        """A state may be called x^2, but then those letters have two meanings."""
        for name in (name for name in names if not is_word(name)):
            if re.search(rf"(?<![\w.]){re.escape(name)}(?![\w.])", self._typed):
                self.refuse(f"holds {name!r}, which is a name but not one word; rename it")

    def require_one_chain(self, part: ast.Compare) -> None:
        """A line that starts with a sign would join the inequality above it."""
        for middle in part.comparators[:-1]:
            if any(middle.col_offset < at <= (middle.end_col_offset or 0) for at in self._breaks):
                self.refuse("runs over a line break. Put each inequality in its own quotes", middle)

    def require_plain_power(self, part: ast.BinOp) -> None:
        """MATLAB and spreadsheets work a chain of ^ from the left, and Julia from the right."""
        inner = part.right
        while isinstance(inner, ast.UnaryOp):
            inner = inner.operand
        if (
            isinstance(inner, ast.BinOp)
            and isinstance(inner.op, ast.Pow)
            and inner.end_col_offset == part.end_col_offset
            and (self._has_caret(part) or self._has_caret(inner))
        ):
            self.refuse("needs brackets: languages disagree on a chain of ^", part)

    def require_plain_commas(self, part: ast.Call) -> None:
        for argument in part.args[:-1]:
            end = argument.end_col_offset or 0
            for before, after in _COMMA_IN_NUMBER:
                left = before.search(self._encoded, argument.col_offset, end)
                if left and (right := after.match(self._encoded, end)):
                    self.refuse(
                        f"is ambiguous: {(left[0] + right[0]).decode().rstrip('.')} may be one "
                        "number or two. Write numbers with no comma in them, and put a space "
                        "after a comma between arguments",
                        part,
                    )

    def _has_caret(self, part: ast.BinOp) -> bool:
        return b"^" in self._encoded[part.left.end_col_offset : part.right.col_offset]

    def _parse(self) -> ast.expr:
        if len(self._text) > MAX_LENGTH:
            self.refuse(f"is over the limit of {MAX_LENGTH:,} characters")
        if "#" in self._text:
            self.refuse("has a #; put comments outside the quotes")
        text = self._text.replace("^", "*")
        try:
            with warnings.catch_warnings(action="ignore"):
                return ast.parse(text, mode="eval").body
        except SyntaxError as error:
            near = text[max(0, (error.offset or 0) - 2) :][:20]
            self.refuse(
                f"cannot be read near {near!r}: {error.msg}. Write products with *, as in 2*x, "
                "and use names that are single words other than Python's keywords"
            )
        except (ValueError, RecursionError, MemoryError):
            self.refuse("is nested too deeply, or is not text")
