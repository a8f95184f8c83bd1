"""Reading a frequency response from an instrument's or a spreadsheet's file."""

import codecs
import os
import re
import stat

import numpy as np

from ..._checks import as_choice, as_count
from ...exceptions import InputError, warn
from .._frd_data import FrdData
from ._labels import as_unit
from ._select import Trace, as_grid, select
from ._text import text_traces
from ._uff import BINARY, START, uff_traces

MAX_BYTES = 32 * 2**20

_MARKS = (  # UTF-32 first, as its mark begins with that of UTF-16
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)


def read_frd(
    path: str | os.PathLike[str],
    *,
    dt: float | bool | None = 0,
    trace: str | int | None = None,
    columns: str | None = None,
    frequency_unit: str | None = None,
    magnitude_unit: str | None = None,
    phase_unit: str | None = None,
    decimal: str | None = None,
) -> FrdData:
    """Read a frequency response from a text table or a universal file (UFF dataset 58).

    The format, encoding, delimiter, header and units are found from the content. Where the file
    leaves a doubt, the error names the keyword that settles it.

    Parameters
    ----------
    path : str or path-like
        The file, of at most 32 MiB. A table needs a frequency, and either magnitude and phase or
        real and imaginary parts. A universal file needs pyuff, from the extra ``uff``.
    dt : float, optional
        Sampling time of the measured system in seconds; 0, the default, for continuous time.
    trace : str or int, optional
        Which of several responses to read: its name, or its number counted from 1. Without it,
        the functions of a universal file make a MIMO response if they fill a matrix.
    columns : str, optional
        Labels that replace a table's header, one for every column, such as
        ``"-,frequency Hz,magnitude dB,phase deg"`` or ``"frequency,real,imaginary"``.
        ``-`` skips a column, and the magnitude is divided by a column named ``reference``.
    frequency_unit : {"Hz", "mHz", "kHz", "MHz", "GHz", "rad/s", "rpm", "log10(Hz)"}, optional
        Unit of the frequency, where the file states none.
    magnitude_unit : {"dB", "linear"}, optional
        Unit of the magnitude, where the file states none.
    phase_unit : {"deg", "rad"}, optional
        Unit of the phase, where the file states none.
    decimal : {".", ","}, optional
        The decimal mark, where no number tells it from a thousands separator.

    Returns
    -------
    FrdData
        The response at increasing frequencies in rad/s, without a variance.

    Raises
    ------
    FdwflError
        If the file is missing, too large, damaged or ambiguous, or contradicts a keyword.

    Warns
    -----
    DataQualityWarning
        If the magnitude may be a signal level instead of a gain, or points seem to be missing.

    See Also
    --------
    estimate_frd : Estimate a frequency response from time records.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "sweep.csv")
    ...     _ = path.write_text("Frequency (Hz);Gain (dB);Phase (deg)\\n0,5;20;0\\n5;0;-90\\n")
    ...     data = fd.read_frd(path)
    >>> data.omega.round(2)
    array([ 3.14, 31.42])
    >>> data.frdata[0, 0].round(2)
    array([10.+0.j,  0.-1.j])
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file's name, as a string or a Path; got {path!r:.60}")
    given = {"frequency": frequency_unit, "magnitude": magnitude_unit, "phase": phase_unit}
    units = {role: as_unit(value, role) for role, value in given.items()}
    if trace is not None and not isinstance(trace, str):
        trace = as_count(trace, "trace")
    if not isinstance(columns, str | None):
        raise InputError(
            f"columns must be a string such as 'frequency,magnitude,phase', got {columns!r:.60}"
        )
    if decimal is not None:
        as_choice(decimal, "decimal", (".", ","))

    try:
        # What overflows is reported with its line number afterwards.
        with np.errstate(over="ignore", invalid="ignore"):
            traces = _traces(_load(path), units, columns, decimal)
            if trace is None and (grid := as_grid(traces)):
                outputs, inputs, curves = grid
            else:
                chosen, curve = select(traces, trace)
                output, input = chosen.signals or (_signal_name(chosen.name), "u[0]")
                outputs, inputs, curves = [output], [input], [curve]
    except InputError as error:
        raise InputError(f"{os.fspath(path)}: {error}") from error.__cause__
    for doubt in [doubt for curve in curves for doubt in curve.doubts][:3]:
        warn(f"{os.fspath(path)}: {doubt}")
    response = np.reshape([curve.response for curve in curves], (len(outputs), len(inputs), -1))
    return FrdData(response, curves[0].omega, dt, inputs=inputs, outputs=outputs)


def _signal_name(name: str) -> str:
    return "_".join(re.findall(r"\w+", name)) or "y[0]"


def _load(path: str | os.PathLike[str]) -> bytes:
    try:
        status = os.stat(path)
        if not stat.S_ISREG(status.st_mode):
            raise InputError("this is not a regular file; pass the path of one")
        if status.st_size > MAX_BYTES:
            raise InputError(
                f"the file has {status.st_size:,} bytes, above the limit of {MAX_BYTES >> 20} MiB; "
                "export fewer points or traces"
            )
        with open(path, "rb") as file:
            return file.read()
    except OSError as error:
        raise InputError(f"the file cannot be read ({error.strerror}); check the path") from error


def _decode(content: bytes) -> str:
    """Return the text, with every kind of line end as a newline."""
    encoding = next((name for marks, name in _MARKS if content.startswith(marks)), None)
    even, odd = content[0:400:2], content[1:400:2]
    if encoding is None and abs(even.count(0) - odd.count(0)) > len(even) / 2:
        encoding = "utf-16-be" if even.count(0) > odd.count(0) else "utf-16-le"
    if encoding:
        text = content.decode(encoding, errors="replace")
    else:
        # Line by line, since a file edited by two programs may be in both encodings.
        lines = content.removeprefix(codecs.BOM_UTF8).splitlines(keepends=True)
        text = "".join(map(_decode_line, lines))
    text = re.sub(r"\r{0,2}\n|\r", "\n", text.rstrip("\0\x1a")).replace("\ufeff", "")
    if not text.strip():
        raise InputError("the file is empty; export it again")
    if len(re.findall(r"[\0-\x08]", text[:2000])) > len(text[:2000]) / 100:
        raise InputError(
            "the file is binary, such as a workbook or an archive; save it as CSV or as UFF"
        )
    return text


def _decode_line(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        # A wrong code page can only garble a label, and a garbled unit is asked for.
        return line.decode("cp1252", errors="replace")


def _traces(
    content: bytes, units: dict[str, str], columns: str | None, decimal: str | None
) -> list[Trace]:
    text = None if BINARY.search(content) else _decode(content)
    if text is not None and not START.search(text[:2000]):
        return text_traces(text, units, columns, decimal)
    if columns or decimal or units["magnitude"] or units["phase"]:
        raise InputError(
            "columns, decimal, magnitude_unit and phase_unit do not apply to a universal file; "
            "leave them out"
        )
    return uff_traces(text or content, units["frequency"])
