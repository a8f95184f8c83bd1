"""Workbooks (.xlsx). openpyxl reads the cells, and each sheet is then a text table."""

import io
import re
import warnings
import zipfile
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NoReturn

from ...exceptions import InputError
from ._curve import Curve, Trace
from ._extras import import_extra
from ._keywords import Keywords
from ._lines import DamagedLine
from ._text import text_traces

# A small archive can unpack to any size, and a cell far out stands for all those before it.
MAX_UNPACKED_BYTES = 64 * 2**20
MAX_CELLS = 4_000_000
_SMALLER = "copy the table into a workbook of its own, or save its sheet as CSV"
_UNCOMPUTED = re.compile(rb"</f>(<v ?/>|<v></v>)?</c>")


def is_workbook(content: bytes) -> bool:
    """Tell whether a file is a ZIP archive with a workbook in it, or the beginning of one."""
    return content.startswith(b"PK\x03\x04") and bool(
        re.search(rb"xl/work\w+(\.xml|/\w+\.xml)", content)
    )


def workbook_traces(content: bytes, sheets: Mapping[str, str], keywords: Keywords) -> list[Trace]:
    """Return the traces of all sheets. Sheets without a frequency response are passed over."""
    traces, refusals = [], {}
    for name, text in sheets.items():
        place = f"sheet {name!r}"
        try:
            found = text_traces(text, keywords)
        except DamagedLine as error:
            # It is still offered, or another sheet would silently stand in for it.
            found = [Trace(name="", where="with a damaged line", load=partial(_raise, error))]
        except InputError as error:
            refusals[name] = f"{place}: {error}"
            continue
        for trace in found:
            load = partial(_load, trace, place)
            traces.append(replace(trace, where=f"{place}, {trace.where}", load=load))
    if traces:
        return traces
    if _has_uncomputed_formulas(content):
        raise InputError(
            "the workbook has formulas whose results were never saved; open it in a spreadsheet "
            "program and save it again"
        )
    if not refusals:
        raise InputError("the workbook is empty; export it again")
    raise InputError(refusals[max(refusals, key=lambda name: len(sheets[name]))])


def _raise(error: InputError) -> NoReturn:
    raise error


def _load(trace: Trace, place: str) -> Curve:
    try:
        curve = trace.load()
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    doubts = [f"{place}: {doubt}" for doubt in curve.doubts]
    return replace(curve, place=f"{place}, {curve.place}", doubts=doubts)


def workbook_sheets(content: bytes, decimal: str) -> dict[str, str]:
    """Return the sheets that are not empty, as text with a line for each row."""
    openpyxl = import_extra("openpyxl", package="openpyxl", extra="workbook", kind="a workbook")
    sheets, room = {}, MAX_CELLS
    try:
        _refuse_large(content)
        with warnings.catch_warnings():
            # It warns of styles and extensions that it would not write back.
            warnings.filterwarnings("ignore", module="openpyxl")
            book = openpyxl.load_workbook(
                io.BytesIO(content), read_only=True, data_only=True, keep_links=False
            )
            for sheet in book.worksheets:
                rows, cells = _rows(sheet, decimal, room)
                room -= cells
                if any(rows):
                    width = max(map(len, rows))
                    padded = (row + [""] * (width - len(row)) if row else [] for row in rows)
                    sheets[sheet.title] = "".join("\t".join(row) + "\n" for row in padded)
    except InputError:
        raise
    except Exception as error:  # zipfile, zlib and the XML parser each raise their own
        raise InputError(
            f"the workbook is damaged ({error!s:.80}); save it again, or save it as CSV"
        ) from error
    return sheets


def _refuse_large(content: bytes) -> None:
    # zipfile unpacks no more of a member than the size that is declared for it.
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        size = sum(member.file_size for member in archive.infolist())
    if size > MAX_UNPACKED_BYTES:
        raise InputError(
            f"the workbook unpacks to {size:,} bytes, above the limit of "
            f"{MAX_UNPACKED_BYTES >> 20} MiB; {_SMALLER}"
        )


def _rows(sheet: Any, decimal: str, room: int) -> tuple[list[list[str]], int]:
    """Return the rows without their trailing empty cells, and how many cells they stand for."""
    sheet.reset_dimensions()  # some programs declare a wrong size, which would cut the table
    rows: list[list[str]] = []
    visited = filled_rows = width = 0
    for cells in sheet.iter_rows():
        row = [_as_text(cell, decimal) for cell in cells]
        while row and not row[-1]:
            row.pop()
        rows.append(row)
        visited += max(len(cells), 1)
        if row:
            filled_rows, width = filled_rows + 1, max(width, len(row))
        if max(visited, filled_rows * width) > room:
            raise InputError(f"the workbook spans more than {MAX_CELLS:,} cells; {_SMALLER}")
    return rows, max(visited, filled_rows * width)


def _as_text(cell: Any, decimal: str) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, bool) or not isinstance(value, int | float):
        return " ".join(str(value).split())
    is_percentage = cell.number_format.endswith("%") and not cell.number_format.endswith("\\%")
    text = repr(100 * value if is_percentage else value)
    # A fourth decimal keeps 1.234 from passing for a thousand, among numbers typed as text.
    text = re.sub(r"\.\d{3}(?!\d)", r"\g<0>0", text).replace(".", decimal)
    return f"{text}%" if is_percentage else text


def _has_uncomputed_formulas(content: bytes) -> bool:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        sheets = [name for name in archive.namelist() if re.match(r"xl/worksheets/\w+\.xml$", name)]
        return any(_UNCOMPUTED.search(archive.read(name)) for name in sheets)
