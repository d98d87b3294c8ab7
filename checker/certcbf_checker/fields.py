"""Typed, exact values from JSON fields. Every error names the field's path."""

import math
import re
from collections.abc import Callable, Collection, Iterable
from difflib import get_close_matches
from fractions import Fraction
from itertools import chain
from typing import Any, TypeVar

from certcbf_checker.reading import MAX_DIGITS, MalformedError

MAX_EXPONENT = 400
MAX_SCALE_DIGITS = 2000
MAX_SCALED_DIGITS = 2 * 10**9

Point = tuple[int, ...]
# A number as the file spells it: an integer, the bytes of a decimal, or "p/q".
Token = int | bytes | str
Value = TypeVar("Value")

# The limit is applied again here, as JSON escapes can hide digits from the scan of the text.
_RATIO = re.compile(rf"(-?[0-9]{{1,{MAX_DIGITS}}})/([0-9]{{1,{MAX_DIGITS}}})")


def record(
    path: str, value: object, required: Collection[str], optional: Collection[str] = ()
) -> dict[str, Any]:
    """An object with all the required keys and no unknown ones."""
    prefix = f"{path}." if path else ""
    if not isinstance(value, dict):
        raise MalformedError(f"{path}: expected an object")
    for key in value:
        if key not in required and key not in optional:
            known = {name.lower(): name for name in (*required, *optional)}
            close = get_close_matches(key[:40].lower(), known, n=1)
            hint = f"; did you mean {known[close[0]]}?" if close else ""
            raise MalformedError(f"{prefix}{ascii(key[:40])[1:-1]}: unknown field{hint}")
    for key in required:
        if key not in value:
            raise MalformedError(f"{prefix}{key}: this field is missing")
    return value


def choice(path: str, value: object, *options: object) -> Any:
    """One of the options; the type counts too, since `True == 1`."""
    if not any(type(value) is type(option) and value == option for option in options):
        raise MalformedError(f"{path}: expected {' or '.join(map(repr, options))}")
    return value


def items(path: str, value: object, length: int | None = None, *, least: int = 0) -> list[Any]:
    """A list, of the given length if there is one."""
    if not isinstance(value, list):
        raise MalformedError(f"{path}: expected a list")
    if length is not None and len(value) != length:
        raise MalformedError(f"{path}: expected {length} entries, found {len(value)}")
    if len(value) < least:
        raise MalformedError(f"{path}: must not be empty")
    return value


def each(
    path: str, value: object, read: Callable[[str, object], Value], least: int = 0
) -> list[Value]:
    return [read(f"{path}[{k}]", entry) for k, entry in enumerate(items(path, value, least=least))]


def flatten(path: str, rows: list[Any], width: int) -> list[Any]:
    """The entries of rows that all have this width. `path` has `{}` for the row's number."""
    if set(map(type, rows)) - {list} or set(map(len, rows)) - {width}:
        for position, row in enumerate(rows):
            items(path.format(position), row, width)
    return list(chain.from_iterable(rows))


def columns(path: str, value: object, width: int) -> list[list[Any]]:
    """The columns of a list of rows."""
    flat = flatten(path + "[{}]", items(path, value), width)
    return [flat[column::width] for column in range(width)]


def indices(path: str, flat: list[Any], count: int, width: int = 1) -> list[int]:
    """Integers from 0 to `count - 1`. `path` has `{}` for the row and for the column."""
    if flat and (set(map(type, flat)) != {int} or min(flat) < 0 or max(flat) >= count):
        position = next(k for k, v in enumerate(flat) if type(v) is not int or not 0 <= v < count)
        place = path.format(*divmod(position, width))
        raise MalformedError(f"{place}: expected an index, an integer from 0 to {count - 1}")
    return flat


class Numbers:
    """Reads a file's numbers, then puts them all over one denominator, the *scale*.

    Integers are many times faster than fractions, and just as exact.
    """

    def __init__(self) -> None:
        self._ratios: dict[Token, tuple[int, int]] = {}
        self._fractions: dict[object, Fraction] = {}
        self._scaled: dict[Token, int] = {}

    def read(self, path: str, flat: list[Any], width: int = 1) -> list[Token]:
        """Note these numbers. `path` has `{}` for the row and for the column."""
        plain = set(map(type, flat)) <= {int, bytes, str}
        for token in dict.fromkeys(flat) if plain else flat:
            try:
                self._ratios[token] = _ratio(token)
            except MalformedError as error:
                position = next(k for k, other in enumerate(flat) if other is token)
                raise MalformedError(f"{path.format(*divmod(position, width))}: {error}") from None
        return flat

    def read_rows(self, path: str, rows: list[Any], width: int) -> list[list[Token]]:
        """Note rows of numbers. `path` has `{}` for the row."""
        self.read(path + "[{}]", flatten(path, rows, width), width)
        return rows

    def fraction(self, path: str, value: object) -> Fraction:
        # The type comes first, since `True == 1`, and a list has no hash.
        if type(value) not in (int, bytes) or value not in self._fractions:
            self._fractions[value] = Fraction(*self._ratios[self.read(path, [value])[0]])
        return self._fractions[value]

    def array(self, path: str, value: object, *shape: int) -> Any:
        """Nested tuples of fractions, for the small fields."""
        if not shape:
            return self.fraction(path, value)
        entries = enumerate(items(path, value, shape[0]))
        return tuple(self.array(f"{path}[{k}]", entry, *shape[1:]) for k, entry in entries)

    def fix_scale(self, factor: int) -> int:
        """Choose the scale, a multiple of `factor`, once every number has been read."""
        scale, limit = factor, 10**MAX_SCALE_DIGITS
        for denominator in {denominator for _, denominator in self._ratios.values()}:
            scale = math.lcm(scale, denominator)
            if scale >= limit:
                raise MalformedError(
                    f"the common denominator is over the limit of {MAX_SCALE_DIGITS} digits"
                )
        if scale.bit_length() * 3 // 10 * len(self._ratios) > MAX_SCALED_DIGITS:
            raise MalformedError(f"the numbers are over the limit of {MAX_SCALED_DIGITS} digits")
        self._scaled = {token: p * (scale // q) for token, (p, q) in self._ratios.items()}
        return scale

    def scaled(self, tokens: Iterable[Token]) -> list[int]:
        return list(map(self._scaled.__getitem__, tokens))

    def scaled_rows(self, rows: list[list[Token]]) -> list[Point]:
        lookup = self._scaled.__getitem__
        return [tuple(map(lookup, row)) for row in rows]


def _ratio(token: object) -> tuple[int, int]:
    if type(token) is int:
        return token, 1
    if type(token) is bytes:
        mantissa, _, exponent = token.lower().partition(b"e")
        whole, _, decimals = mantissa.partition(b".")
        power = int(exponent or 0)
        if abs(power) > MAX_EXPONENT:
            raise MalformedError(f"the exponent is over the limit of {MAX_EXPONENT}")
        power -= len(decimals)
        digits = int(whole + decimals)
        return (digits, 10**-power) if power < 0 else (digits * 10**power, 1)
    if type(token) is str and (match := _RATIO.fullmatch(token)) and int(match[2]) > 0:
        return Fraction(int(match[1]), int(match[2])).as_integer_ratio()
    raise MalformedError('expected a finite number, or a string "p/q" with q > 0')
