"""The traces of a file, whatever its format, and the choice among them."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..._checks import Array
from ...exceptions import InputError


@dataclass
class Curve:
    """A complex response over frequencies in rad/s."""

    omega: Array
    response: Array
    place: str  # what `places` counts, for messages: "line" or "point"
    places: Array
    doubts: list[str] = field(default_factory=list)  # to warn of, if this curve is returned

    def ordered(self) -> "Curve":
        """Sort by frequency, and drop points that are given twice."""
        order = np.argsort(self.omega, kind="stable")
        omega, response, places = self.omega[order], self.response[order], self.places[order]
        again = np.diff(omega) == 0
        for index in np.flatnonzero(again & (np.diff(response) != 0))[:1]:
            raise InputError(
                f"{self.place} {places[index]} and {self.place} {places[index + 1]} give different "
                "responses at the same frequency; delete one, or export with more digits"
            )
        keep = np.append(True, ~again)
        return Curve(omega[keep], response[keep], self.place, places[keep], self.doubts)


@dataclass
class Trace:
    """One response that a file offers. It is loaded late, so damage elsewhere does no harm."""

    name: str
    where: str
    load: Callable[[], Curve]
    signals: tuple[str, str] | None = None  # output and input, where the file names both


def _listing(traces: Sequence[Trace]) -> str:
    entries = [
        f"\n  {number}: {repr(trace.name) + ' from ' if trace.name else ''}{trace.where}"
        for number, trace in enumerate(traces[:40], 1)
    ]
    return "".join(entries) + (f"\n  and {len(traces) - 40} more" if len(traces) > 40 else "")


def _agree(first: Curve, other: Curve, same_name: bool) -> bool:
    """Tell whether two curves are one trace in two notations, up to rounding."""
    if not np.array_equal(first.places, other.places) or not np.allclose(first.omega, other.omega):
        return False
    rtol, floor = (2e-2, 1e-3) if same_name else (1e-3, 1e-6)
    return np.allclose(first.response, other.response, rtol, floor * np.abs(first.response).max())


def _matching(traces: Sequence[Trace], wanted: str | int) -> list[Trace]:
    if isinstance(wanted, str) and not re.fullmatch(r"\d{1,9}", wanted):
        key = "".join(wanted.lower().replace("_", " ").split())
        exact = [
            trace
            for trace in traces
            if "".join(trace.name.lower().replace("_", " ").split()) == key
        ]
        word = re.compile(rf"(?i)(?<![^\W_]){re.escape(wanted)}(?![^\W_])")
        return exact or [trace for trace in traces if word.search(f"{trace.name} {trace.where}")]
    return list(traces[int(wanted) - 1 : int(wanted)]) if int(wanted) > 0 else []


def select(traces: Sequence[Trace], wanted: str | int | None) -> tuple[Trace, Curve]:
    """Return the one trace that is meant."""
    chosen = list(traces) if wanted is None else _matching(traces, wanted)
    if not chosen:
        raise InputError(f"there is no trace {wanted!r}; pass one of these:{_listing(traces)}")
    first = chosen[0]
    curve = first.load()
    for other in chosen[1:]:
        if first.signals or not _agree(curve, other.load(), other.name == first.name):
            raise InputError(
                f"several traces {'were found' if wanted is None else f'match {wanted!r}'}; "
                f"choose one with trace=, by its number or name:{_listing(traces)}"
            )
    return first, curve.ordered()


def as_grid(traces: Sequence[Trace]) -> tuple[list[str], list[str], list[Curve]] | None:
    """Return outputs, inputs and curves row by row, if the traces fill a matrix exactly."""
    entries = {trace.signals: trace for trace in traces if trace.signals}
    outputs, inputs = (list(dict.fromkeys(pair[side] for pair in entries)) for side in (0, 1))
    if not len(traces) == len(entries) == len(outputs) * len(inputs):
        return None
    curves = [entries[output, input].load().ordered() for output in outputs for input in inputs]
    if not all(np.array_equal(curve.omega, curves[0].omega) for curve in curves):
        return None
    return outputs, inputs, curves
