"""`exclude` under `[data]`: the rows that the user has chosen to leave out."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path, PurePosixPath

import numpy as np

from certcbf.arrays import Indices, Mask
from certcbf.errors import InputError, did_you_mean

# The first and last row of each stretch.
Ranges = tuple[tuple[int, int], ...]
# By the name of a file, or under "" for the only one.
Exclusions = Mapping[str, Ranges]

_RANGE = re.compile(r"\s*(\d{1,12})\s*(?:[-\u2013]\s*(\d{1,12})\s*)?", re.ASCII)


def parse_exclusions(value: object) -> Exclusions:
    by_file = value if isinstance(value, dict) else {"": value}
    return {
        name: tuple(map(_range, rows if isinstance(rows, list) else [rows]))
        for name, rows in by_file.items()
        if rows != []
    }


def short_names(paths: Sequence[Path]) -> tuple[str, ...]:
    """The files' names, with as many folders as it takes to tell them apart."""
    parts, depth = [path.absolute().parts for path in paths], 1
    while len({part[-depth:] for part in parts}) < len(parts):
        depth += 1
    return tuple("/".join(part[-depth:]) for part in parts)


def ranges_by_file(exclusions: Exclusions, paths: Sequence[Path]) -> list[Ranges]:
    ranges: list[Ranges] = [()] * len(paths)
    names = short_names(paths)
    for name, rows in exclusions.items():
        end = PurePosixPath(name.replace("\\", "/")).parts
        found = [
            k for k, p in enumerate(paths) if not end or p.absolute().parts[-len(end) :] == end
        ]
        if len(found) != 1:
            cause = (
                f"{name!r} is not the name of exactly one of the files{did_you_mean(name, names)}"
                if name
                else f"there are {len(paths)} files"
            )
            raise InputError(
                f"[data] exclude: {cause}. Give the rows by file, as in "
                f'exclude = {{ "{names[0]}" = [2, "900-950"] }}'
            )
        ranges[found[0]] += rows
    return ranges


def among(rows: Indices, ranges: Ranges) -> Mask:
    """Which of the rows lie in one of the stretches."""
    firsts, lasts = np.sort(np.array(ranges, dtype=np.intp).reshape(-1, 2), axis=0).T
    return np.asarray(np.searchsorted(firsts, rows, "right") > np.searchsorted(lasts, rows, "left"))


def require_present(source: str, rows: Indices, ranges: Ranges) -> None:
    """A stretch that misses the data is a slip, or was meant for another file."""
    for first, last in ranges:
        if np.searchsorted(rows, first) == np.searchsorted(rows, last, "right"):
            raise InputError(
                f"[data] exclude has {spelled(first, last)}, but {source} has no data there; they "
                f"run from row {rows[0]} to row {rows[-1]}"
            )


def spelled(first: int, last: int) -> str:
    """A stretch as it is written in `exclude`."""
    return str(first) if first == last else f'"{first}-{last}"'


def _range(entry: object) -> tuple[int, int]:
    found = _RANGE.fullmatch(str(entry)) if type(entry) in (int, str) else None
    if found is None or not 1 <= int(found[1]) <= int(found[2] or found[1]):
        raise InputError(
            f'[data] exclude must list rows from 1, as in [2, "900-950"], but has {entry!r}'
        )
    return int(found[1]), int(found[2] or found[1])
