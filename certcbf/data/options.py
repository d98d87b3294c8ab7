"""The `[data]` table of a problem file."""

import codecs
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

from certcbf.errors import InputError, did_you_mean

# A header or a variable's name, or a column's number from 1.
Reference = str | int

_CHOICES = {
    "kind": ("transitions", "log"),
    "decimal": (".", ","),
    "samples_in": ("rows", "columns"),
}


@dataclass(frozen=True)
class DataOptions:
    """How to read the files. None leaves a choice to what the file shows."""

    file: tuple[str, ...]
    kind: str | None = None
    columns: Mapping[str, Reference] = field(default_factory=dict)
    states: str | None = None
    inputs: str | None = None
    successors: str | None = None
    samples_in: str | None = None
    time: Reference | None = None
    episode: Reference | None = None
    done: Reference | None = None
    step: float | None = None
    step_tolerance: float = 0.01
    stride: int = 1
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    skip_bad_rows: bool = False


def parse_options(section: Mapping[str, Any], names: Sequence[str]) -> DataOptions:
    """Check the table. `names` are the keys that `columns` may have."""
    known = [option.name for option in fields(DataOptions)]
    values: dict[str, Any] = {}
    for written, value in section.items():
        key = written.strip().lower()
        if key not in known or key in values:
            raise InputError(
                f"[data] has an unknown or repeated key {written!r}{did_you_mean(key, known)}"
            )
        values[key] = _columns(value, names) if key == "columns" else _value(key, value)
    if "file" not in values:
        raise InputError('[data] needs a file, such as file = "samples.csv"')
    return DataOptions(**values)


def _value(key: str, value: Any) -> Any:
    if key == "file":
        value = tuple(value) if isinstance(value, list) else (value,)
        good = bool(value) and all(_is_name(item) and "\0" not in item for item in value)
        expected = "a path or a list of paths"
    elif key in _CHOICES:
        value = value.strip().lower() if isinstance(value, str) else value
        good, expected = value in _CHOICES[key], " or ".join(f'"{c}"' for c in _CHOICES[key])
    elif key in ("time", "episode", "done"):
        good, expected = _is_name(value) or _is_count(value), "a column's name, or number from 1"
    elif key == "step":
        good, expected = type(value) in (int, float) and 0 < value < math.inf, "a positive number"
    elif key == "step_tolerance":
        good, expected = type(value) in (int, float) and 0 <= value < 0.5, "from 0 to under 0.5"
    elif key == "stride":
        good, expected = _is_count(value), "a whole number from 1"
    elif key == "skip_bad_rows":
        good, expected = isinstance(value, bool), "true or false"
    elif key == "encoding":
        good, expected = _is_encoding(value), 'the name of an encoding, such as "cp1251"'
    else:
        good, expected = _is_name(value), "a name in quotes"
    if not good:
        raise InputError(f"[data] {key} must be {expected}, not {value!r}")
    return codecs.lookup(value).name if key == "encoding" else value


def _columns(value: object, names: Sequence[str]) -> dict[str, Reference]:
    if not isinstance(value, dict):
        raise InputError(f'[data] columns must be a table, such as {{ {names[0]} = "header" }}')
    for name, reference in value.items():
        if name not in names:
            raise InputError(
                f"[data] columns has the key {name!r}{did_you_mean(name, names)}; its keys are "
                f"the problem's names ({', '.join(names)}) and its values the file's"
            )
        if not (_is_name(reference) or _is_count(reference)):
            raise InputError(f"[data] columns.{name} must be a column's name, or number from 1")
    return value


def _is_name(value: object) -> bool:
    return isinstance(value, str) and bool(value.strip())


def _is_count(value: object) -> bool:
    return type(value) is int and value >= 1


def _is_encoding(value: Any) -> bool:
    try:
        "0".encode(value)
    except (LookupError, TypeError, ValueError):
        return False
    return True
