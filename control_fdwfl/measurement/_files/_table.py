"""Finding the tables in a text: which lines are rows, and which are headers, notes or damage."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from ...exceptions import InputError
from ._cells import Line, damaged, find_delimiter, is_number, split
from ._header import COMMENT, choose_header, header_cuts, trimmed
from ._labels import parse_label

_TYPOGRAPHY = str.maketrans("\u2212\u2013\u00a0\u202f\u2009\u2019\u201c\u201d", '--   \'""')
_SUMMARY = re.compile(r"(?i)(min|max|mean|av|median|std|sum|total|count|marker|cursor|peak)")
_STUMP = re.compile(r"(?i)[-+]?[.,]?\d[\d.,]*(e[-+]?\d*)?|[-+]?(nan|inf)")
_NEAREST = 8  # lines that might be the header; the bound keeps the search linear


@dataclass
class Table:
    """Rows under one header. `labels` is empty if there is none."""

    delimiter: str
    preamble: list[Line]
    header: Line | None = None
    labels: list[str] = field(default_factory=list)
    rows: list[Line] = field(default_factory=list)


def _is_row(line: Line) -> bool:
    if COMMENT.match(line.text):
        return False
    numbers = sum(map(is_number, line.cells[:12]))
    return numbers >= 2 and (3 * numbers >= len(trimmed(line.cells[:12])) or _starts_as_row(line))


def _starts_as_row(line: Line) -> bool:
    first = next((cell for cell in line.cells if cell), "")
    return is_number(first) or _STUMP.fullmatch(first) is not None


def _is_note(line: Line) -> bool:
    """Tell whether a line is a comment or a ruler, which may stand anywhere."""
    return bool(COMMENT.match(line.text) or re.fullmatch(r"[-=_+|:,;\s]*", line.text))


def _is_garbled(line: Line) -> bool:
    """Tell whether a line begins like a row and holds several numbers, however they are parted."""
    text = re.sub(r"\d+([-/.:])\d+\1\d+|\d+:\d+", "date", line.text[:200])
    return bool(re.match(r"\W*\d", text)) and len(re.findall(r"\d+(?:[.,]\d+)?", text)) >= 2


def _refuse_stumps(lines: Sequence[Line], width: int) -> None:
    """Text next to a table is no row, unless it has the looks of a broken one."""
    for line in lines:
        numbers = sum(map(is_number, line.cells))
        shaped = numbers >= max(width - 1, 2) and len(trimmed(line.cells)) == width
        shaped = shaped or _is_garbled(line)
        if not _is_note(line) and (
            _starts_as_row(line) or (shaped and not _SUMMARY.match(line.cells[0]))
        ):
            raise damaged(line, "a number is missing or unreadable")


def _is_footer(line: Line, table: Table) -> bool:
    """Tell whether a line with numbers in it is a remark such as ``Mean,1.5,2``."""
    first = table.rows[0]
    if not is_number(first.cells[0]) or _starts_as_row(line):
        return False
    return bool(_SUMMARY.match(line.cells[0])) or (
        line.cells[0][:1].isalpha() and len(trimmed(line.cells)) != len(trimmed(first.cells))
    )


def _append(table: Table, row: Line, skipped: Sequence[Line]) -> None:
    """Add a row. Text before it is damage, unless it is the title of a further sweep."""
    text = [line for line in skipped if not _is_note(line)]
    if text and row.cells[0] != table.rows[0].cells[0]:
        raise damaged(text[0], "a number is missing or unreadable")
    _refuse_stumps(text, len(trimmed(row.cells)))
    table.rows.append(row)


def _headed(lines: Sequence[Line], delimiter: str) -> list[Table]:
    tables: list[Table] = []
    skipped: list[Line] = []
    candidates: list[tuple[Line, list[list[str]]]] = []
    for line in lines:
        if not _is_row(line) or (tables and _is_footer(line, tables[-1])):
            skipped.append(line)
            if cuts := header_cuts(line, delimiter):
                candidates = [*candidates[-_NEAREST:], (line, cuts)]
            continue
        found = choose_header(candidates, line, delimiter) if candidates else None
        # A remark between rows may mention a frequency without being a header.
        if found and (not tables or len(found[1]) == len(trimmed(line.cells))):
            header, labels = found
            above = [other for other in skipped if other.number < header.number]
            _refuse_stumps(skipped[len(above) + 1 :], len(labels))
            if tables:
                _refuse_stumps(above[:1], len(tables[-1].labels))
            # A header repeated on every page continues the table; `sweeps` splits a restart.
            if not tables or labels != tables[-1].labels:
                tables.append(Table(delimiter, above, header, labels))
            tables[-1].rows.append(line)
        elif tables:
            _append(tables[-1], line, skipped)
        else:
            skipped.append(line)
            continue
        skipped, candidates = [], []
    if tables:
        _refuse_stumps(skipped, len(tables[-1].labels))
    return tables


def _headless(lines: Sequence[Line], delimiter: str) -> Table:
    rows = [line for line in lines if _is_row(line)]
    rows = [line for line in rows if _starts_as_row(line)] or rows
    if not rows:
        raise InputError(
            "no table of numbers was found; export the frequency response as text, with a "
            "frequency and either magnitude and phase or real and imaginary parts on each row"
        )
    start = lines.index(rows[0])
    table = Table(delimiter, list(lines[:start]), rows=[rows[0]])
    # A lone number above the rows is a count of points rather than a broken row.
    above = [line for line in table.preamble[-1:] if not line.text.strip().isdigit()]
    _refuse_stumps(above, len(trimmed(rows[0].cells)))
    skipped: list[Line] = []
    for line in lines[start + 1 :]:
        if _is_row(line) and not _is_footer(line, table):
            _append(table, line, skipped)
            skipped = []
        else:
            skipped.append(line)
    _refuse_stumps(skipped, len(trimmed(rows[0].cells)))
    return table


def _square(table: Table, columns: str | None) -> None:
    """Give every row one cell a label. A row of another length would shift its columns."""
    if table.delimiter == "\t" and table.labels and all(table.labels):
        for row in table.rows:  # runs of tabs that only line the columns up
            filled = [cell for cell in row.cells if cell]
            if len(filled) == len(table.labels):
                row.cells[:] = filled
    usual = Counter(len(trimmed(row.cells)) for row in table.rows).most_common(1)[0][0]
    if columns is not None:
        table.labels, table.header = split(columns, ","), None
        if len(table.labels) < usual or len(table.labels) > max(len(r.cells) for r in table.rows):
            raise InputError(
                f"columns names {len(table.labels)} columns, but the rows from line "
                f"{table.rows[0].number} on have {usual}; name each, with '-' for one to skip"
            )
    table.labels = table.labels or [""] * usual
    width = len(table.labels)
    # A last column for remarks may be left out of the rows.
    least = max(usual, *(i + 1 for i, text in enumerate(table.labels) if parse_label(text).role), 0)
    least = width if table.delimiter == " " else min(least, width)
    for row in table.rows:
        if len(row.cells) < least or any(map(is_number, row.cells[width:])):
            count = len(trimmed(row.cells))
            if count == usual and table.header:
                raise InputError(
                    f"line {row.number} has {count} cells, but the header on line "
                    f"{table.header.number} has {width}: {table.labels}; correct the file, or "
                    "name every column, as in columns='-,frequency,magnitude,phase'"
                )
            raise damaged(row, f"there are {count} cells instead of {width}")
        row.cells[:] = (row.cells + [""] * width)[:width]


def _refuse_cut_off(rows: Sequence[Line]) -> None:
    """A file that stops inside its last number is only given away by that number's format."""
    *others, last = (re.sub(r"\d", "0", row.cells[-1]).replace("-", "+") for row in rows[-50:])
    tails = {found[0] if (found := re.search(r"[.,].*", cell)) else "" for cell in others}
    if len(others) >= 8 and len(tails) == 1 and len(tail := tails.pop()) > 2:
        own = re.sub(r"^\+?0*", "", last)
        if last and own != tail and tail.startswith(own):
            raise damaged(rows[-1], "the file ends within the last number")


def find_tables(text: str, columns: str | None) -> list[Table]:
    """Return the tables of a text, each with as many cells in a row as it has labels."""
    texts = text.translate(_TYPOGRAPHY).split("\n")
    # A spreadsheet that did not know the delimiter saves each line as one quoted cell.
    texts = [line[1:-1] if re.fullmatch(r'"[^"]*"', line) else line for line in texts]
    filled = [(number, line) for number, line in enumerate(texts, 1) if line.strip(' \t,;"\f')]
    delimiter = find_delimiter([line for _, line in filled if not COMMENT.match(line)])
    lines = [Line(number, line, split(line, delimiter)) for number, line in filled]
    tables = _headed(lines, delimiter) or [_headless(lines, delimiter)]
    for table in tables:
        _square(table, columns)
    if tables[-1].rows[-1].number == len(texts):
        _refuse_cut_off(tables[-1].rows)
    return tables
