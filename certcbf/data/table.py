"""From rows of cells to columns of numbers: titles, headers, comments and bad cells."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from certcbf.arrays import Floats, Indices
from certcbf.data import cells as parse
from certcbf.data.exclusions import among
from certcbf.data.headers import matches, plain, time_unit
from certcbf.data.layout import Layout, Recording, Request, find_layout
from certcbf.data.limits import require_rows
from certcbf.data.rows import PREVIEW_ROWS, Row, Rows
from certcbf.data.second_header import SecondHeaders
from certcbf.data.units import is_other_step, is_unit, unit_of
from certcbf.errors import InputError

_CHUNK_CELLS = 200_000
_SUMMARIES = {
    spelling + colon
    for word in ("total", "sum", "mean", "average", "median", "std", "stdev")
    for spelling in (word, word.title(), word.upper())
    for colon in ("", ":")
}


def read_table(table: Rows, request: Request) -> Recording:
    """The columns that `request` asks for."""
    preview = list(itertools.islice(table.rows, PREVIEW_ROWS))
    wanted = [request.options.columns.get(n, n) for n in (*request.states, *request.inputs)]
    start, headers = find_header(table.source, preview, [w for w in wanted if isinstance(w, str)])
    layout, notes = find_layout(table.source, headers, request)
    titles = sum(not _is_blank(cells) for _, cells in preview[:start]) - any(headers)
    if titles:
        notes.append(f"skipped {titles} row{'s' * (titles > 1)} above the table")
    units = {c: (time_unit if c == layout.time else unit_of)(headers[c]) for c in layout.columns}
    under = None
    if any(headers) and start < len(preview) and _is_units(preview[start][1], layout):
        under = preview[start]
        units |= _units_under(table, under, layout)
        notes.append(f"skipped row {under[0]}, which seems to give units")
        start += 1
    body = _Body(table, layout, request, units, under and under[1], _least_width(preview[start:]))
    return body.read(itertools.chain(preview[start:], table.rows), notes)


def find_header(source: str, preview: list[Row], wanted: Sequence[str]) -> tuple[int, list[str]]:
    """Where the rows after the header start, and the header; all blank if there is none."""
    filled = [(k, cells) for k, (_, cells) in enumerate(preview) if not _is_blank(cells)]
    if not filled:
        raise InputError(f"{source} is empty")
    numbers = {k: sum(not math.isnan(parse.number(c)) for c in cells) for k, cells in filled}
    usual = sorted(numbers.values())[len(numbers) * 3 // 4]
    first = next(k for k, _ in filled if numbers[k] >= usual) if usual else len(preview)
    above = [(k, cells) for k, cells in filled if k < first and 2 * numbers[k] < len(cells)]

    def merit(row: tuple[int, list[str]]) -> tuple[int, int, bool]:
        found = sum(bool(matches(row[1], name)) for name in wanted)
        return found, sum(bool(cell.strip()) for cell in row[1]), not _is_comment(row[1])

    if above:
        position, headers = max(above, key=merit)
        found, width, _ = merit((position, headers))
        if found or 2 * width > usual:
            return position + 1, headers
    # With no header, rows that hold any number are data, even if they are damaged.
    start = next(k for k, cells in filled if k == first or (numbers[k] and not _is_comment(cells)))
    return start, [""] * len(preview[first][1])


class _Body:
    """Reads the rows under the header, a chunk at a time."""

    def __init__(
        self,
        table: Rows,
        layout: Layout,
        request: Request,
        units: dict[int, str],
        row_of_units: list[str] | None,
        least_width: int,
    ) -> None:
        self._table, self._headers, self._layout = table, layout.headers, layout
        self._options, self._excluded = request.options, request.excluded
        self._units = {column: unit for column, unit in units.items() if unit}
        self._row_of_units, self._least_width = row_of_units, least_width
        self._columns = layout.columns
        self._second_headers = SecondHeaders(layout, units, table.delimiter)
        self._numbers = parse.NumberReader(request.options.decimal, table.delimiter)
        self._episodes: dict[str, int] = {}
        self._restarts: list[int] = []
        self._spaced: list[int] = []
        self._comments: list[int] = []

    def read(self, rows: Iterator[Row], notes: list[str]) -> Recording:
        data = self._data_rows(rows)
        positions, blocks = [], []
        while chunk := list(itertools.islice(data, 1 + _CHUNK_CELLS // len(self._headers))):
            positions.append(np.array([position for position, _ in chunk]))
            require_rows(self._table.source, chunk[-1][0])
            blocks.append(self._block(chunk, positions[-1]))
        if not blocks:
            raise InputError(f"{self._table.source} has a header but no rows of data")
        self._numbers.finish()
        for what, skipped in (("comment", self._comments), ("repeated header", self._restarts)):
            if skipped:
                plural = "s" * (len(skipped) > 1)
                notes.append(f"skipped {len(skipped):,} {what}{plural}, from row {skipped[0]}")
        numbers = np.concatenate(positions)
        restarts, spaced = (
            np.isin(np.arange(len(numbers)), np.searchsorted(numbers, marks))
            for marks in (self._restarts, self._spaced + self._comments)
        )
        layout, source = self._layout, self._table.source
        values = dict(zip(self._columns + layout.counters, np.hstack(blocks)))
        return Recording(source, layout, values, numbers, restarts, spaced, self._units, (*notes,))

    def _refuse_second_header(self, position: int, cells: list[str]) -> None:
        if change := self._second_headers.change(cells):
            raise _second_header(self._table, position, change)

    def _data_rows(self, rows: Iterator[Row]) -> Iterator[Row]:
        width, probe = len(self._headers), self._layout.states[0]
        for row in rows:
            position, cells = row
            if cells and cells[0] in _SUMMARIES and 0 not in self._columns:
                self._refuse_summary(position, cells[0])
            if (
                len(cells) == width
                and cells[probe][-1:].isdigit()
                and cells[probe][0] in "-0123456789"
                and cells[0][:1] not in ("#", "%")
            ):
                yield row
            elif _is_blank(cells) or cells == self._row_of_units:
                self._spaced.append(position)
            elif self._is_header(cells):
                self._restarts.append(position)
            elif _is_comment(cells):
                self._refuse_second_header(position, cells)
                self._comments.append(position)
            else:
                used = (cells[c] for c in self._layout.variables if c < len(cells))
                if all(math.isnan(parse.number(cell)) for cell in used):
                    self._refuse_second_header(position, cells)
                yield position, self._fitted(position, cells)

    def _refuse_summary(self, position: int, word: str) -> None:
        if not self._is_excluded(position):
            raise InputError(
                f"{self._table.source}, row {position} starts with {word!r}, so it may be no "
                f"sample. Set exclude = [{position}] under [data], or change that cell if it is one"
            )

    def _is_excluded(self, position: int) -> bool:
        return any(first <= position <= last for first, last in self._excluded)

    def _is_header(self, cells: list[str]) -> bool:
        return len(cells) > max(self._columns) and all(
            self._headers[c] and plain(cells[c]) == plain(self._headers[c]) for c in self._columns
        )

    def _fitted(self, position: int, cells: list[str]) -> list[str]:
        width, delimiter = len(self._headers), self._table.delimiter
        # A missing cell may have shifted the rest, or the row may be cut short in a number.
        short = len(cells) < (width if delimiter == " " else min(width, self._least_width))
        if delimiter and (short or not _is_blank(cells[width:])):
            if self._options.skip_bad_rows or self._is_excluded(position):
                return [""] * width
            commas = (
                "If commas both part the cells and mark decimals, save the file with semicolons"
            )
            raise InputError(
                f"{self._table.source}, row {position} has {len(cells)} cells, but the table has "
                f"{width} columns. {'Mend it' if short else commas}; or set skip_bad_rows = true "
                "under [data]"
            )
        return cells[:width] + [""] * (width - len(cells))

    def _block(self, chunk: list[Row], positions: Indices) -> Floats:
        """The chunk's values, of shape (columns in use and counters, rows)."""
        columns = self._columns
        block = np.array([self._column(chunk, c) for c in columns + self._layout.counters])
        bad = np.argwhere((np.isnan(block[: len(columns)]) & ~among(positions, self._excluded)).T)
        if len(bad) and not self._options.skip_bad_rows:
            (position, cells), column = chunk[bad[0, 0]], columns[bad[0, 1]]
            raise InputError(f"{self._place(position, column)}{self._fault(cells[column], column)}")
        return block

    def _column(self, chunk: list[Row], column: int) -> Floats:
        cells = [row[column] for _, row in chunk]
        if column in self._layout.counters:
            return parse.counts(cells)
        if not self._table.delimiter and parse.Uncomputed in (kinds := list(map(type, cells))):
            raise InputError(
                f"{self._place(chunk[kinds.index(parse.Uncomputed)][0], column)} is a formula "
                "whose result may never have been computed. Open the workbook in a spreadsheet "
                "program, recalculate and save it; or put the values in place of the formulas"
            )
        if column in self._layout.episode:
            return parse.labels(cells, self._episodes)
        if column in self._layout.done:
            return np.array([parse.flag(cell) for cell in cells])
        if column == self._layout.time and ":" in "".join(cells[:PREVIEW_ROWS]):
            return np.array([parse.seconds(cell) for cell in cells])
        return self._numbers.read(cells, lambda index: self._place(chunk[index][0], column))

    def _place(self, position: int, column: int) -> str:
        header = self._headers[column].strip()
        named = f" ({header!r})" if header else ""
        return f"{self._table.source}, row {position}, column {column + 1}{named}"

    def _fault(self, cell: str, column: int) -> str:
        remedy = "Mend it, or set skip_bad_rows = true under [data]"
        if not cell.strip():
            return f" is empty. {remedy}"
        if "," in cell and "." in cell and self._options.decimal is None:
            remedy = 'If it has a thousands mark, set decimal = "." or decimal = "," under [data]'
        if column == self._layout.time:
            return f": {cell[:60]!r} is not a number, h:mm:ss or an ISO 8601 time. {remedy}"
        return f": {cell[:60]!r} is not a finite number up to 1e100. {remedy}"


def _second_header(table: Rows, position: int, change: str) -> InputError:
    return InputError(
        f"{table.source}, row {position} is a header with {change}. Put the rows under it in a "
        "file of their own, or remove it if it is only a comment"
    )


def _units_under(table: Rows, row: Row, layout: Layout) -> dict[int, str]:
    """The units in the row of words under the header, which must not give it another meaning."""
    position, cells = row
    if SecondHeaders(layout, {}, table.delimiter).moves(cells):
        raise _second_header(table, position, "the columns in another order")
    words = {c: cells[c].strip("()[] ") for c in layout.columns if c < len(cells)}
    if any(is_other_step(words.get(c, "")) for c in (*layout.states, *layout.inputs)):
        raise _second_header(table, position, "a column of another step")
    return {column: word for column, word in words.items() if word and is_unit(word)}


def _least_width(rows: list[Row]) -> int:
    """Up to the last column in which nearly every row has a number."""
    widths = [
        next((k for k in range(len(cells), 0, -1) if not math.isnan(parse.number(cells[k - 1]))), 0)
        for _, cells in rows
    ]
    filled = sorted(filter(None, widths))
    return filled[len(filled) // 4] if filled else 0


def _is_blank(cells: Sequence[str]) -> bool:
    return not "".join(cells).strip()


def _is_comment(cells: Sequence[str]) -> bool:
    # A spreadsheet's errors, such as #N/A and #DIV/0!, are bad cells.
    first = cells[0].strip() if cells else ""
    error = first.startswith(("#N/A", "##")) and len(cells) > 1
    return first.startswith(("#", "%")) and not (error or (first[-1] in "!?" and " " not in first))


def _is_units(cells: list[str], layout: Layout) -> bool:
    used = [cells[c].strip() for c in (*layout.states, *layout.inputs) if c < len(cells)]
    return (
        any(used)
        and not _is_comment(cells)
        and all(math.isnan(parse.number(c)) and c.lower() not in parse.NO_VALUE for c in used)
        and not any(
            cell.lstrip("+-")[:2].replace(".", "0").replace(",", "0").isdigit() for cell in used
        )
    )
