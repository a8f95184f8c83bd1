"""Time points, checked against a sample time."""

from typing import Any

import numpy as np

from ._checks import Array, as_finite, as_scalar
from .exceptions import InputError

MAX_SAMPLES = 50_000_000  # over all channels and traces
_UNEVENNESS = 1e-4  # of a step; times that were printed or summed up are off by less
_SAME_TIME = 1e-6  # of a step


def time_step(timepts: Any) -> float | None:
    """Return the spacing of time points, or None if they give none."""
    if timepts is None or (times := as_finite(timepts, "timepts")).ndim == 0:
        return None
    if times.ndim != 1 or not times.size:
        raise InputError(f"timepts must be a final time or a 1-D array, got shape {times.shape}")
    if len(times) == 1:
        return None
    steps, step = np.diff(times), (times[-1] - times[0]) / (len(times) - 1)
    if step <= 0 or np.abs(steps - step).max() > _UNEVENNESS * step:
        raise InputError(
            f"timepts must rise in equal steps, but they range from {steps.min():g} to "
            f"{steps.max():g}; use np.arange(count) * dt"
        )
    return float(step)


def steps_differ(step: float, other: float) -> bool:
    """Tell whether two sample times differ by more than their printing."""
    return abs(step / other - 1) > _SAME_TIME


def agreed_step(timepts: Any, dt: Any) -> float | None:
    """Return the sample time that `dt` or else the time points give, or None if neither does."""
    step = time_step(timepts)
    if dt is None:
        return step
    dt = as_scalar(dt, "dt")
    if step is not None and steps_differ(dt, step):
        raise InputError(f"dt is {dt:g}, but timepts are {step:g} apart; pass only one of them")
    return dt


def time_points(timepts: Any, dt: float, signals: int) -> Array:
    """Return an array of times as it is, and a final time as the samples up to it."""
    if np.ndim(timepts):
        check_length(len(timepts), signals)
        return as_finite(timepts, "timepts")
    count = np.floor(as_scalar(timepts, "the final time") / dt + _SAME_TIME) + 1
    check_length(count, signals)
    return dt * np.arange(int(count))


def check_length(steps: float, signals: int) -> None:
    """Refuse a result that would not fit in memory."""
    if steps * signals > MAX_SAMPLES:
        raise InputError(
            f"{steps:.0f} steps of {signals} signal(s) are above the limit of {MAX_SAMPLES} "
            "samples; use a longer sample time, or go in pieces with a past trajectory"
        )
