"""Touchstone files, versions 1 and 2.

scikit-rf turns the numbers into matrices. It is handed a checked copy, because it would take a
falling sweep for noise data, shift every value after a lost one, and turn Z and Y into S.
"""

import io
import math
import re
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._checks import Array
from ...exceptions import InputError
from ._curve import Curve, Notation, Trace
from ._extras import import_extra
from ._keywords import Keywords
from ._lines import Line, damaged
from ._units import settle_unit

_UNITS = {"hz": "Hz", "khz": "kHz", "mhz": "MHz", "ghz": "GHz"}
_FORMS = ("ri", "ma", "db")
# What each kind of parameter has as its outputs and its inputs. Hybrids differ by port.
_SIGNALS = {
    "s": ("b", "a"),
    "z": ("V", "I"),
    "y": ("I", "V"),
    "h": ("VI", "IV"),
    "g": ("IV", "VI"),
}
_NUMBER = re.compile(r"(?i)[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?")
_NOISE_NUMBERS = 5  # on a line of a two-port's noise data


@dataclass(frozen=True)
class _Options:
    """The line that begins with #."""

    unit: str
    parameter: str
    form: str
    resistance: float


def is_touchstone(text: str, suffix: str) -> bool:
    """Tell by the option line. One that could be a table's header needs the file's name as well."""
    first = re.search(r"(?m)^[ \t]*([^!\s][^!\n]*)", text)
    line = first[1].lower() if first else ""
    if re.match(r"\[version\]\s*\d", line):
        return True
    tokens = set(line[1:].split())
    known = {*_UNITS, *_SIGNALS, *_FORMS, "r"}
    if not line.startswith("#"):
        return False
    if re.fullmatch(r"(?i)\.[syzgh]\d+p", suffix):
        return not tokens or bool(tokens & known)
    is_complete = bool(tokens & {"r", *_SIGNALS}) and bool(tokens & set(_FORMS))
    return is_complete and all(token in known or token[0].isdigit() for token in tokens)


def touchstone_traces(text: str, keywords: Keywords) -> list[Trace]:
    """Return the entries of the network's matrix, such as S21, row by row."""
    lines = _lines(text)
    options = _options(lines)
    _check_units(options, keywords)
    declared = _declarations(lines)
    is_version_1 = "version" not in declared
    rows = _network_data(lines, is_version_1=is_version_1)
    ports = _ports_by_layout(rows) if is_version_1 else _count(declared, "number of ports")
    is_full = declared.get("matrix format", "full").lower() == "full"
    entries = ports**2 if is_full else ports * (ports + 1) // 2
    points = _points(rows, 1 + 2 * entries, may_have_noise=is_version_1 and ports == 2)
    if "number of frequencies" in declared:
        count = _count(declared, "number of frequencies")
        if count != len(points):
            raise InputError(
                f"the file declares {count} frequencies but holds {len(points)}; export it again"
            )
    hertz, matrices = _parse(points, options, ports, declared)
    outputs, inputs = _signals(options.parameter, ports, declared)
    if is_version_1:  # which divides voltages by the reference resistance
        out, into = (
            np.array([options.resistance if name[0] == "V" else 1 for name in names])
            for names in (outputs, inputs)
        )
        matrices = matrices * np.outer(out, 1 / into)
    curve = partial(
        Curve,
        omega=2 * np.pi * hertz,
        notation=Notation(hertz=True, decibels=options.form == "db"),
        place="line",
        places=np.array([point.number for point in points]),
    )
    between = "" if ports < 10 else "_"
    return [
        Trace(
            name=f"{options.parameter.upper()}{i + 1}{between}{j + 1}",
            where=f"{outputs[i]}/{inputs[j]}",
            load=partial(curve, response=matrices[:, i, j]),
            signals=(outputs[i], inputs[j]),
        )
        for i, j in np.ndindex(ports, ports)
    ]


def _lines(text: str) -> list[Line]:
    """Return the lines without their comments, cut at white space."""
    bare = (line.partition("!")[0].strip() for line in text.replace("\u2212", "-").split("\n"))
    # Programs that follow their computer's language write decimal commas.
    return [
        Line(number, line, line.replace(",", ".").split())
        for number, line in enumerate(bare, 1)
        if line
    ]


def _options(lines: Sequence[Line]) -> _Options:
    line = next((line for line in lines if line.text.startswith("#")), None)
    if line is None:
        raise InputError("this Touchstone file lacks its option line, such as '# Hz S RI R 50'")
    unit, parameter, form, resistance = "ghz", "s", "ma", 50.0  # the format's defaults
    for token in " ".join(line.cells)[1:].lower().split():
        if token in _UNITS:
            unit = token
        elif token in _SIGNALS:
            parameter = token
        elif token in _FORMS:
            form = token
        elif _NUMBER.fullmatch(token):
            resistance = float(token)
        elif token not in ("r", "ohm", "ohms"):
            raise InputError(
                f"line {line.number}: {token!r:.30} is no option of a Touchstone file; make the "
                "line one such as '# Hz S RI R 50'"
            )
    if parameter != "s" and resistance <= 0:
        raise damaged(line, "the reference resistance is not positive")
    return _Options(unit=_UNITS[unit], parameter=parameter, form=form, resistance=resistance)


def _check_units(options: _Options, keywords: Keywords) -> None:
    magnitude = "dB" if options.form == "db" else "linear"
    for role, stated in {"frequency": options.unit, "magnitude": magnitude, "phase": "deg"}.items():
        where = f"the {role} of this Touchstone file"
        settle_unit(role, stated=stated, given=keywords.units[role], where=where)


def _declarations(lines: Sequence[Line]) -> dict[str, str]:
    """Return the keywords of version 2, such as ``[Number of Ports] 2``."""
    found = (re.fullmatch(r"\[([^\]]+)\]\s*(.*)", line.text) for line in lines)
    return {match[1].lower(): match[2] for match in found if match}


def _count(declared: dict[str, str], keyword: str) -> int:
    if not re.fullmatch(r"0*[1-9]\d{0,8}", declared.get(keyword, "")):
        raise InputError(f"this Touchstone file states no [{keyword}]; export it again")
    return int(declared[keyword])


def _network_data(lines: Sequence[Line], *, is_version_1: bool) -> list[Line]:
    rows, inside = [], is_version_1
    for line in lines:
        if line.text.startswith("["):
            inside = is_version_1 or line.text.lower().startswith("[network data]")
        elif inside and not line.text.startswith("#"):
            for cell in line.cells:
                if not _NUMBER.fullmatch(cell):
                    raise damaged(line, f"{cell!r:.30} is not a finite number")
            rows.append(line)
    if not rows:
        raise InputError("this Touchstone file holds no network data; export it again")
    return rows


def _ports_by_layout(rows: Sequence[Line]) -> int:
    """Values come in pairs, so only a line that begins with a frequency has an odd count."""
    counts: list[int] = []
    for row in rows:
        if len(row.cells) % 2 or not counts:
            counts.append(0)
        counts[-1] += len(row.cells)
    # Noise data and damaged lines have other counts, which are judged afterwards.
    squares = [count for count in counts if count > 1 and count == 1 + 2 * _ports(count) ** 2]
    if not squares:
        raise InputError(
            f"this Touchstone file has {counts[0]} numbers for a frequency, which fill no square "
            "matrix; export all ports, or name the columns with columns= to read it as a table"
        )
    return _ports(statistics.mode(squares))


def _ports(numbers: int) -> int:
    return math.isqrt(numbers // 2)


def _points(rows: Sequence[Line], numbers: int, *, may_have_noise: bool) -> list[Line]:
    """Join the lines of each frequency, and sort them."""
    points: list[Line] = []
    for index, row in enumerate(rows):
        if points and len(points[-1].cells) < numbers:
            points[-1].cells.extend(row.cells)
        elif may_have_noise and points and _begins_noise(rows, index, points[-1]):
            break
        else:
            points.append(Line(row.number, row.text, list(row.cells)))
        if len(points[-1].cells) > numbers:
            break
    if len(points[-1].cells) != numbers:
        raise damaged(points[-1], f"this frequency does not have its {numbers} numbers")
    points.sort(key=lambda point: float(point.cells[0]))
    if float(points[0].cells[0]) < 0:
        raise damaged(points[0], "the frequency is negative")
    return points


def _begins_noise(rows: Sequence[Line], index: int, last: Line) -> bool:
    starts_again = float(rows[index].cells[0]) <= float(last.cells[0])
    counts = (len(rows[later].cells) for later in range(index, len(rows)))
    return starts_again and all(count == _NOISE_NUMBERS for count in counts)


def _parse(
    points: Sequence[Line], options: _Options, ports: int, declared: dict[str, str]
) -> tuple[Array, Array]:
    """Return the frequencies in Hz and a matrix for each."""
    # By its full name, since in scikit-rf 1.3 the attribute `skrf.io` is Python's own module.
    parser = import_extra(
        "skrf.io.touchstone", package="scikit-rf", extra="touchstone", kind="a Touchstone file"
    )
    shape = declared.get("matrix format", "full").lower()
    if shape not in ("full", "lower", "upper"):
        raise InputError(f"[Matrix Format] is {shape!r:.30}, not Full, Lower or Upper; correct it")
    order = declared.get("two-port data order", "21_12") if shape == "full" else "12_21"
    header = [
        "[Version] 2.0",
        f"# {options.unit} S {options.form} R 50",
        f"[Number of Ports] {ports}",
        f"[Two-Port Data Order] {order}",
        f"[Matrix Format] {shape}",
        "[Network Data]",
    ]
    file = io.StringIO("\n".join([*header, *(" ".join(point.cells) for point in points), ""]))
    file.name = "network.ts"
    hertz, matrices = parser.Touchstone(file).get_sparameter_arrays()
    finite = np.isfinite(hertz) & np.isfinite(matrices).all(axis=(1, 2))
    if not finite.all():
        raise damaged(points[int(np.argmin(finite))], "a number overflows")
    return hertz, matrices


def _signals(parameter: str, ports: int, declared: dict[str, str]) -> tuple[list[str], list[str]]:
    """Name the outputs and inputs: b2 and a1 for S21, and the likes of bD1_2 for mixed modes."""
    if parameter in "gh" and ports != 2:
        raise InputError(f"{parameter.upper()} parameters need two ports, but there are {ports}")
    names = declared.get("mixed-mode order", "").replace(",", "_").split()
    if len(set(names)) != ports:
        names = [str(port + 1) for port in range(ports)]
    outputs, inputs = (
        [letters[port % len(letters)] + name for port, name in enumerate(names)]
        for letters in _SIGNALS[parameter]
    )
    return outputs, inputs
