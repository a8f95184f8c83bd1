"""Cells of a text table: splitting lines into them, and the numbers they spell."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._checks import Array
from ...exceptions import InputError
from ._labels import FREQUENCY_UNITS, unit_of

DELIMITERS = ("\t", ";", " ", ",", "|")  # the first wins a tie

_UNIT = r"[mkg]?hz|rad/s|db[mv]?|[°º]|deg|rad"
_FLOAT = r"(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?"
_NUMBER = re.compile(
    rf"([-+]?(?:\d+(?:[.,' ]\d+)*\.?|[.,]\d+))((?:[ed][-+]?\d+)?) ?({_UNIT})?", re.I | re.A
)
_COMPLEX = re.compile(
    rf"\((?P<gain>[-+]?{_FLOAT})db, ?(?P<angle>[-+]?{_FLOAT})(?:°|deg)\)"
    rf"|\(?(?P<sum>(?:[-+]?{_FLOAT} ?(?=[-+]))?[-+]? ?{_FLOAT})[ij]\)?"
    r"|(?P<real>[-+]?\d\.\d+e[-+]\d+),(?P<imaginary>[-+]?\d\.\d+e[-+]\d+)",
    re.I,
)
_SPELLINGS = {
    ".": re.compile(r"[-+]?(?:\d*|[1-9]\d{0,2}(?:[,' ]\d{3})+|[1-9]\d?(?:,\d\d)+,\d{3})(?:\.\d*)?"),
    ",": re.compile(r"[-+]?(?:\d*|[1-9]\d{0,2}(?:[.' ]\d{3})+)(?:,\d*)?"),
}
_WORD = re.compile(rf'"([^"]*)"|(\S*\d (?:{_UNIT})(?!\S)|\S+)', re.I)
_OVERFLOW = 9e37  # SCPI instruments write 9.9e37 for infinity and 9.91e37 for "no reading"


class Line(NamedTuple):
    """A line of the file, counted from 1."""

    number: int
    text: str
    cells: list[str]


def damaged(line: Line, cause: str) -> InputError:
    """Return the error for a row that cannot be read."""
    return InputError(
        f"line {line.number} is damaged: {cause} in {line.text.strip()!r:.90}; "
        "correct or delete that line"
    )


def split(text: str, delimiter: str) -> list[str]:
    """Return the cells of one line."""
    if delimiter == " ":
        return [quoted or bare for quoted, bare in _WORD.findall(text)]
    cells = text.split(delimiter)
    if '"' in text and len(text) < csv.field_size_limit():
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip().strip("'") for cell in cells]


def is_complex(cell: str) -> bool:
    """Tell whether a cell holds both parts of a complex number."""
    return _COMPLEX.fullmatch(cell) is not None


def is_number(cell: str) -> bool:
    """Tell whether a cell looks like a number in any of the known spellings."""
    return _NUMBER.fullmatch(cell) is not None or is_complex(cell)


def unit_in(cell: str) -> str:
    """Return the unit written after a number, if there is one."""
    found = _NUMBER.fullmatch(cell)
    return (found and found[3]) or ""


def find_delimiter(texts: Sequence[str]) -> str:
    """Return the delimiter that leaves the most lines made of numbers."""
    sample = [text[:2000] for text in texts[:: len(texts) // 300 + 1]]

    def score(delimiter: str) -> float:
        total = 0.0
        for text in sample:
            cells = [cell for cell in split(text, delimiter) if cell]
            numbers = [cell for cell in cells if is_number(cell)]
            if len(numbers) >= 2:
                # By length, so that "1,5;2,5" cut at its commas does not pass for numbers.
                total += (len("".join(numbers)) / len("".join(cells))) ** 2
        return total

    # Spaces also stand inside dates and notes, so they must do clearly better than a mark.
    scores = {mark: score(mark) * (0.9 if mark == " " else 1) for mark in DELIMITERS}
    return max(scores, key=scores.__getitem__)


def find_decimal(rows: Sequence[Line], columns: Sequence[int], delimiter: str) -> str:
    """Return the decimal mark. Most numbers allow only one; "1,234" allows both."""
    votes: Counter[str] = Counter()
    doubtful: list[tuple[Line, str]] = []
    per_column: Counter[int] = Counter()
    for row in rows:
        for column in columns:
            found = _NUMBER.fullmatch(row.cells[column])
            if found and ("." in found[1] or "," in found[1]):
                fits = [mark for mark, form in _SPELLINGS.items() if form.fullmatch(found[1])]
                if len(fits) == 2 and not found[2]:
                    doubtful.append((row, found[1]))
                    per_column[column] += 1
                elif fits:
                    votes.update(mark for mark in fits if len(fits) == 1 or mark in found[1])
        if votes.total() > 1000:
            break
    if votes or not doubtful:
        return "," if votes[","] > votes["."] else "."
    marks = {cell[-4] for _, cell in doubtful}
    three_decimals = sum(count == len(rows) for count in per_column.values()) >= 2
    if len(marks) == 1 and (three_decimals or (marks == {"."} and delimiter != ";")):
        return marks.pop()
    row, cell = doubtful[0]
    raise InputError(
        f"line {row.number}: {cell!r} may have a decimal mark or a thousands separator, and no "
        "other number tells which; pass decimal='.' or decimal=','"
    )


def _complex(found: re.Match[str]) -> complex:
    if found["sum"]:
        return complex(found["sum"].replace(" ", "") + "j")
    if found["real"]:
        return complex(float(found["real"]), float(found["imaginary"]))
    gain = np.power(10.0, float(found["gain"]) / 20)
    return complex(gain * np.exp(1j * np.radians(float(found["angle"]))))


def read_column(rows: Sequence[Line], column: int, decimal: str, role: str, unit: str) -> Array:
    """Return one column in `unit`, or report the first row where it holds no number."""
    values = np.empty(len(rows), complex)
    plain = str.maketrans({",": None, ".": None, "'": None, " ": None, "d": "e", decimal: "."})
    fractions = sum(decimal in row.cells[column] for row in rows)
    for index, row in enumerate(rows):
        cell = row.cells[column]
        found = _NUMBER.fullmatch(cell)
        if found and _SPELLINGS[decimal].fullmatch(found[1]):
            value: complex = float((found[1] + found[2]).lower().translate(plain))
            # Among fractions, -3,010 is far more likely a stray decimal mark than minus 3010.
            grouped = decimal not in cell and found[1][-4:-3] in (",", ".")
            if grouped and role != "frequency" and 2 * fractions > len(rows):
                raise damaged(row, f"{cell!r} lacks the decimal mark {decimal!r} of its column")
            if found[3] and (own := unit_of(role, found[3])) != unit:
                if own not in FREQUENCY_UNITS or unit not in FREQUENCY_UNITS:
                    raise damaged(row, f"{cell!r} is not in the unit of its column")
                value *= FREQUENCY_UNITS[own] / FREQUENCY_UNITS[unit]
        elif (pair := _COMPLEX.fullmatch(cell)) and (role == "complex" or not _complex(pair).imag):
            value = _complex(pair)
        else:
            cause = f"{cell!r:.30} is not a finite number" if cell else "the cell is empty"
            if found:
                cause = f"{cell!r:.30} is not a number with the decimal mark {decimal!r}"
            raise damaged(row, f"{cause} (column {column + 1})")
        if not max(abs(value.real), abs(value.imag)) < _OVERFLOW:
            raise damaged(row, f"{cell!r:.30} marks an overflow or a missing reading")
        values[index] = value
    return values if role == "complex" else values.real
