"""From rows of cells to columns of numbers: titles, headers, comments and bad cells."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from certcbf.arrays import Floats
from certcbf.data import cells as parse
from certcbf.data.layout import (
    Layout,
    Recording,
    Request,
    find_layout,
    matches,
    plain,
    without_unit,
)
from certcbf.data.rows import PREVIEW_ROWS, Row, Rows
from certcbf.errors import InputError

_CHUNK_CELLS = 200_000
_NO_VALUE = ("nan", "na", "n/a", "#n/a", "null", "none", "inf")


def read_table(table: Rows, request: Request) -> Recording:
    """The columns that `request` asks for."""
    preview = list(itertools.islice(table.rows, PREVIEW_ROWS))
    wanted = [request.options.columns.get(n, n) for n in (*request.states, *request.inputs)]
    start, headers = find_header(table.source, preview, [w for w in wanted if isinstance(w, str)])
    layout, notes = find_layout(table.source, headers, request)
    titles = sum(not _is_blank(cells) for _, cells in preview[:start]) - any(headers)
    if titles:
        notes.append(f"skipped {titles} row{'s' * (titles > 1)} above the table")
    body = _Body(table, headers, layout, request)
    if any(headers) and start < len(preview) and _is_units(preview[start][1], layout):
        body.refuse_moved_header(preview[start])
        notes.append(f"skipped row {preview[start][0]}, which seems to give units")
        start += 1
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

    def __init__(self, table: Rows, headers: list[str], layout: Layout, request: Request) -> None:
        self._table, self._headers, self._layout = table, headers, layout
        self._names = _names(headers)
        self._options = request.options
        self._numbers = parse.NumberReader(request.options.decimal, table.delimiter == ";")
        self._episodes: dict[str, int] = {}
        self._restarts: list[int] = []
        self._spaced: list[int] = []
        self._comments: list[int] = []

    def read(self, rows: Iterator[Row], notes: list[str]) -> Recording:
        data = self._data_rows(rows)
        positions, blocks = [], []
        while chunk := list(itertools.islice(data, 1 + _CHUNK_CELLS // len(self._headers))):
            positions.append(np.array([position for position, _ in chunk]))
            blocks.append(self._block(chunk))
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
        values = dict(zip(self._layout.columns, np.hstack(blocks)))
        source = self._table.source
        return Recording(source, self._layout, values, numbers, restarts, spaced, tuple(notes))

    def refuse_moved_header(self, row: Row) -> None:
        """Skipping such a row would read the rows under it into the wrong columns."""
        position, cells = row
        old, new = self._names, _names(cells)
        words = [name for name in new if name]
        moved = any(old[c] in words and new[c : c + 1] != [old[c]] for c in self._layout.columns)
        # A comment in prose may mention a column or two.
        if moved and sum(name in old for name in words) >= max(2, len(words) / 2):
            raise InputError(
                f"{self._table.source}, row {position} is a header with the columns in another "
                "order. Put the rows under it in a file of their own, or remove it if it is only "
                "a comment"
            )

    def _data_rows(self, rows: Iterator[Row]) -> Iterator[Row]:
        width, probe = len(self._headers), self._layout.states[0]
        for row in rows:
            position, cells = row
            if (
                len(cells) == width
                and cells[probe][-1:].isdigit()
                and cells[probe][0] in "-0123456789"
                and cells[0][:1] not in ("#", "%")
            ):
                yield row
            elif _is_blank(cells):
                self._spaced.append(position)
            elif self._is_header(cells):
                self._restarts.append(position)
            elif _is_comment(cells):
                self.refuse_moved_header(row)
                self._comments.append(position)
            else:
                if probe >= len(cells) or math.isnan(parse.number(cells[probe])):
                    self.refuse_moved_header(row)
                yield position, self._fitted(position, cells)

    def _is_header(self, cells: list[str]) -> bool:
        return len(cells) > max(self._layout.columns) and all(
            self._headers[c] and plain(cells[c]) == plain(self._headers[c])
            for c in self._layout.columns
        )

    def _fitted(self, position: int, cells: list[str]) -> list[str]:
        width, delimiter = len(self._headers), self._table.delimiter
        # Where spaces part the cells, a missing one shifts the rest.
        shifted = delimiter == " " and len(cells) < width
        if shifted or (delimiter and not _is_blank(cells[width:])):
            if self._options.skip_bad_rows:
                return [""] * width
            raise InputError(
                f"{self._table.source}, row {position} has {len(cells)} cells, but the table has "
                f"{width} columns. If commas both part the cells and mark decimals, save the file "
                "with semicolons; or set skip_bad_rows = true under [data]"
            )
        return cells[:width] + [""] * (width - len(cells))

    def _block(self, chunk: list[Row]) -> Floats:
        """The chunk's values, of shape (columns in use, rows)."""
        columns = self._layout.columns
        block = np.array([self._column(chunk, column) for column in columns])
        bad = np.argwhere(np.isnan(block.T))
        if len(bad) and not self._options.skip_bad_rows:
            (position, cells), column = chunk[bad[0, 0]], columns[bad[0, 1]]
            raise InputError(f"{self._place(position, column)}{self._fault(cells[column], column)}")
        return block

    def _column(self, chunk: list[Row], column: int) -> Floats:
        cells = [row[column] for _, row in chunk]
        if column == self._layout.episode:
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


def _names(cells: Sequence[str]) -> list[str]:
    return [plain(without_unit(cell)) for cell in cells]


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
        and all(math.isnan(parse.number(c)) and c.lower() not in _NO_VALUE for c in used)
        and not any(
            cell.lstrip("+-")[:2].replace(".", "0").replace(",", "0").isdigit() for cell in used
        )
    )
