"""Which rows are points of a response, and where one sweep ends and the next begins."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ...._checks import Array
from .._curve import Curve
from .._lines import Line
from ._cells import is_missing, is_zero

_SHORTEST_RUN = 3  # rows; shorter runs are disorder rather than sweeps
_SAME_FREQUENCY = 0.1  # of the grid's step: a generator meets a frequency only so well twice
_RISING_SLOPE = 0.5  # on log scales: halfway between a flat response and one with a zero at DC
_FLAT_WITHIN = 0.5  # a DC value must be this near its neighbour, as a share of itself


def at_restarts(rows: Sequence[Line], column: int) -> list[Sequence[Line]]:
    """Cut the rows wherever the first frequency comes again."""
    cells = [row.cells[column] for row in rows]
    starts = [index for index, cell in enumerate(cells) if cell == cells[0]]
    sweeps = [rows[start:end] for start, end in pairwise([*starts, len(rows)])]
    return sweeps if min(map(len, sweeps)) > 1 else [rows]


def at_turns(rows: Sequence[Line], omega: Array) -> list[Sequence[Line]]:
    """Cut the rows where the frequency turns back, if each run goes over the first one again."""
    steps, starts, direction = np.sign(np.diff(omega)), [0], 0
    for index, step in enumerate(steps, 1):
        if step * direction < 0:
            turns_on_the_spot = steps[index - 2] == 0  # its frequency belongs to both runs
            starts.append(index - 1 if turns_on_the_spot else index)
            direction = step if turns_on_the_spot else 0
        elif not direction:
            direction = step
    runs = [slice(start, end) for start, end in pairwise([*starts, len(rows)])]
    if len(runs) == 1 or any(run.stop - run.start < _SHORTEST_RUN for run in runs):
        return [rows]
    grid = np.sort(omega[runs[0]])
    for run in runs[1:]:
        position = np.interp(omega[run], grid, np.arange(len(grid)), left=-0.5, right=-0.5)
        if np.median(np.abs(position - position.round())) > _SAME_FREQUENCY:
            return [rows]
    return [rows[run] for run in runs]


def without_filler(rows: Sequence[Line], frequency: int, parts: Sequence[int]) -> list[Line]:
    """Drop the rows at 0 Hz that hold no number, and runs of them that hold only zeros.

    Analysers write 0/0 at DC, and potentiostats fill the rows of their other steps with zeros.
    """
    at_dc = [False, *(is_zero(row.cells[frequency]) for row in rows), False]

    def is_filler(index: int, row: Line) -> bool:
        cells = [row.cells[column] for column in parts]
        is_in_run = at_dc[index - 1] or at_dc[index + 1]
        return any(map(is_missing, cells)) or (is_in_run and all(map(is_zero, cells)))

    return [
        row for index, row in enumerate(rows, 1) if not (at_dc[index] and is_filler(index, row))
    ]


def without_lone_filler(curve: Curve, all_zero: Array) -> Curve:
    """Drop a row of zeros at 0 Hz, unless the lowest frequencies lead to its value."""
    suspect = all_zero & (curve.omega == 0)
    others = np.flatnonzero(curve.omega > 0)
    if not suspect.any() or not others.size:
        return curve
    lowest = others[np.argsort(curve.omega[others])[:2]]
    omega, response = curve.omega[lowest], curve.response[lowest]
    value = curve.response[suspect][0]  # 0, or 1 if the zero is in dB
    if value:
        is_plausible = abs(response[0] - value) < _FLAT_WITHIN * abs(value)
    else:
        rise = (omega[-1] / omega[0]) ** _RISING_SLOPE
        is_plausible = abs(response[-1]) > rise * abs(response[0])
    return curve if is_plausible else curve.at(~suspect)
