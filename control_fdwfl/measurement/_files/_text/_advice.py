"""What to tell of a table that gives no response. Only a remedy that can work is offered."""

import re
from collections.abc import Sequence

from ....exceptions import InputError
from ._cells import is_complex, is_number
from ._header import name_the_columns
from ._labels import Label
from ._layout import Table

_MOST_LISTED = 20
_MISSING_HALF = {"magnitude": "phase", "phase": "magnitude", "real": "imaginary part"}
_MISSING_HALF |= {"imaginary": "real part"}


def no_response(table: Table, labels: Sequence[Label], others: Sequence[Label]) -> InputError:
    """Return the error for the largest table. `others` are the labels of the other tables."""
    roles = {label.role for label in labels}
    missing = [half for role, half in _MISSING_HALF.items() if role in roles and half not in roles]
    cells = [
        cell
        for cell, label in zip(table.rows[0].cells, labels, strict=True)
        if is_number(cell) and not (label.text == "-" and table.header)
    ]
    could_be_renamed = len(cells) >= 3 or any(map(is_complex, cells))
    if missing and any(missing[0].startswith(label.role) for label in others if label.role):
        return InputError(
            f"the {missing[0]} stands in another block than the one from line "
            f"{table.rows[0].number} on, at other frequencies; export both over the same sweep"
        )
    if not could_be_renamed:
        return InputError(
            f"the file has no {missing[0] if missing else 'phase'}: {_found(table, labels)}. A "
            "simulation needs the complex response; export magnitude and phase, or real and "
            "imaginary parts"
        )
    lacking = f"no {missing[0]} was found" if missing else "no response was found"
    records = ""
    if "frequency" not in roles and re.search(r"(?i)\btime\b", _line_above(table)):
        records = " If these are records over time, pass them to estimate_frd."
    return InputError(
        f"{lacking}: {_found(table, labels)}.{records} If the table holds a frequency with "
        f"magnitude and phase, or with real and imaginary parts, {name_the_columns(len(labels))}"
    )


def _found(table: Table, labels: Sequence[Label]) -> str:
    start = table.rows[0].number
    if any(table.labels):
        listed = [f"{label.text!r} ({label.role or 'not used'})" for label in labels[:_MOST_LISTED]]
        found = "the columns are " + ", ".join(listed)
    else:
        found = f"the {len(labels)} columns from line {start} on have no header"
        if table.preamble:
            found += f" that names a frequency (above them is {_line_above(table)!r:.90})"
    if table.blocks > 1:
        found += f", counting the {table.blocks} blocks on the same frequencies side by side"
    return found


def _line_above(table: Table) -> str:
    return table.preamble[-1].text if table.preamble else ""
