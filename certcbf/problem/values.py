"""Checked values from the tables of a problem file. Every error names the table and the key."""

import numbers
import reprlib
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from certcbf.arrays import Floats
from certcbf.errors import InputError, did_you_mean

Table = dict[str, Any]

# Squares and products of the numbers must still be floats.
LARGEST = 1e100


def table(place: str, value: object, keys: Collection[str]) -> Table:
    """The table with its keys in lower case, all of them among `keys`."""
    if not isinstance(value, Mapping):
        raise InputError(f"{place} must be a table with keys from {', '.join(keys)}")
    found: Table = {}
    for written, entry in value.items():
        key = str(written).strip().lower()
        if key not in keys:
            hint = did_you_mean(key, keys) or f"; its keys are {', '.join(keys)}"
            raise InputError(f"{place} has an unknown key {written!r}{hint}")
        if key in found:
            raise InputError(f"{place} has the key {key!r} twice")
        found[key] = entry
    return found


def lowered(fields: Mapping[str, Any]) -> Table:
    """A table that has been read once, with its keys in lower case."""
    return {key.strip().lower(): value for key, value in fields.items()}


def required(place: str, fields: Table, key: str) -> Any:
    if key not in fields:
        raise InputError(f"{place} needs `{key}`")
    return fields[key]


def is_list(value: object) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def listed(value: Any) -> list[Any]:
    """A list as it is, and anything else as a list of one."""
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    return list(value) if isinstance(value, list | tuple) else [value]


def array(place: str, value: object, *shape: int) -> Floats:
    """Finite numbers of this shape. Brackets round a single entry may be left out."""
    found: Floats = np.array([number(*entry) for entry in entries(place, value, *shape)])
    return found.reshape(shape) + 0.0


def not_negative(place: str, value: object, *shape: int) -> Floats:
    values = array(place, value, *shape)
    if (values < 0).any():
        raise InputError(f"{place} must not be negative, but has {values.min()}")
    return values


def counts(place: str, value: object, length: int) -> tuple[int, ...]:
    """`length` whole numbers from 1; a single one stands for all."""
    values = array(place, value if np.iterable(value) else [value] * length, length)
    if (values < 1).any() or (values % 1).any():
        raise InputError(f"{place} must be whole numbers from 1, not {reprlib.repr(value)}")
    return tuple(map(int, values))


def texts(place: str, value: object) -> tuple[str, ...]:
    """Strings that are not blank, trimmed."""
    for entry in listed(value):
        if not isinstance(entry, str) or not entry.strip():
            raise InputError(f"{place} must be text in quotes, not {reprlib.repr(entry)}")
    return tuple(entry.strip() for entry in listed(value))


def entries(place: str, value: object, *shape: int) -> Iterator[tuple[str, object]]:
    """The place and value of each entry of nested lists of this shape, row by row."""
    if not shape:
        yield place, value
        return
    rows = listed(value)
    if len(rows) != shape[0]:
        size = " x ".join(map(str, shape))
        raise InputError(f"{place} needs {size} numbers, but has {len(rows)} entries")
    for k, row in enumerate(rows, 1):
        yield from entries(f"{place}, entry {k}", row, *shape[1:])


def number(place: str, value: Any) -> float:
    value = value.tolist() if isinstance(value, np.ndarray) else value
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{place} must be a number, not {reprlib.repr(value)}")
    if value < -LARGEST or not value <= LARGEST:
        raise InputError(f"{place} must be a finite number, at most {LARGEST:g} in size")
    return float(value)
