"""A row or comment inside a table that may give the columns another meaning from there on."""

import itertools
import math
import re
from collections.abc import Mapping, Sequence

from certcbf.data.cells import NO_VALUE, number
from certcbf.data.headers import plain
from certcbf.data.layout import Layout
from certcbf.data.remarks import without_remark
from certcbf.data.units import (
    is_other_step,
    is_unit,
    same_unit,
    split_brackets,
    unit_of,
    without_unit,
)

_MENTION = re.compile(r"(?P<name>[^\W\d]\w*)(?:\s*[(\[](?P<inner>[^()\[\]]*)[)\]])?")
_NAME = re.compile(r"-?[^\W\d][\w.+'/\[\]-]*")
_MOST_READ = 2000


class SecondHeaders:
    """Skipping such a row would read the rows under it into the wrong columns or units."""

    def __init__(self, layout: Layout, units: Mapping[int, str], delimiter: str) -> None:
        self._layout, self._units, self._delimiter = layout, units, delimiter
        self._names = _names(layout.headers)
        self._columns = {name: column for column, name in enumerate(self._names) if name}
        self._used = layout.columns

    def change(self, cells: Sequence[str], above_data: bool) -> str | None:
        """What the row changes, in words; None for prose, or a row that is merely damaged.

        Above the data a comment may describe the columns, as long as it keeps their order.
        """
        text = (self._delimiter or ",").join(cells)[:_MOST_READ]
        mentions = list(_MENTION.finditer(text))
        if self.moves(cells) or self._listed_out_of_order(text, mentions):
            return "the columns in another order"
        if above_data:
            return None
        if self._other_units(cells, mentions):
            return "other units"
        return "other names" if self._renamed(cells) else None

    def moves(self, cells: Sequence[str]) -> bool:
        """Whether the row is mostly the header's names, with one in use in another place."""
        old, new = self._names, _names(cells)
        words = [name for name in new if name]
        moved = any(old[c] in words and new[c : c + 1] != [old[c]] for c in self._used)
        # A comment in prose may mention a column or two.
        return moved and sum(name in self._columns for name in words) >= max(2, len(words) / 2)

    def _listed_out_of_order(self, text: str, mentions: list[re.Match[str]]) -> bool:
        """Whether two columns stand side by side, as in a list, against the header's order."""
        spaced = {plain(mention["name"]) for mention in mentions} >= {
            self._names[column] for column in self._layout.variables
        }
        for before, after in itertools.pairwise(mentions):
            first, second = (self._columns.get(plain(m["name"]), -1) for m in (before, after))
            gap = text[before.end() : after.start()].strip(" \"'")
            in_list = gap in (",", ";", "|", "\t") or (not gap and spaced)
            if in_list and first > second >= 0 and (first in self._used or second in self._used):
                return True
        return False

    def _other_units(self, cells: Sequence[str], mentions: list[re.Match[str]]) -> bool:
        stated = [
            (self._columns.get(plain(mention["name"]), -1), mention["inner"])
            for mention in mentions
            if unit_of(mention[0]) or is_other_step(mention["inner"] or "")
        ]
        own = [(c, cells[c].lstrip("#% ").strip("()[] ")) for c in self._used if c < len(cells)]
        own = [(column, cell) for column, cell in own if column in self._layout.variables]
        if len(own) > 1 and all(_is_word(cell) and is_unit(cell) for _, cell in own):
            stated += own
        return any(
            column in self._used and not same_unit(unit, self._units.get(column, ""))
            for column, unit in stated
        )

    def _renamed(self, cells: Sequence[str]) -> bool:
        """Whether there is one name for each column, and one in use is not the header's."""
        first = cells[0].lstrip("#% ").rpartition(":")[2]
        names = [cell.strip() for cell in (first, *cells[1:]) if cell.strip()]
        if len(names) != len(self._names) or len(set(names)) < max(2, len(names)):
            return False
        bare = [split_brackets(name)[0] for name in names]
        if not all(_NAME.fullmatch(name) and _is_word(name) for name in bare):
            return False
        # Where spaces part the cells, any short sentence has the look of a header.
        known = sum(plain(name.lstrip("-")) in self._columns for name in bare)
        if self._delimiter == " " and 2 * known < len(names):
            return False
        return any(
            plain(without_unit(names[c])) not in (self._names[c], plain(self._layout.headers[c]))
            for c in self._used
        )


def _names(cells: Sequence[str]) -> list[str]:
    return [plain(without_remark(cell, is_input=True)) for cell in cells]


def _is_word(cell: str) -> bool:
    return any(map(str.isalpha, cell)) and cell.lower() not in NO_VALUE and math.isnan(number(cell))
