"""References and disturbances over time, in the forms that a harness has them."""

from typing import Any

import numpy as np

from .._checks import Array, as_finite
from ..predictive import as_course
from ._library import numbers


class Schedule:
    """A constant, a course from time zero as channels × time, or a function of time."""

    def __init__(self, value: Any, name: str, size: int, horizon: int, dt: float) -> None:
        self._name, self._size, self._horizon, self._dt = name, size, horizon, dt
        self._function = value if callable(value) else None
        if self._function is None:
            given = as_finite(numbers(value), name)
            self._course = as_course(given, name, size, max(given.shape, default=1))

    def at(self, time: float) -> Array:
        """Return one row if it is constant over the horizon, and otherwise one for each step."""
        if self._function:
            return as_course(numbers(self._function(time)), self._name, self._size, self._horizon)
        if len(self._course) == 1:
            return self._course
        steps = round(time / self._dt) + np.arange(self._horizon)
        rows = self._course[np.clip(steps, 0, len(self._course) - 1)]
        return rows[:1] if (rows == rows[0]).all() else rows
