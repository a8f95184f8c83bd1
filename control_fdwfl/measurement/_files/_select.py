"""The choice among the traces of a file."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._checks import Array
from ...exceptions import InputError
from ._curve import Curve, Trace, is_impedance

_MOST_LISTED = 40
# How far two notations of one trace may differ: relative to each value, and to the largest.
# A shared name is evidence in itself, and so allows for the rounding to 0.1 dB and 1 degree.
_SAME_NAME, _OTHER_NAME = (2e-2, 1e-3), (1e-3, 1e-6)
# What potentiostats list beside the impedance: its two phasors, and quantities computed from it.
_BESIDE_IMPEDANCE = re.compile(
    r"(?i)([EICM]|capacitance|permittivity|conductivity|resistivity)( |$)"
)


@dataclass(frozen=True)
class Selection:
    """The curves to return, row by row of the response's matrix."""

    outputs: list[str]
    inputs: list[str]
    curves: list[Curve]


def select(traces: Sequence[Trace], wanted: str | int | None) -> Selection:
    """Return the matrix that the traces fill, or else the one trace that is meant."""
    if wanted is None and (matrix := _as_matrix(traces)):
        return matrix
    candidates = list(traces) if wanted is None else _matching(traces, wanted)
    chosen = next((trace for trace in candidates if is_impedance(trace.name)), candidates[0])
    curve = chosen.load()
    for other in candidates:
        if other is not chosen and not _adds_nothing(other, chosen, curve):
            raise InputError(
                f"several traces {'were found' if wanted is None else f'match {wanted!r}'}; "
                f"choose one with trace=, by its number or name:{_listing(traces)}"
            )
    unnamed = "_".join(re.findall(r"\w+", chosen.name)) or "y[0]", "u[0]"
    output, input = chosen.signals or unnamed
    return Selection(outputs=[output], inputs=[input], curves=[curve.ordered()])


def _matching(traces: Sequence[Trace], wanted: str | int) -> list[Trace]:
    """Return the traces that a number or a name may stand for, at least one."""
    if isinstance(wanted, str) and not re.fullmatch(r"\d{1,9}", wanted):
        word = re.compile(rf"(?i)(?<![^\W_]){re.escape(wanted)}(?![^\W_])")
        found = (
            [trace for trace in traces if _squeezed(trace.name) == _squeezed(wanted)]
            or [trace for trace in traces if word.search(f"{trace.name} {trace.where}")]
            or [trace for trace in traces if word.search(trace.title)]
        )
    else:
        found = [trace for number, trace in enumerate(traces, 1) if number == int(wanted)]
    if not found:
        raise InputError(f"there is no trace {wanted!r}; pass one of these:{_listing(traces)}")
    return found


def _squeezed(name: str) -> str:
    return re.sub(r"[\s_]", "", name.lower())


def _listing(traces: Sequence[Trace]) -> str:
    entries = []
    for number, trace in enumerate(traces[:_MOST_LISTED], 1):
        name = f"{trace.name!r} from " if trace.name else ""
        title = f", under {trace.title!r}" if trace.title else ""
        entries.append(f"\n  {number}: {name}{trace.where}{title}")
    if len(traces) > _MOST_LISTED:
        entries.append(f"\n  and {len(traces) - _MOST_LISTED} more")
    return "".join(entries)


def _adds_nothing(other: Trace, chosen: Trace, curve: Curve) -> bool:
    """Tell whether `other` is the chosen trace in another notation, or an idle channel."""
    if chosen.signals:
        return False
    if is_impedance(chosen.name) and _BESIDE_IMPEDANCE.match(other.name):
        return True
    twin = other.load()
    if not twin.response.any() and curve.response.any():
        return True
    same_rows = twin.place == curve.place and np.array_equal(twin.places, curve.places)
    if not same_rows or not np.allclose(twin.omega, curve.omega, atol=0):
        return False
    if is_impedance(chosen.name) and _agree(twin.response * curve.response, 1, _SAME_NAME):
        return True  # the admittance
    tolerance = _SAME_NAME if other.name == chosen.name else _OTHER_NAME
    return _agree(curve.response, twin.response, tolerance)


def _agree(values: Array, others: Array | float, tolerance: tuple[float, float]) -> bool:
    relative, floor = tolerance
    return np.allclose(values, others, rtol=relative, atol=floor * np.abs(values).max())


def _as_matrix(traces: Sequence[Trace]) -> Selection | None:
    entries = {trace.signals: trace for trace in traces if trace.signals}
    outputs, inputs = (list(dict.fromkeys(pair[side] for pair in entries)) for side in (0, 1))
    if not len(traces) == len(entries) == len(outputs) * len(inputs):
        return None
    curves = [entries[output, input].load().ordered() for output in outputs for input in inputs]
    if not all(np.array_equal(curve.omega, curves[0].omega) for curve in curves):
        return None
    return Selection(outputs=outputs, inputs=inputs, curves=curves)
