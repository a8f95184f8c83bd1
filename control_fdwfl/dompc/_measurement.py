"""From what a harness hands over to the plant's outputs, of which some may be lost."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._checks import Array, as_finite
from ..exceptions import InputError
from ._library import numbers


class OutputMap:
    """A matrix, a function, or None where the harness hands over the outputs themselves."""

    def __init__(self, mapping: Any, outputs: int) -> None:
        self._outputs = outputs
        self._function: Callable | None = mapping if callable(mapping) else None
        self._matrix: Array | None = None
        if mapping is not None and self._function is None:
            self._matrix = np.atleast_2d(as_finite(numbers(mapping), "output_map"))
            if self._matrix.ndim != 2 or len(self._matrix) != outputs:
                raise InputError(
                    f"output_map must have {outputs} row(s), got shape {self._matrix.shape}"
                )

    def __call__(self, handed: Any) -> tuple[Array, Array]:
        """Return the outputs, and which are lost because they rest on a None or masked value."""
        if _is_lost(handed):
            return self._all_lost()
        values, lost = _with_gaps(handed, "the measurement")
        if self._function is not None:
            # What a function makes of each value is not known, so it needs them all.
            result = None if lost.any() else self._function(values)
            if result is None and not lost.any():
                raise InputError("output_map returned None; it must return the outputs")
            if _is_lost(result):
                return self._all_lost()
            values, lost = _with_gaps(result, "the result of output_map")
        elif self._matrix is not None:
            columns = self._matrix.shape[1]
            if len(values) != columns:
                raise InputError(f"output_map takes {columns} value(s), got {len(values)}")
            values, lost = (
                self._matrix @ values,
                np.count_nonzero(self._matrix[:, lost], axis=1) > 0,
            )
        if len(values) != self._outputs:
            raise InputError(
                f"expected the plant's {self._outputs} output(s), got {len(values)} value(s); if "
                "the harness hands over something else, such as the state, output_map must turn "
                "it into them"
            )
        return values, lost

    def _all_lost(self) -> tuple[Array, Array]:
        return np.zeros(self._outputs), np.ones(self._outputs, bool)


def _is_lost(value: Any) -> bool:
    return value is None or value is np.ma.masked


def _with_gaps(value: Any, name: str) -> tuple[Array, Array]:
    """Return the values, flat and with zeros for those that are lost, and which those are."""
    value = numbers(value)
    if isinstance(value, np.ma.MaskedArray):
        return as_finite(value.filled(0), name).ravel(), np.ma.getmaskarray(value).ravel()
    if isinstance(value, list | tuple) or getattr(value, "dtype", None) == np.dtype(object):
        entries = _flattened(value)
        lost = np.array([_is_lost(entry) for entry in entries], bool)
        if lost.any():
            return as_finite([0 if _is_lost(x) else x for x in entries], name).ravel(), lost
    values = as_finite(value, name).ravel()
    return values, np.zeros(len(values), bool)


def _flattened(value: Any) -> list:
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim):
        return [entry for part in value for entry in _flattened(part)]
    return [value]
