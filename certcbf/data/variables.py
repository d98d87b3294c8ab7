"""The variables of an .npz or .mat file, seen as the columns of a table."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from certcbf.arrays import Floats
from certcbf.data.arrays import Variables, read_arrays
from certcbf.data.cells import usable
from certcbf.data.layout import Recording, Request, find_layout, matches
from certcbf.data.options import DataOptions
from certcbf.errors import InputError, did_you_mean

# What people call the matrices that hold all the states, inputs or successors at once.
MATRIX_NAMES = {
    "states": ("states", "state", "x", "observations", "obs"),
    "inputs": ("inputs", "input", "u", "actions"),
    "successors": ("successors", "next_states", "states_next", "x_next", "next_observations"),
}
_MOST_COLUMNS = 1000


def read_variables(path: Path, request: Request) -> Recording:
    """The columns that `request` asks for. Column `k` of a matrix `X` is called `X[k]`."""
    options = request.options
    variables = usable_variables(path, options)
    mapping = dict(options.columns)
    widths = {}
    for key, names in zip(MATRIX_NAMES, (request.states, request.inputs, request.successors)):
        spelled = any(name in mapping for name in names) or all(
            matches(list(variables), name) for name in names
        )
        matrix = find_matrix(path, variables, key, options, guess=not spelled)
        if matrix is not None and names:
            widths[matrix] = len(names)
            for k, name in enumerate(names, 1):
                mapping.setdefault(name, f"{matrix}[{k}]" if len(names) > 1 else matrix)
    columns: Variables = {}
    for name, array in variables.items():
        columns |= as_columns(path, name, array, options, widths.get(name))
    request = Request(request.states, request.inputs, dataclasses.replace(options, columns=mapping))
    headers = list(columns)
    layout, notes = find_layout(str(path), headers, request)
    count = len(columns[headers[layout.states[0]]])
    values = {}
    for column in layout.columns:
        # A log's last state needs no input.
        spare = not layout.successors and column in (*layout.inputs, *layout.done)
        name = headers[column]
        value = _numbers(path, name, columns[name], label=column == layout.episode)
        if len(value) != count and not (spare and len(value) == count - 1):
            raise InputError(f"{path}: {name!r} has {len(value):,} samples, the states {count:,}")
        if np.isnan(value).any() and not options.skip_bad_rows:
            raise InputError(
                f"{path}, sample {np.isnan(value).argmax() + 1}, {name!r} is not a finite number "
                "up to 1e100. Mend it, or set skip_bad_rows = true under [data]"
            )
        values[column] = np.append(value, value[-1:])[:count]
    unmarked = np.zeros(count, dtype=bool)
    rows = np.arange(1, count + 1)
    return Recording(str(path), layout, values, rows, unmarked, unmarked, tuple(notes))


def usable_variables(path: Path, options: DataOptions) -> Variables:
    """The arrays of more than one entry.

    A struct's field goes by its own name if that is unique and `options` does not name it in full.
    """
    arrays = {name: value for name, value in read_arrays(path).items() if value.size > 1}
    if not arrays:
        raise InputError(
            f"{path} holds no plain arrays. Cells, tables and pickled objects are not read; save "
            "their numbers as vectors or matrices"
        )
    short = [name.rpartition(".")[2] for name in arrays]
    stated = [getattr(options, key) or "" for key in MATRIX_NAMES]
    return {
        last if short.count(last) == 1 and not matches(stated, name) else name: value
        for (name, value), last in zip(arrays.items(), short)
    }


def find_matrix(
    path: Path, variables: Variables, key: str, options: DataOptions, guess: bool = True
) -> str | None:
    """The variable that holds all the "states", "inputs" or "successors", if there is one."""
    names = list(variables)
    stated: str | None = getattr(options, key)
    for spelling in (stated,) if stated else MATRIX_NAMES[key] * guess:
        if found := matches(names, spelling):
            return names[found[0]]
    if stated:
        raise InputError(
            f"{path} has no array {stated!r}{did_you_mean(stated, names)}; it has "
            + ", ".join(map(repr, names))
        )
    return None


def as_columns(
    path: Path, name: str, value: NDArray[Any], options: DataOptions, width: int | None = None
) -> Variables:
    """A vector as it is, or the columns of a matrix, which must number `width` if that is given."""
    shape = " x ".join(map(str, value.shape))
    value = value.squeeze()
    if value.ndim == 1 and width in (None, 1):
        return {name: value}
    if value.ndim != 2:
        sides = []
    elif options.samples_in is not None:
        sides = [value if options.samples_in == "columns" else value.T]
    else:
        sides = [value, value.T]
    fitting = [side for side in sides if len(side) == (width or min(map(len, sides)))]
    if len(fitting) == 1:
        return {f"{name}[{k}]": part for k, part in enumerate(fitting[0][:_MOST_COLUMNS], 1)}
    if width is None:
        # It may be of no interest, so it is only listed.
        return {f"{name}: {shape}": value.ravel()[:0]}
    if fitting:
        raise InputError(
            f'{path}: {name!r} is square; set samples_in = "rows" or "columns" under [data]'
        )
    raise InputError(
        f"{path}: {name!r} is {shape}, but should be a matrix with {width} numbers for each "
        "sample. Under [data], `states`, `inputs` and `successors` name other matrices, and "
        f'`columns` picks single ones, such as "{name}[1]"'
    )


def _numbers(path: Path, name: str, value: NDArray[Any], label: bool) -> Floats:
    if value.dtype.kind in "US" and label:
        value = np.unique(value, return_inverse=True)[1]
    if value.dtype.kind not in "biuf":
        raise InputError(f"{path}: {name!r} does not hold real numbers")
    return usable(value.astype(float))
