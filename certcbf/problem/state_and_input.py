"""The `[state]` and `[input]` tables."""

import unicodedata

import numpy as np

from certcbf.errors import InputError
from certcbf.geometry import Box, FiniteSet
from certcbf.problem.values import Table, array, listed, required, table, texts

# The limit of the certificate format.
MAX_DIMENSION = 16


def read_state(section: object) -> tuple[tuple[str, ...], Box]:
    fields = table("[state]", section, ("names", "lower", "upper"))
    names = _names("[state]", fields, "x", len(listed(required("[state]", fields, "lower"))))
    if not names:
        raise InputError("[state] needs at least one state")
    box = read_box("[state]", fields, names)
    for name, lower, upper in zip(names, box.lower, box.upper):
        if lower == upper:
            raise InputError(f"[state] lower and upper are both {lower} for {name}")
    return names, box


def read_input(section: object) -> tuple[tuple[str, ...], Box | FiniteSet]:
    """An empty table is the input set of an autonomous plant."""
    fields = table("[input]", section, ("names", "lower", "upper", "values"))
    if "values" not in fields:
        fields = fields or {"lower": [], "upper": []}
        names = _names("[input]", fields, "u", len(listed(required("[input]", fields, "lower"))))
        return names, read_box("[input]", fields, names)
    if "lower" in fields or "upper" in fields:
        raise InputError("[input] takes either `values` or `lower` and `upper`, not both")
    rows = listed(fields["values"])
    if not rows or not listed(rows[0]):
        raise InputError("[input] values needs at least one input, such as [[0], [1]]")
    names = _names("[input]", fields, "u", len(listed(rows[0])))
    values = array("[input] values", rows, len(rows), len(names))
    return names, FiniteSet(np.array(list(dict.fromkeys(map(tuple, values)))))


def read_box(place: str, fields: Table, names: tuple[str, ...]) -> Box:
    ends = ("lower", "upper")
    box = Box(*(array(f"{place} {k}", required(place, fields, k), len(names)) for k in ends))
    for name, lower, upper in zip(names, box.lower, box.upper):
        if lower > upper:
            raise InputError(f"{place} lower is above upper for {name}: {lower} > {upper}")
    return box


def require_distinct(names: tuple[str, ...]) -> None:
    forms = [unicodedata.normalize("NFKC", name) for name in names]
    for name, form in zip(names, forms):
        if forms.count(form) > 1:
            raise InputError(f"[state] and [input] use the name {name!r} twice")


def _names(place: str, fields: Table, letter: str, count: int) -> tuple[str, ...]:
    if "names" in fields:
        names = texts(f"{place} names", fields["names"])
    else:
        names = (letter,) if count == 1 else tuple(f"{letter}{k + 1}" for k in range(count))
    if len(names) > MAX_DIMENSION:
        raise InputError(f"{place} has {len(names)} variables; the limit is {MAX_DIMENSION}")
    if not all(name.isprintable() for name in names):
        raise InputError(f"{place} names must be printable text, not {names!a}")
    return names
