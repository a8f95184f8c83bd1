"""Every row must have one cell a label. A row of another length would shift its columns."""

import re
from collections import Counter
from collections.abc import Sequence

from ....exceptions import InputError
from .._lines import Line, damaged
from ._cells import is_number
from ._header import name_the_columns, trimmed
from ._labels import parse_label
from ._layout import Table

_COMPARED_ROWS = 50
_ROWS_FOR_A_FORMAT = 8  # fewer could have the same number of decimals by chance


def usual_width(rows: Sequence[Line]) -> int:
    """Return the number of cells that most rows fill."""
    return Counter(len(trimmed(row.cells)) for row in rows).most_common(1)[0][0]


def square(table: Table, names: list[str] | None = None) -> None:
    """Pad or cut the rows in place to the table's labels, or to `names`, which replace them."""
    _close_up_tabs(table)
    usual = usual_width(table.rows)
    if names is not None:
        table.labels, table.header = names, None
    table.labels = table.labels or [""] * usual
    width = len(table.labels)
    if table.delimiter == " ":
        least = width
    else:  # a last column for remarks may be left out of the rows
        used = [column + 1 for column, text in enumerate(table.labels) if parse_label(text).role]
        least = min(max([usual, *used]), width)
    has_side_notes = usual <= width and _is_padded(table)
    for row in table.rows:
        is_long = any(map(is_number, row.cells[width:])) and not has_side_notes
        if len(row.cells) < least or is_long:
            count = len(trimmed(row.cells))
            if count == usual and table.header:
                raise InputError(
                    f"line {row.number} has {count} cells, but the header on line "
                    f"{table.header.number} has {width}: {table.labels}; {name_the_columns(count)}"
                )
            raise damaged(row, f"there are {count} cells instead of {width}")
        row.cells[:] = (row.cells + [""] * width)[:width]


def _close_up_tabs(table: Table) -> None:
    """Remove runs of tabs that only line the columns up."""
    if table.delimiter == "\t" and table.labels and all(table.labels) and not _is_padded(table):
        for row in table.rows:
            filled = [cell for cell in row.cells if cell]
            if len(filled) == len(table.labels):
                row.cells[:] = filled


def _is_padded(table: Table) -> bool:
    """Tell whether a spreadsheet gave the header and all rows one length, so that none shifted."""
    header = table.header
    if header is None or trimmed(header.cells) == header.cells:
        return False
    return all(len(row.cells) == len(header.cells) for row in table.rows)


def refuse_cut_off(rows: Sequence[Line]) -> None:
    """A file that stops inside its last number is only given away by that number's format."""
    *others, last = (
        re.sub(r"\d", "0", row.cells[-1]).replace("-", "+") for row in rows[-_COMPARED_ROWS:]
    )
    tails = {found[0] if (found := re.search(r"[.,].*", cell)) else "" for cell in others}
    # With a single decimal, "90" for "90.0" is more likely a habit than a cut.
    if len(others) >= _ROWS_FOR_A_FORMAT and len(tails) == 1 and len(tail := tails.pop()) > 2:
        own = re.sub(r"^\+?0*", "", last)
        if last and own != tail and tail.startswith(own):
            raise damaged(rows[-1], "the file ends within the last number")
