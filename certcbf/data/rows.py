"""The rows of a text table or a spreadsheet, as cells of text."""

import csv
import itertools
import math
import re
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from certcbf.data.cells import Stored, number
from certcbf.data.options import DataOptions
from certcbf.errors import InputError, did_you_mean
from certcbf.text import read_lines

PREVIEW_ROWS = 300

# A row's number as an editor shows it, and its cells.
Row = tuple[int, list[str]]

_DELIMITERS = ";\t,| "
_EXCEL_HINT = re.compile(r'"?sep=(.)"?\n?', re.IGNORECASE)


@dataclass(frozen=True)
class Rows:
    """The rows of `source`, to be read once. `delimiter` is empty for a spreadsheet."""

    source: str
    delimiter: str
    rows: Iterator[Row]


def text_rows(path: Path, options: DataOptions) -> Rows:
    """The rows of a CSV or TSV file, or of columns set apart by spaces."""
    lines = read_lines(path, options.encoding)
    preview = list(itertools.islice(lines, PREVIEW_ROWS))
    hint = _EXCEL_HINT.fullmatch(preview[0]) if preview else None
    if hint and hint[1] in _DELIMITERS:
        delimiter, preview[0] = hint[1], "\n"
    else:
        delimiter = _delimiter(preview)
    return Rows(str(path), delimiter, _split(path, itertools.chain(preview, lines), delimiter))


def sheet_rows(path: Path, options: DataOptions) -> Rows:
    """The rows of the sheet that `options` names, or of the only one with numbers."""
    rows = _sheet(path, options.sheet)
    return Rows(f"{path}, sheet {next(rows)[1][0]!r}", "", rows)


def _delimiter(preview: list[str]) -> str:
    """The delimiter that leaves the most digits standing in numbers."""

    def merit(delimiter: str) -> int:
        cells = (cell.strip(' "\n') for line in preview for cell in line.split(delimiter))
        return sum(sum(map(str.isdigit, cell)) for cell in cells if not math.isnan(number(cell)))

    # A true delimiter is in most lines, which keeps a stray one in a title from winning a tie.
    filled = sum(1 for line in preview if line.strip())
    common = [d for d in _DELIMITERS if 2 * sum(d in line.strip() for line in preview) >= filled]
    return max(common or ",", key=merit)


def _split(path: Path, lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    if delimiter == " ":
        lines = (re.sub(r"^[#%]\s+", "#", line.strip()).replace("\t", " ") for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    start = 1
    try:
        for cells in reader:
            if reader.line_num > start + 1 and _swallows_rows(cells, delimiter):
                raise csv.Error("a quotation mark is not closed")
            yield start, cells
            start = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, row {start}: {error}; check its quotation marks") from error


def _swallows_rows(cells: list[str], delimiter: str) -> bool:
    """Whether a quoted cell of several lines holds what look like whole rows."""
    inner = (line for cell in cells for line in cell.split("\n")[1:])
    return any(
        not math.isnan(number(line.split(delimiter)[0])) and delimiter in line for line in inner
    )


def _sheet(path: Path, wanted: str | None) -> Iterator[Row]:
    """The sheet's name as a row of its own, then its rows."""
    import openpyxl

    try:
        with path.open("rb") as stream:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
            for sheet in book.worksheets:
                # Some writers declare a wrong size, which would cut the table short.
                sheet.reset_dimensions()
            filled = [
                sheet.title
                for sheet in book.worksheets
                if any(not math.isnan(number(_as_text(c))) for row in sheet.values for c in row)
            ]
            name = _sheet_name(path, filled, wanted)
            yield 0, [name]
            for position, row in enumerate(book[name].values, 1):
                yield position, [_as_text(cell) for cell in row]
    except InputError:
        raise
    except Exception as error:
        # On a damaged file openpyxl raises nearly every kind of error.
        raise InputError(f"{path} is not a readable .xlsx file: {error}") from error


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


def _as_text(cell: object) -> str:
    if type(cell) in (int, float):
        return Stored(repr(cell))
    return "" if cell is None else str(cell)
