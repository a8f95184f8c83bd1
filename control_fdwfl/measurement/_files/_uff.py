"""Universal File Format, datasets 58 and 58b. pyuff parses; this module checks what it returns."""

import re
import tempfile
from collections import Counter
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...exceptions import FdwflError, InputError
from ._cells import Line, damaged
from ._labels import FREQUENCY_UNITS, settle_unit, unit_of
from ._select import Curve, Trace

START = re.compile(r"^ *-1 *\n *\d{1,4}(b .*| *)$", re.MULTILINE)
BINARY = re.compile(rb"-1 *\r?\n +58[bB] ")

_FUNCTIONS = {
    0: "general function",
    1: "time response",
    2: "auto spectrum",
    3: "cross spectrum",
    4: "frequency response",
    5: "transmissibility",
    6: "coherence",
    9: "power spectral density",
    12: "spectrum",
}
_DIRECTIONS = ("", "X", "Y", "Z", "RX", "RY", "RZ")
_FREQUENCY = 18  # the format's code for this kind of abscissa
_HEADER = 12  # lines of a dataset 58 before its values, with the one that holds "58"
_VALUES = re.compile(r"(?i)(?: *(?:[-+]?\d*\.\d+(?:e[-+]?\d{2,3})?|[-+]?nan|[-+]?inf))+")


def _tidy(text: str) -> bytes:
    """Return the datasets 58 of a text, having checked the lines that pyuff would pass over."""
    lines = [Line(number, line.rstrip(), []) for number, line in enumerate(text.split("\n"), 1)]
    marks = [index for index, line in enumerate(lines) if re.fullmatch(" {0,4}-1", line.text)]
    if len(marks) % 2:
        raise InputError(
            f"the dataset from line {marks[-1] + 1} on has no closing -1, so the file is cut off; "
            "export it again"
        )
    kept = []
    for start, end in zip(marks[::2], marks[1::2], strict=True):
        body = lines[start + 1 : end]
        if body and body[0].text.strip() == "58":
            rows = [line for line in body[_HEADER:] if line.text]
            widths = Counter(len(line.text) for line in rows[:-1]).most_common(1)
            for line in rows:
                # Fields go by position: one that is lost shifts every value after it.
                if line is not rows[-1] and len(line.text) != widths[0][0]:
                    raise damaged(line, f"there are not the usual {widths[0][0]} characters")
                if len(line.text) > 132 or not _VALUES.fullmatch(line.text):
                    raise damaged(line, "a number is unreadable")
            header = [line.text.ljust(80) for line in body[1:_HEADER]]
            kept += ["    -1", "    58", *header, *(line.text for line in rows), "    -1"]
    return "\n".join([*kept, ""]).encode()


def _functions(content: bytes) -> list[dict[str, Any]]:
    try:
        import pyuff
    except ImportError:
        raise FdwflError(
            "reading a UFF file needs pyuff; install it with: pip install pyuff"
        ) from None
    functions = []
    with tempfile.TemporaryDirectory() as folder:  # pyuff reads from paths only
        path = Path(folder, "functions.uff")
        path.write_bytes(content)
        file = pyuff.UFF(str(path))
        for number, index in enumerate(np.flatnonzero(file.get_set_types() == 58), 1):
            try:
                functions.append(file.read_sets(int(index)))
            except Exception as error:  # pyuff raises nothing more specific
                raise InputError(
                    f"dataset 58 number {number} is damaged: its header or its values do not "
                    "follow the format; export it again"
                ) from error
    if len(functions) < len(BINARY.findall(content)):
        raise InputError("a dataset 58b has no closing -1, so the file is cut off; export it again")
    return functions


def _signal(function: dict[str, Any], side: str) -> str:
    """Name a degree of freedom, such as ``12+Z``."""
    entity, node, direction = (function[f"{side}_{key}"] for key in ("ent_name", "node", "dir"))
    entity = "" if entity.upper() == "NONE" else entity.replace(".", " ").strip()
    axis = _DIRECTIONS[abs(direction)] if abs(direction) < 7 else str(abs(direction))
    point = f"{node or ''}{'-' if direction < 0 else '+' if direction else ''}{axis}"
    return "_".join(f"{entity} {point}".split())


def _curve(function: dict[str, Any], where: str, given: str) -> Curve:
    count, x, data = function["num_pts"], function["x"], function["data"]
    if not np.iscomplexobj(data):
        raise InputError(f"{where} is real, so it has no phase; export it as complex values")
    # The last line may be filled up with zeros; any other surplus is not padding.
    if not 0 < count <= min(len(x), len(data)) or np.any(data[count:] != 0):
        raise InputError(f"{where} declares {count} points but holds {len(data)}; export it again")
    label = function.get("abscissa_axis_units_lab", "").strip()
    stated = unit_of("frequency", label)
    if label.upper() in ("", "NONE") and function["abscissa_spec_data_type"] in (0, _FREQUENCY):
        stated = given or "Hz"  # as the format prescribes
    unit = settle_unit("frequency", stated, given, f"the abscissa of {where}, {label!r},")
    if unit not in FREQUENCY_UNITS:
        raise InputError(f"frequency_unit={unit!r} applies to text tables only; leave it out")
    omega, data, places = x[:count] * FREQUENCY_UNITS[unit], data[:count], np.arange(1, count + 1)
    if not np.all(np.isfinite(omega) & (omega >= 0)):
        raise InputError(f"{where} has negative or non-finite frequencies; export it again")
    good, doubts = np.isfinite(data), []
    if not good.any():
        raise InputError(f"{where} holds no finite value; repeat the measurement")
    if not good.all():  # often 0/0 at 0 Hz, and such a file cannot be mended by hand
        doubts.append(
            f"{where}: {np.sum(~good)} point(s) are NaN or infinite and were left out, "
            f"the first being point {places[~good][0]}"
        )
    return Curve(omega[good], data[good], f"{where}, point", places[good], doubts)


def _responses(functions: Sequence[dict[str, Any]]) -> list[int]:
    """Return the functions that are ratios of an output to an input."""
    kinds = [function["func_type"] for function in functions]
    found = [index for index, kind in enumerate(kinds) if kind in (4, 5)]
    if not found:
        counts = Counter(_FUNCTIONS.get(kind, f"function of type {kind}") for kind in kinds)
        held = ", ".join(f"{count} × {kind}" for kind, count in counts.items()) or "no dataset 58"
        raise InputError(
            f"there is no frequency response (dataset 58, function type 4 or 5); found {held}. "
            "Export the frequency response, or pass time records to estimate_frd"
        )
    return found


def uff_traces(content: str | bytes, frequency_unit: str) -> list[Trace]:
    """Return the frequency responses of a universal file, given as text or, if 58b, as bytes."""
    functions = _functions(_tidy(content) if isinstance(content, str) else content)
    traces = []
    for index in _responses(functions):
        function, where = functions[index], f"dataset 58 number {index + 1}"
        signals = _signal(function, "rsp") or "y[0]", _signal(function, "ref") or "u[0]"
        load = partial(_curve, function, where, frequency_unit)
        traces.append(Trace("/".join(signals), f"{where}, {function['id1']!r}", load, signals))
    return traces
