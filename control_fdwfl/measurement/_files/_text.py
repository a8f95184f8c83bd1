"""From the tables of a text file to complex responses."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np

from ..._checks import Array
from ...exceptions import InputError
from ._cells import Line, damaged, find_decimal, is_complex, read_column, unit_in
from ._header import declared_points, declared_units
from ._labels import (
    CHOICES,
    FREQUENCY_UNITS,
    LOG_HZ,
    PHASE_UNITS,
    Label,
    parse_label,
    settle_unit,
    unit_of,
)
from ._select import Curve, Trace
from ._table import Table, find_tables
from ._traces import Recipe, find_recipes, is_input, is_level, may_be_reference


def _labels(table: Table) -> list[Label]:
    """Complete the header with the units that the cells, or the lines above it, state."""
    declared = declared_units(table.preamble)
    labels: list[Label] = []
    for text, cell in zip(table.labels, table.rows[0].cells, strict=True):
        label = parse_label(text)
        if is_complex(cell) and label.role != "frequency" and text != "-":
            real = all(row.cells[len(labels)].endswith("+00j)") for row in table.rows[:3])
            if not (label.role and real):  # NumPy writes a real column of a complex array so
                label = Label(text, "complex", "", label.name or text)
        elif unit_in(cell) and not label.unit and text != "-":
            label = parse_label(f"{text} ({unit_in(cell)})".strip())
        # A label with something unknown in brackets is not overruled from afar.
        if label.role in declared and not label.unit and not re.search(r"[(\[]", text):
            label = replace(label, unit=declared[label.role])
        labels.append(label)
    return labels


def _sweeps(rows: Sequence[Line], column: int) -> list[Sequence[Line]]:
    """Cut the rows wherever the first frequency comes again."""
    cells = [row.cells[column] for row in rows]
    starts = [index for index, cell in enumerate(cells) if cell == cells[0]]
    sweeps = [rows[start:end] for start, end in pairwise([*starts, len(rows)])]
    return sweeps if min(map(len, sweeps)) > 1 else [rows]


@dataclass
class _Reader:
    """Turns the columns of one table into curves."""

    table: Table
    labels: list[Label]
    units: dict[str, str]
    decimal: str | None

    def unit(self, column: int) -> str:
        label = self.labels[column]
        if label.role not in CHOICES:
            return ""
        line = f" on line {self.table.header.number}" if self.table.header else ""
        where = f"column {column + 1}, {label.text!r}{line},"
        return settle_unit(label.role, label.unit, self.units[label.role], where)

    def values(self, rows: Sequence[Line], column: int) -> Array:
        """Return a column in rad/s, in radians, or as a linear value."""
        role, unit = self.labels[column].role, self.unit(column)
        if self.decimal is None:
            used = [index for index, label in enumerate(self.labels) if label.role]
            self.decimal = find_decimal(self.table.rows, used, self.table.delimiter)
        values = read_column(rows, column, self.decimal, role, unit)
        if unit == LOG_HZ:
            _require(rows, values < 15, "the frequency is too large to be a logarithm")
            return 10**values * FREQUENCY_UNITS["Hz"]
        if unit.startswith("dB"):
            _require(rows, values < 700, "the magnitude is too large to be in dB")
            return 10 ** (values / 20)
        if role in ("frequency", "magnitude"):
            _require(rows, values >= 0, f"the {role} is negative though its unit is {unit}")
        scale = {"%": 1e-2, "mV": 1e-3, "uV": 1e-6}.get(unit[:2], 1.0)
        return values * (FREQUENCY_UNITS | PHASE_UNITS).get(unit, scale)

    def reference(self, recipe: Recipe) -> tuple[int | None, list[int]]:
        """Return the column to divide by, if any, and the other channels that have no phase."""
        labels, own = self.labels, self.labels[recipe.parts[0]]
        if self.table.header is None:  # the caller named the columns
            named = [i for i in recipe.references if labels[i].name.lower() == "reference"]
            if named:
                return named[0], []
        alike = [i for i in recipe.references if is_level(labels[i]) == is_level(own)]
        if not is_level(own) or not alike:
            return None, alike
        alike = [i for i in alike if is_input(labels[i])] or alike
        kinds = {re.sub("^[mu]V", "V", labels[i].unit) for i in (*alike, recipe.parts[0])}
        if len(alike) > 1 or len(kinds) > 1 or not may_be_reference(labels[alike[0]]):
            raise InputError(
                f"{own.text!r} is a signal level, and it is unclear how to refer it to "
                f"{[labels[i].text for i in alike]}; name every column, as in "
                "columns='frequency Hz,reference dBm,magnitude dBm,phase deg', with '-' to skip one"
            )
        return alike[0], []

    def curve(self, recipe: Recipe, rows: Sequence[Line]) -> Curve:
        frequencies = sorted(set(recipe.frequencies))
        self.refuse_open_units((*frequencies, *recipe.parts))
        omega, *copies = (self.values(rows, column) for column in frequencies)
        for copy in copies:
            _require(rows, np.isclose(copy, omega, atol=0), "the two frequencies differ")
        response, *other = (self.values(rows, column) for column in recipe.parts)
        own, doubts = self.labels[recipe.parts[0]], []
        if own.role == "real":
            response = response + 1j * other[0]
        elif own.role == "magnitude":
            reference, beside = self.reference(recipe)
            if reference is not None:
                level = self.values(rows, reference)
                _require(rows, level > 0, "the reference is zero")
                response = response / level
            elif not self.units["magnitude"]:
                doubts += self.doubts(own, beside, rows)
            response = response * np.exp(1j * other[0])
        declared = declared_points(self.table.preamble)
        if declared and declared[1] not in (len(rows), len(self.table.rows)):
            doubts.append(
                f"line {declared[0].number} declares {declared[1]} points, but {len(rows)} were "
                "found; check that the file is complete"
            )
        places = np.array([row.number for row in rows])
        return Curve(omega, response, "line", places, doubts)

    def refuse_open_units(self, columns: Sequence[int]) -> None:
        """Report all the units that are in doubt at once."""
        problems = []
        for column in columns:
            try:
                self.unit(column)
            except InputError as error:
                problems.append(str(error))
        if problems:
            raise InputError(". Also, ".join(problems))

    def doubts(self, own: Label, beside: Sequence[int], rows: Sequence[Line]) -> list[str]:
        """Say so if a magnitude that is taken as the gain may not be one."""
        accept = f"magnitude_unit={'dB' if own.unit.startswith('dB') else 'linear'!r}"
        if is_level(own):
            return [
                f"{own.text!r} is a signal level with no reference beside it, so the gain is off "
                f"by the level of the excitation; divide by that, and pass {accept} to accept"
            ]
        above = "\n".join(line.text for line in self.table.preamble)
        if "gain" in own.text.lower() or re.search(r"(?i)relative\W+(yes|true|on)", above):
            return []
        return [
            f"{own.text!r} is taken as the gain and not divided by {self.labels[i].text!r}; "
            f"pass {accept} to accept, or name that column 'reference' in columns= to divide"
            for i in beside
            if self.labels[i].unit and abs(np.median(self.values(rows, i)) - 1) > 0.12  # 1 dB
        ][:1]


def _require(rows: Sequence[Line], holds: Array, cause: str) -> None:
    if not holds.all():
        raise damaged(rows[int(np.argmin(holds))], cause)


def _no_response(table: Table) -> InputError:
    found = f"the {len(table.labels)} columns from line {table.rows[0].number} on have no header"
    if any(table.labels):
        roles = (f"{text!r} ({parse_label(text).role or 'not used'})" for text in table.labels[:20])
        found = "the columns are " + ", ".join(roles)
    elif table.preamble:
        found += f" that names a frequency (above them is {table.preamble[-1].text!r:.90})"
    return InputError(
        f"a frequency with magnitude and phase, or with real and imaginary parts, is needed, but "
        f"{found}; name every column, as in columns='frequency Hz,magnitude dB,phase deg' or "
        "columns='-,frequency rad/s,real,imaginary'"
    )


def text_traces(
    text: str, units: dict[str, str], columns: str | None, decimal: str | None
) -> list[Trace]:
    """Return the traces of a text file. Their numbers are read when asked for."""
    tables, traces = find_tables(text, columns), []
    for table in tables:
        labels = _labels(table)
        if table.header is None:
            labels = [
                Label(label.text, "magnitude", unit_of("magnitude", label.text), "reference")
                if label.text.lower().startswith("reference") and label.role in ("", "magnitude")
                else label
                for label in labels
            ]
        reader = _Reader(table, labels, units, decimal)
        for recipe in find_recipes(labels):
            # Traces side by side, each with its own frequencies, may differ in length.
            used = (*recipe.frequencies, *recipe.parts)
            rows = [row for row in table.rows if any(row.cells[column] for column in used)]
            for sweep in _sweeps(rows, used[0]) if rows else []:
                texts = " and ".join(repr(labels[column].text) for column in recipe.parts)
                where = f"{texts}, lines {sweep[0].number} to {sweep[-1].number}"
                traces.append(Trace(recipe.name, where, partial(reader.curve, recipe, sweep)))
    if not traces:
        raise _no_response(max(tables, key=lambda table: len(table.rows)))
    return traces
