"""Which columns of a file look like states and which like inputs, for a draft of a problem."""

import math
import re
from pathlib import Path

from certcbf.data.cells import number
from certcbf.data.headers import DONE_HEADERS, EPISODE_HEADERS, clocks, matches, plain, spellings
from certcbf.data.options import DataOptions
from certcbf.data.remarks import without_remark
from certcbf.data.section import holds_arrays, open_rows
from certcbf.data.table_top import find_header
from certcbf.data.variables import as_columns, find_matrix, usable_variables
from certcbf.errors import InputError

_INPUT = re.compile(r"(u|tau|input|action|control|command|cmd|torque|force|thrust|duty)\[?\d*\]?")
_BOOKKEEPING = (*EPISODE_HEADERS, *DONE_HEADERS, "index", "id", "reward")


def guess_variables(
    path: Path, options: DataOptions, states: list[str] | None, inputs: list[str] | None
) -> tuple[list[str], list[str]]:
    """The headers of the states and of the inputs, where they are not given."""
    if states is not None and inputs is not None:
        return states, inputs
    if holds_arrays(path):
        headers, in_matrices = _variables(path, options)
        if in_matrices[0]:
            return states or in_matrices[0], in_matrices[1] if inputs is None else inputs
    else:
        headers = _headers(path, options)
    named = [*(options.time or ()), *(options.episode or ()), *(options.done or ())]
    taken = [*_BOOKKEEPING, *(states or ()), *(inputs or ()), *map(str, named)]
    skipped = {column for name in taken for column in matches(headers, name)}
    skipped |= {reference - 1 for reference in named if isinstance(reference, int)}
    skipped |= {clock.column for clock in clocks(headers, True)}
    free = [header for column, header in enumerate(headers) if header and column not in skipped]
    if inputs is None:
        inputs = [h for h in free if _INPUT.fullmatch(plain(without_remark(h, is_input=True)))]
    if states is None:
        free = [header for header in free if header not in inputs]
        paired = [
            header
            for header in free
            if any(matches(free, name) for name in spellings(f"{without_remark(header)}_next"))
        ]
        states = paired or free
    if not states:
        raise InputError(
            f"cannot tell the states of {path}: name them with --states. If it has no header, also "
            "number its columns, as in --set 'columns = { x = 1, x_next = 2 }'"
        )
    return states, inputs


def _headers(path: Path, options: DataOptions) -> list[str]:
    """The header, with blanks for the columns that hold no numbers."""
    table = open_rows(path, options)
    preview = table.preview()
    start, headers = find_header(table.source, preview, [])
    numeric = {
        column
        for _, cells in preview[start:]
        for column, cell in enumerate(cells)
        if not math.isnan(number(cell, options.decimal))
    }
    return [h.strip().lstrip("#% ") if c in numeric else "" for c, h in enumerate(headers)]


def _variables(path: Path, options: DataOptions) -> tuple[list[str], list[list[str]]]:
    """The names of the vectors; and made-up names for the states and inputs in matrices."""
    variables = usable_variables(path, options)[0]
    vectors = [name for name, value in variables.items() if value.squeeze().ndim == 1]
    names: list[list[str]] = []
    for key, letter in (("states", "x"), ("inputs", "u")):
        matrix = find_matrix(path, variables, key, options)
        # A vector called x is more likely one state among others than all of them.
        if matrix is None or (matrix in vectors and plain(matrix) == "x" and not options.states):
            names.append([])
        else:
            count = len(as_columns(path, matrix, variables[matrix], options))
            names.append([f"{letter}{k + 1}" for k in range(count)] if count > 1 else [letter])
    return vectors, names
