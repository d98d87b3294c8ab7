"""The tables of a problem as the text of a problem file."""

import glob
import json
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

_LINE = 100


def table_lines(title: str, entries: Mapping[str, Any]) -> list[str]:
    """One table, and a blank line. A long list gets a line for each entry."""
    lines = [f"[{title}]"]
    for key, value in entries.items():
        line = _entry(key, value)
        if len(line) > _LINE and isinstance(value, list):
            lines += [_entry(key, [])[:-1], *(f"    {_toml(entry)}," for entry in value), "]"]
        else:
            lines.append(line)
    return [*lines, ""]


def relocated(pattern: str, old: Path, new: Path) -> str:
    """A path or pattern that starts in the folder `old`, as one that starts in `new`."""
    if Path(pattern).is_absolute():
        return Path(pattern).as_posix()
    try:
        way = os.path.relpath(old.resolve(), new.resolve())
    except ValueError:
        # On Windows no relative path leads to another drive.
        way = str(old.resolve())
    literal = (old / pattern).exists()
    return (Path(way if literal else glob.escape(way)) / pattern).as_posix()


def _entry(key: str, value: Any) -> str:
    spelled = key if re.fullmatch(r"\w+", key, re.ASCII) else _toml(key)
    return f"{spelled} = {_toml(value)}"


def _toml(value: Any) -> str:
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    if isinstance(value, Mapping):
        return "{ " + ", ".join(_entry(key, entry) for key, entry in value.items()) + " }"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml, value))}]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
