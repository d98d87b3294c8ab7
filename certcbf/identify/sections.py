"""The layout of the reports on data."""

import textwrap
from collections.abc import Mapping

_WRAPPER = textwrap.TextWrapper(96, "", "  ", break_long_words=False, break_on_hyphens=False)


def as_text(sections: Mapping[str, list[str]]) -> str:
    """Each title with its lines beneath it, unless it has none."""
    parts = ("\n  ".join([title, *lines]) for title, lines in sections.items() if lines)
    return "\n\n".join(parts)


def wrapped(sentences: list[str]) -> list[str]:
    return [line for sentence in sentences for line in _WRAPPER.wrap(sentence)]


def aligned(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
