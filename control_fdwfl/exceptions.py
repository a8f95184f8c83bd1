"""The package's errors and its one warning."""

import inspect
import warnings

__all__ = ["DataQualityWarning", "FdwflError"]


class FdwflError(Exception):
    """Base of every error that the package raises.

    Errors for bad input are also instances of `ValueError`.

    Examples
    --------
    >>> try:
    ...     fd.frd_step_response("not a frequency response")
    ... except fd.FdwflError as error:
    ...     print(isinstance(error, ValueError))
    True
    """


class InputError(FdwflError, ValueError):
    """An argument cannot be used. The message names the cause and the remedy."""


class FixedError(InputError, AttributeError):
    """An attribute cannot be set once its object is built."""


class DataQualityWarning(UserWarning):
    """The data do not support the answer given.

    Examples
    --------
    Stop instead of going on with a doubtful result:

    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", fd.DataQualityWarning)
    ...     response = fd.frd_step_response(ct.frd(fd.plants.four_tanks(), np.linspace(0, 3, 50)))
    """


def warn(message: str, category: type[Warning] = DataQualityWarning) -> None:
    """Warn at the caller's line, however deep in the package the cause was found."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == __package__:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
