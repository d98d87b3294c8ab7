"""The rows of a workbook's sheet, as cells of text."""

import math
import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from certcbf.data.cells import Stored, Uncomputed, number
from certcbf.data.limits import MOST_SHEET_BYTES, require_bytes, require_rows
from certcbf.data.options import DataOptions
from certcbf.data.rows import Row, Rows
from certcbf.errors import InputError, did_you_mean

# How a writer says that it left the formulas for a spreadsheet program to compute.
_STALE = re.compile(rb"""fullCalcOnLoad=["'][1t]|(calcCompleted|calcOnSave)=["'][0f]""")
_FORMULA = re.compile(rb"[<:]f[ >]")
_BLOCK = 1 << 20


def sheet_rows(path: Path, options: DataOptions) -> Rows:
    """The rows of the sheet that `options` names, or of the only one with numbers."""
    rows = _sheet(path, options.sheet)
    return Rows(f"{path}, sheet {next(rows)[1][0]!r}", "", rows)


def _sheet(path: Path, wanted: str | None) -> Iterator[Row]:
    """The sheet's name as a row of its own, then its rows."""
    try:
        with zipfile.ZipFile(path) as archive:
            require_bytes(path, sum(m.file_size for m in archive.infolist()), MOST_SHEET_BYTES)
            books = [name for name in archive.namelist() if name.endswith("workbook.xml")]
            stale = any(_STALE.search(archive.read(name)) for name in books)
            has_formulas = _has_formulas(archive)
        with path.open("rb") as stream, path.open("rb") as again:
            book = _open(stream, values=True)
            filled = [sheet.title for sheet in book.worksheets if _has_numbers(path, sheet)]
            name = _sheet_name(path, filled, wanted)
            yield 0, [name]
            formulas = _open(again, values=False)[name] if has_formulas else None
            yield from _rows(path, book[name], formulas, stale)
    except InputError:
        raise
    except Exception as error:
        # On a damaged file openpyxl raises nearly every kind of error.
        raise InputError(f"{path} is not a readable .xlsx file: {error}") from error


def _open(stream: Any, values: bool) -> Any:
    import openpyxl

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        book: Any = openpyxl.load_workbook(stream, read_only=True, data_only=values)
    # openpyxl would round times to a millisecond, and has no setting to leave them as numbers.
    book._date_formats = set()
    for sheet in book.worksheets:
        # Some writers declare a wrong size, which would cut the table short.
        sheet.reset_dimensions()
    return book


def _has_formulas(archive: zipfile.ZipFile) -> bool:
    for name in archive.namelist():
        if "worksheets/" in name:
            with archive.open(name) as stream:
                end = b""
                while block := stream.read(_BLOCK):
                    if _FORMULA.search(end + block):
                        return True
                    end = block[-2:]
    return False


def _has_numbers(path: Path, sheet: Any) -> bool:
    rows = _rows(path, sheet, None, stale=False)
    return any(not math.isnan(number(cell)) for _, cells in rows for cell in cells)


def _rows(path: Path, sheet: Any, formulas: Any, stale: bool) -> Iterator[Row]:
    def stored_results() -> Iterator[object]:
        for row, written in zip(sheet.rows, formulas.rows):
            yield from (cell.value for cell, f in zip(row, written) if f.data_type == "f")

    # Some programs save a writer's placeholders again without computing them.
    stale = stale or (formulas is not None and not any(stored_results()))
    written = None if formulas is None else formulas.rows
    times: dict[str, bool] = {}
    for position, row in enumerate(sheet.rows, 1):
        require_rows(path, position)
        cells = [_as_text(cell, times) for cell in row]
        for column, cell in enumerate(next(written) if written else ()):
            if cell.data_type == "f" and stale:
                cells[column] = Uncomputed("0")
        yield position, cells


def _sheet_name(path: Path, filled: list[str], wanted: str | None) -> str:
    found = [name for name in filled if wanted is None or name.casefold() == wanted.casefold()]
    if len(found) == 1:
        return found[0]
    if not filled:
        raise InputError(f"{path} has no numbers on any sheet")
    missing = f"no sheet {wanted!r}{did_you_mean(wanted, filled)}, only " if wanted else ""
    raise InputError(
        f"{path} has {missing}numbers on the sheets {', '.join(map(repr, filled))}; "
        "choose one with `sheet` under [data]"
    )


def _as_text(cell: Any, times: dict[str, bool]) -> str:
    """`times` remembers which number formats show a date or a time."""
    if type(cell.value) not in (int, float):
        return "" if cell.value is None else str(cell.value)
    style = cell.number_format
    if style not in times:
        times[style] = cell.is_date
    return _clock(cell.value) if times[style] else Stored(repr(cell.value))


def _clock(days: float) -> str:
    """As h:mm:ss, in whole milliseconds if that agrees with the 15 digits of a spreadsheet."""
    seconds = days * 86_400
    digits = 3 if abs(round(seconds, 3) - seconds) <= abs(seconds) * 1.3e-15 else 9
    minutes, rest = divmod(round(seconds * 10**digits), 60 * 10**digits)
    return f"{minutes // 60}:{minutes % 60:02}:{rest / 10**digits:.{digits}f}"
