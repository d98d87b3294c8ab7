"""The samples that a problem file's `[data]` table names."""

import dataclasses
import glob
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from certcbf.data.layout import Recording, Request
from certcbf.data.logs import columns_of, pair_rows
from certcbf.data.options import DataOptions, parse_options
from certcbf.data.ordering import canonical, select
from certcbf.data.rows import Rows, sheet_rows, text_rows
from certcbf.data.table import read_table
from certcbf.data.variables import MATRIX_NAMES, read_variables
from certcbf.dynamics import Samples
from certcbf.errors import InputError, did_you_mean

_ARRAY_SUFFIXES = (".npz", ".mat")
_UNREAD_SUFFIXES = (".xls", ".ods", ".npy", ".parquet", ".gz", ".zip", ".pkl", ".json")


def load_data(
    section: Mapping[str, Any], folder: Path, state_names: Sequence[str], input_names: Sequence[str]
) -> tuple[Samples, tuple[str, ...]]:
    """The distinct transitions, sorted, and notes on everything that was left out."""
    request = Request(tuple(state_names), tuple(input_names), DataOptions(()))
    options = parse_options(section, (*request.states, *request.inputs, *request.successors))
    request = dataclasses.replace(request, options=options)
    recordings = [_read(path, request) for path in _paths(options.file, folder)]
    notes = [note for recording in recordings for note in _notes(recording)]
    parts = [_listed(r) for r in recordings if r.layout.successors]
    parts += pair_rows([r for r in recordings if not r.layout.successors], options, notes)
    samples = Samples(
        np.vstack([part.states for part in parts]),
        np.vstack([part.inputs for part in parts]),
        np.vstack([part.successors for part in parts]),
    )
    if not len(samples.states):
        raise InputError("\n  ".join([f"{', '.join(options.file)} gave no transitions", *notes]))
    distinct = canonical(samples)
    if repeats := len(samples.states) - len(distinct.states):
        notes.append(f"dropped {repeats:,} exact repeats of other transitions")
    return distinct, tuple(notes)


def data_files(section: Mapping[str, Any], folder: Path) -> list[Path]:
    """The files that the table names, so that no command writes over one."""
    only_files = {key: value for key, value in section.items() if key.strip().lower() == "file"}
    return _paths(parse_options(only_files, ()).file, folder)


def holds_arrays(path: Path) -> bool:
    """Whether the file has variables rather than rows."""
    return path.suffix.lower() in _ARRAY_SUFFIXES


def open_rows(path: Path, options: DataOptions) -> Rows:
    """The rows of a text table or a spreadsheet."""
    if path.suffix.lower() in _UNREAD_SUFFIXES:
        raise InputError(f"cannot read {path}: save it as CSV, TSV, .xlsx, .npz or .mat")
    if path.suffix.lower() in (".xlsx", ".xlsm") or (path.is_file() and zipfile.is_zipfile(path)):
        return sheet_rows(path, options)
    return text_rows(path, options)


def _read(path: Path, request: Request) -> Recording:
    if holds_arrays(path):
        return read_variables(path, request)
    for key in MATRIX_NAMES:
        if getattr(request.options, key) is not None:
            raise InputError(
                f"[data] {key} names a matrix in an .npz or .mat file; for {path}, use `columns`"
            )
    return read_table(open_rows(path, request.options), request)


def _paths(patterns: Sequence[str], folder: Path) -> list[Path]:
    paths: dict[Path, Path] = {}
    for pattern in patterns:
        try:
            found = _matching(pattern, folder) or _matching(pattern.replace("\\", "/"), folder)
            beside = [] if found else [path.name for path in (folder / pattern).parent.glob("*")]
        except OSError as error:
            raise InputError(f"cannot read {folder / pattern}: {error.strerror}") from error
        if not found:
            hint = did_you_mean(Path(pattern).name, beside)
            raise InputError(f"there is no data file {folder / pattern}{hint}")
        for path in found:
            paths.setdefault(path.resolve(), path)
    return list(paths.values())


def _matching(pattern: str, folder: Path) -> list[Path]:
    if (folder / pattern).exists():
        return [folder / pattern]
    # Unlike Path.glob, this takes absolute patterns. Excel's lock files start with "~$".
    names = glob.glob(pattern, root_dir=folder, recursive=True)  # noqa: PTH207
    paths = [folder / name for name in sorted(names)]
    return [path for path in paths if path.is_file() and not path.name.startswith("~$")]


def _notes(recording: Recording) -> list[str]:
    notes = list(recording.notes)
    bad = recording.rows[np.isnan(columns_of(recording, recording.layout.columns)).any(axis=1)]
    if len(bad):
        shown = ", ".join(map(str, bad[:5])) + ", ..." * (len(bad) > 5)
        notes.append(f"skipped {len(bad):,} bad row{'s' * (len(bad) > 1)}: {shown}")
    return [f"{recording.source}: {note}" for note in notes]


def _listed(recording: Recording) -> Samples:
    layout = recording.layout
    parts = [columns_of(recording, c) for c in (layout.states, layout.inputs, layout.successors)]
    return select(Samples(*parts), np.asarray(~np.isnan(np.hstack(parts)).any(axis=1)))
