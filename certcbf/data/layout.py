"""Which column of a file holds what."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from certcbf.arrays import Floats, Indices, Mask
from certcbf.data.options import DataOptions, Reference
from certcbf.errors import InputError, did_you_mean

TIME_HEADERS = ("time", "t", "timestamp", "time_s", "time_ms", "datetime", "step")
EPISODE_HEADERS = ("episode", "episode_id", "trajectory", "traj", "run", "run_id", "trial")
DONE_HEADERS = ("done", "terminal", "terminated", "truncated")

_UNIT = re.compile(r"\s*(\([^()]*\)|\[[^\[\]]*\])\s*$")
_MOST_HEADERS_SHOWN = 30


@dataclass(frozen=True)
class Request:
    """What the problem asks of each file."""

    states: tuple[str, ...]
    inputs: tuple[str, ...]
    options: DataOptions

    @property
    def successors(self) -> tuple[str, ...]:
        """The names of the next states."""
        return tuple(f"{name}_next" for name in self.states)


@dataclass(frozen=True)
class Layout:
    """Column numbers from 0. A log has no `successors`."""

    states: tuple[int, ...]
    inputs: tuple[int, ...]
    successors: tuple[int, ...]
    time: int | None = None
    episode: int | None = None
    done: tuple[int, ...] = ()

    @property
    def columns(self) -> tuple[int, ...]:
        """Every column in use."""
        single = tuple(column for column in (self.time, self.episode) if column is not None)
        return (*self.states, *self.inputs, *self.successors, *single, *self.done)


@dataclass(frozen=True, eq=False)
class Recording:
    """The columns in use of one file, by number, with NaN for a bad cell that may be skipped.

    `rows` are the rows' numbers as the user sees them. `restarts` marks rows that follow a
    repeated header, and `spaced` those that follow a blank row or a comment.
    """

    source: str
    layout: Layout
    values: dict[int, Floats]
    rows: Indices
    restarts: Mask
    spaced: Mask
    notes: tuple[str, ...]


def plain(header: str) -> str:
    """The header without what people vary: letter case, spaces, quotes and a comment mark."""
    folded = unicodedata.normalize("NFKC", header).casefold()
    return re.sub(r'[\s_\-"\u200b\ufeff]+|^\s*[#%]+', "", folded)


def without_unit(header: str) -> str:
    """`angle` for `angle (rad)` or `angle [rad]`. An index, as in `x[1]`, is no unit."""
    unit = _UNIT.search(header[-100:])
    return header if unit is None or unit[1][1:-1].isdigit() else header[: -len(unit[0])]


def matches(headers: Sequence[str], name: str) -> list[int]:
    """The columns called `name`, under the strictest reading that finds any."""
    for read in (str.strip, plain, lambda text: plain(without_unit(text))):
        wanted = name.strip() if read is str.strip else plain(name)
        found = [column for column, header in enumerate(headers) if read(header) == wanted]
        if found and wanted:
            return found
    return []


def find_layout(source: str, headers: Sequence[str], request: Request) -> tuple[Layout, list[str]]:
    """The columns that the problem's names stand for, and notes for the user."""
    options = request.options
    finder = _Finder(source, headers, request)
    states = tuple(finder.require(name) for name in request.states)
    inputs = tuple(finder.require(name) for name in request.inputs)
    has_successors = options.kind != "log" and any(
        name in options.columns or finder.guess(name, spellings(name)) is not None
        for name in request.successors
    )
    if has_successors or options.kind == "transitions":
        if options.stride != 1:
            raise InputError(f"[data] stride is for logs, but {source} lists transitions")
        layout = Layout(states, inputs, tuple(map(finder.require, request.successors)))
    else:
        layout = _log_layout(finder, states, inputs)
    unused = [h for c, h in enumerate(headers) if c not in layout.columns and h.strip()]
    return layout, finder.notes + [f"did not use {_listed(unused)}"] * bool(unused)


class _Finder:
    """Hands out each column once."""

    def __init__(self, source: str, headers: Sequence[str], request: Request) -> None:
        self.source, self.headers, self.request = source, headers, request
        self.notes: list[str] = []
        self._taken: dict[int, str] = {}

    def require(self, name: str, reference: Reference | None = None) -> int:
        reference = reference or self.request.options.columns.get(name)
        if isinstance(reference, int):
            column = reference - 1 if reference <= len(self.headers) else None
        else:
            column = self._only(name, [reference] if reference else spellings(name), free=False)
        if column is None:
            raise InputError(self._missing(name, reference or name))
        if self._taken.setdefault(column, name) != name:
            raise InputError(
                f"{self.source}: column {column + 1} would be both {self._taken[column]} and "
                f"{name}; give each its own with `columns` under [data]"
            )
        header = self.headers[column]
        if reference is None and without_unit(header) != header:
            self.notes.append(f"read {header.strip()!r} as {name}, with no change of unit")
        return column

    def guess(self, name: str, names: Sequence[str]) -> int | None:
        return self._only(name, names, free=True)

    def _only(self, name: str, names: Sequence[str], free: bool) -> int | None:
        headers = ["" if free and c in self._taken else h for c, h in enumerate(self.headers)]
        for spelling in names:
            found = matches(headers, spelling)
            if len(found) > 1:
                raise InputError(
                    f"{self.source}: columns {found[0] + 1} and {found[1] + 1} could both be "
                    f"{name}; choose one under [data], as in {self._setting(name, found[0] + 1)}"
                )
            if found:
                return found[0]
        return None

    def _missing(self, name: str, reference: Reference) -> str:
        named = [header.strip() for header in self.headers if header.strip()]
        if not named:
            return (
                f"{self.source} has {len(self.headers)} columns and no header. Say which is "
                f"{name} under [data], as in {self._setting(name, 1)}"
            )
        example = self._setting(name, '"its name in the file"')
        return (
            f"{self.source} has no column {reference!r}{did_you_mean(str(reference), named)}; it "
            f"has {_listed(named)}. Say which is {name} under [data], as in {example}"
        )

    def _setting(self, name: str, value: object) -> str:
        request = self.request
        if name in (*request.states, *request.inputs, *request.successors):
            return f"columns = {{ {name} = {value} }}"
        return f"{name} = {value}"


def _log_layout(finder: _Finder, states: tuple[int, ...], inputs: tuple[int, ...]) -> Layout:
    options = finder.request.options

    def optional(name: str, reference: Reference | None, names: Sequence[str]) -> int | None:
        return finder.require(name, reference) if reference else finder.guess(name, names)

    time = optional("time", options.time, TIME_HEADERS)
    if time is None and options.kind != "log":
        raise InputError(
            f"{finder.source} has neither {finder.request.successors[0]!r} nor a time column. "
            "Under [data], name the next states with `columns`, or the time with `time`, or set "
            'kind = "log" if each row is one step after the row above'
        )
    if time is None and options.step is not None:
        raise InputError(f"[data] step needs a time column in {finder.source}; name it with `time`")
    flags = DONE_HEADERS[:1] if options.done else DONE_HEADERS
    done = [optional("done", options.done, [header]) for header in flags]
    episode = optional("episode", options.episode, EPISODE_HEADERS)
    return Layout(states, inputs, (), time, episode, tuple(c for c in done if c is not None))


def spellings(name: str) -> list[str]:
    """What the column of a variable may be called."""
    return [name, "next_" + name.removesuffix("_next")] if name.endswith("_next") else [name]


def _listed(headers: Sequence[str]) -> str:
    shown = ", ".join(repr(header.strip()[:60]) for header in headers[:_MOST_HEADERS_SHOWN])
    return shown + ", ..." * (len(headers) > _MOST_HEADERS_SHOWN)
