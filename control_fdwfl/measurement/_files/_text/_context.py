"""Completing the labels of a table from its cells, the lines above it, and each other."""

import re
from collections.abc import Sequence
from dataclasses import replace

from .._keywords import Keywords
from .._lines import Line
from .._units import OHM, plain, unit_of
from ._cells import is_complex, is_spice_pair, is_zero, unit_in
from ._header import declared_units
from ._labels import Label, parse_label, with_shared_signs_as_names
from ._layout import Table
from ._recipes import find_recipes

# Columns that are the two parts of an impedance only if both are there.
_IMPEDANCE_PARTS = (
    (r"(series )?resistance|Rs?", r"(series )?reactance|Xs?"),
    (r"impedance R", r"impedance I"),
    (r"Z ?r", r"Z ?i"),
    (r"Z1", r"Z2"),
)
_SPICE_VECTOR = re.compile(
    r"(?i)(?<![a-z])v(db|[mpri])?\((?![mu]?v(olts?)?\)|rms|pp|pk|db)[^()]+\)"
)
_ANALYSER_TRACE = re.compile(r"(?i)(data|memory) trace")


def labels_of(table: Table, keywords: Keywords) -> list[Label]:
    """Return a label for each column."""
    declared = declared_units(table.preamble)
    if _is_always_in_hertz(table) and not keywords.units["frequency"]:
        declared = {"frequency": "Hz"} | declared
    labels = []
    for column, text in enumerate(table.labels):
        label = _with_cells(text, [row.cells[column] for row in table.rows[:3]])
        # A label with something unknown in brackets is not overruled from afar.
        if label.role in declared and not label.unit and not re.search(r"[(\[]", text):
            label = replace(label, unit=declared[label.role])
        if keywords.columns and re.match("(?i)reference", text) and label.role in ("", "magnitude"):
            label = Label(text, role="magnitude", unit=unit_of("magnitude", text), name="reference")
        labels.append(label)
    labels = with_shared_signs_as_names(labels)
    return labels if keywords.columns else _with_impedance_parts(labels, table.rows)


def _with_cells(text: str, cells: Sequence[str]) -> Label:
    label = parse_label(text)
    if text == "-":
        return label
    if is_complex(cells[0]) and label.role != "frequency":
        # NumPy writes a real column of a complex array with an imaginary part of zero.
        if not (label.role and all(cell.endswith("+00j)") for cell in cells)):
            return Label(text, role="complex", name=label.name or text)
    elif unit_in(cells[0]) and not label.unit and (unit_in(cells[0]) != "%" or text):
        return parse_label(f"{text} ({unit_in(cells[0])})".strip())
    return label


def _is_always_in_hertz(table: Table) -> bool:
    """Tell whether the table is from a SPICE or an HP analyser, which know no other unit."""
    if not any(re.fullmatch(r"(?i)freq(\.|uency)?", text) for text in table.labels):
        return False
    if table.labels[0] == "Freq." and any(map(is_spice_pair, table.rows[0].cells)):
        return True
    return any(_SPICE_VECTOR.search(text) or _ANALYSER_TRACE.match(text) for text in table.labels)


def _with_impedance_parts(labels: list[Label], rows: Sequence[Line]) -> list[Label]:
    if any(label.role in ("real", "imaginary", "complex") for label in labels):
        return labels
    for patterns in _IMPEDANCE_PARTS:
        real, imaginary = (_columns_called(pattern, labels) for pattern in patterns)
        if len(real) != 1 or len(imaginary) != 1:
            continue
        # These may as well be two magnitudes, unless the second one goes below zero.
        is_signed = any(row.cells[imaginary[0]].startswith("-") for row in rows)
        if patterns[0].startswith("Z") and not is_signed:
            continue
        labels = list(labels)
        for column, role in (real[0], "real"), (imaginary[0], "imaginary"):
            text = labels[column].text
            sign = "-" if re.match(r"(?i)-|neg", text) else ""
            unit = "".join(OHM.findall(plain(text))[:1])
            labels[column] = replace(parse_label(f"{sign}{role} Z {unit}"), text=text)
        break
    return labels


def _columns_called(pattern: str, labels: Sequence[Label]) -> list[int]:
    def is_called(label: Label) -> bool:
        found = re.fullmatch(rf"(?i)(?:trace |neg )?({pattern})", label.name)
        # A bare R or X is also what a lock-in amplifier calls its voltages.
        return bool(found and (len(found[1]) > 1 or OHM.search(plain(label.text))))

    return [column for column, label in enumerate(labels) if is_called(label)]


def displayed_values(labels: Sequence[Label], rows: Sequence[Line]) -> dict[int, int]:
    """Return the real parts that vary while their imaginary part is zero, each with that column.

    That is how an analyser saves the number on its screen, be it a magnitude or a phase.
    """
    return {
        real: imaginary
        for recipe in find_recipes(labels)
        if labels[recipe.parts[0]].role == "real"
        for real, imaginary in [recipe.parts]
        if all(is_zero(row.cells[imaginary]) for row in rows)
        and len({row.cells[real] for row in rows}) > 1
    }


def without_displayed_values(labels: Sequence[Label], rows: Sequence[Line]) -> list[Label]:
    """Take the role "real part" from a number that is known to be an analyser's display."""
    labels = list(labels)
    for column, zeros in displayed_values(labels, rows).items():
        if _ANALYSER_TRACE.match(labels[column].text):
            labels[column] = Label(labels[column].text, role="magnitude", name="displayed")
            labels[zeros] = Label("-")
    return labels
