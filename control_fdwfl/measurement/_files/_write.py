"""Storing a frequency response, so that a failed write harms nothing."""

import os
import re
import secrets
import shutil
from pathlib import Path

import control as ct

from ..._checks import as_finite
from ...exceptions import InputError
from .._frd_data import FrdData
from ._content import MAX_STORED_BYTES, as_path
from ._stored import stored_lines

_OTHER_FORMATS = re.compile(r"(?i)\.(xls[xm]?|ods|uff|unv|s\d+p|mat|np[yz]|json|gz|zip)")


def write_frd(data: ct.FrequencyResponseData, path: str | os.PathLike[str]) -> None:
    """Store a frequency response as one CSV file, which `read_frd` reads back exactly.

    The file keeps the values, the variance with all that `FrdData.confidence_radius` depends on,
    the time base, the names and the plot settings. A spreadsheet opens it, and every later release
    will read it.

    Parameters
    ----------
    data : FrdData or control.FrequencyResponseData
        With any number of inputs and outputs.
    path : str or path-like
        The file to write. One that exists is replaced, and stays whole if the write fails.

    Raises
    ------
    FdwflError
        If `data` is no frequency response, or the file cannot be written.

    See Also
    --------
    read_frd : Read it back.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> data = fd.FrdData(fd.plants.four_tanks(), [0.01, 0.1, 1.0], variance=1e-4)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fd.write_frd(data, pathlib.Path(folder, "tanks.csv"))
    ...     again = fd.read_frd(pathlib.Path(folder, "tanks.csv"))
    >>> np.array_equal(again.frdata, data.frdata), again.variance.shape, again.dt
    (True, (2, 2, 3), 1.0)
    """
    if not isinstance(data, ct.FrequencyResponseData):
        raise InputError(
            f"data must be a frequency response, got {type(data).__name__}; the order is "
            "write_frd(data, path), and control.frd(model, omega) evaluates a model"
        )
    path = as_path(path)
    if found := _OTHER_FORMATS.fullmatch(Path(path).suffix):
        raise InputError(f"{path}: the file is CSV, which {found[0]} would belie; end it in .csv")
    if not data.frdata.size:
        raise InputError("data hold no frequency, so there is nothing to write")
    as_finite(data.omega, "the frequencies of data")
    if (len(data.output_labels), len(data.input_labels)) != data.frdata.shape[:2]:
        raise InputError("data need a distinct name for each input and each output; rename them")
    # The byte-order mark tells Excel that names are in UTF-8.
    content = "".join(f"{line}\n" for line in stored_lines(FrdData(data))).encode("utf-8-sig")
    if len(content) > MAX_STORED_BYTES:
        raise InputError(
            f"the file would have {len(content):,} bytes, above the {MAX_STORED_BYTES >> 20} MiB "
            "that read_frd reads; store fewer frequencies, or each output on its own"
        )
    try:
        _replace(Path(os.path.realpath(path)), content)
    except OSError as error:
        raise InputError(
            f"{path}: the file cannot be written ({error.strerror or error}), and nothing was "
            "changed; check the path, its permissions and the free space"
        ) from error


def _replace(target: Path, content: bytes) -> None:
    """Write beside the target and then rename, which happens whole or not at all."""
    if target.exists() and not target.is_file():
        raise OSError("it is no regular file")
    if target.exists() and not os.access(target, os.W_OK):
        raise OSError("it is read-only")
    draft = target.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        with open(draft, "xb") as file:
            if target.exists():
                shutil.copymode(target, draft)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)
