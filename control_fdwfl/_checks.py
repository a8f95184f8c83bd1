"""Argument checks. Each returns a new array, so the caller's is never shared or changed."""

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .exceptions import InputError

Array = NDArray[Any]

TINY = 1e-300  # added to a divisor that may be zero

# What round-off may leave in a weight whose diagonal is one.
_ASYMMETRY = 1e-8
_LEAST_DEFINITE = 1e-14
_LEAST_SEMIDEFINITE = -1e-10


def as_numbers(value: Any, name: str, dtype: type = float) -> Array:
    """Copy `value` into an array of real, or complex, numbers."""
    try:
        masked = isinstance(value, np.ma.MaskedArray)
        array = np.asarray(np.where(value.mask, np.nan, value.data) if masked else value)
        if value is None or array.dtype.kind in "SU":
            raise TypeError
        if dtype is complex or array.dtype.kind != "c":
            return np.array(array, dtype=dtype)
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"{name} must be a number or a rectangular array of numbers, got {value!r:.60}"
        ) from None
    raise InputError(f"{name} must be real, got complex numbers")


def as_finite(value: Any, name: str, dtype: type = float) -> Array:
    """As `as_numbers`, and refuse NaN and infinity."""
    array = as_numbers(value, name, dtype)
    bad = ~np.isfinite(array)
    if bad.any():
        first = tuple(int(index) for index in np.argwhere(np.atleast_1d(bad))[0])
        raise InputError(
            f"{name} must be finite, but {bad.sum()} of {bad.size} values are NaN or infinite, "
            f"the first at index {first}; remove or replace them"
        )
    return array


def as_signal(value: Any, name: str, channels: int | None = None) -> Array:
    """Return a finite signal as channels × time."""
    given = as_finite(value, name)
    signal = given[None] if given.ndim == 1 else given
    if signal.ndim != 2 or signal.size == 0 or channels not in (None, len(signal)):
        wanted = "channels" if channels is None else f"{channels} channel(s)"
        hint = "; transpose it" if given.ndim == 2 and given.shape[1] == channels else ""
        raise InputError(f"{name} must be {wanted} × time, got shape {given.shape}{hint}")
    return signal


def as_trajectory(
    inputs: Any, outputs: Any, sizes: tuple[int | None, int | None], prefix: str = ""
) -> tuple[Array, Array]:
    """Return input and output signals of equal length."""
    names = f"{prefix}inputs", f"{prefix}outputs"
    if inputs is None or outputs is None:
        raise InputError(f"{names[0]} and {names[1]} go together; pass both")
    u, y = as_signal(inputs, names[0], sizes[0]), as_signal(outputs, names[1], sizes[1])
    if u.shape[1] != y.shape[1]:
        raise InputError(
            f"{names[0]} has {u.shape[1]} samples and {names[1]} has {y.shape[1]}; "
            "both must be channels × time over the same instants"
        )
    return u, y


def as_vector(value: Any, name: str, size: int) -> Array:
    """Return one finite value per channel."""
    array = as_finite(value, name)
    if array.size != size or max(array.shape, default=1) != size:
        raise InputError(f"{name} must hold {size} value(s), got shape {array.shape}")
    return array.ravel()


def as_count(value: Any, name: str, least: int = 1, most: int | None = None) -> int:
    """Return a whole number within limits."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be an integer of at least {least}, got {value!r}")
    if most is not None and int(value) > most:
        raise InputError(f"{name} is {value}, above the limit of {most}; use a smaller one")
    return int(value)


def as_scalar(value: Any, name: str, *, zero: bool = False) -> float:
    """Return one positive number, or zero if that is allowed."""
    array = as_finite(value, name)
    if array.size != 1 or array.item() < 0 or (array.item() == 0 and not zero):
        kind = "a number of at least 0" if zero else "a positive number"
        raise InputError(f"{name} must be {kind}, got {value!r:.60}")
    return float(array.item())


def as_probability(value: Any, name: str) -> float:
    """Return one number strictly between 0 and 1."""
    array = as_finite(value, name)
    if array.size != 1 or not 0 < array.item() < 1:
        raise InputError(f"{name} must lie between 0 and 1, as in 0.95; got {value!r:.60}")
    return float(array.item())


def as_flag(value: Any, name: str) -> bool:
    """Return True or False, and refuse what is merely truthy."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, got {value!r:.60}")
    return bool(value)


def as_choice(value: Any, name: str, choices: Sequence[str]) -> str:
    """Return one of the named options."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}")
    return value


def as_weight(value: Any, name: str, size: int, *, definite: bool = False) -> Array:
    """Return a scalar, a diagonal or a matrix as a symmetric semidefinite matrix."""
    given = as_finite(value, name)
    if given.shape not in ((), (size,), (size, size)):
        raise InputError(
            f"{name} must be a scalar, {size} diagonal value(s) or a {size}×{size} matrix, "
            f"got shape {given.shape}"
        )
    weight = given if given.ndim == 2 else np.eye(size) * given
    # Judge on a unit diagonal: channels may differ in scale by many decades.
    scale = np.sqrt(np.abs(np.diag(weight)))
    scale[scale == 0] = 1
    unit = weight / np.outer(scale, scale)
    if np.abs(unit - unit.T).max() > _ASYMMETRY:
        raise InputError(f"{name} must be symmetric; pass ({name} + {name}.T) / 2 if that is meant")
    weight = (weight + weight.T) / 2
    if np.linalg.eigvalsh(unit)[0] < (_LEAST_DEFINITE if definite else _LEAST_SEMIDEFINITE):
        raise InputError(
            f"{name} must be positive {'definite' if definite else 'semidefinite'}, but its "
            f"smallest eigenvalue is {np.linalg.eigvalsh(weight)[0]:.3g}"
        )
    return weight


def as_bounds(value: Any, name: str, labels: Sequence[str]) -> Array:
    """Return ``(lower, upper)`` as 2 × channels, infinite where there is no bound."""
    bounds = np.repeat([[-np.inf], [np.inf]], len(labels), axis=1)
    if value is None:
        return bounds
    if not isinstance(value, Sequence | np.ndarray) or len(value) != 2:
        raise InputError(f"{name} must be a pair (lower, upper), got {value!r:.60}")
    for row, side in zip(bounds, value, strict=True):
        if isinstance(side, list | tuple):
            side = [row[0] if entry is None else entry for entry in side]
        if side is not None:
            limit = as_numbers(side, name)
            if limit.shape not in ((), row.shape, (len(row), 1)) or np.isnan(limit).any():
                raise InputError(
                    f"each side of {name} must be None, a scalar or {len(labels)} value(s) "
                    f"without NaN, got {side!r:.60}"
                )
            row[:] = limit.ravel()
    for label, lower, upper in zip(labels, *bounds, strict=True):
        if lower > upper or lower == np.inf or upper == -np.inf:
            raise InputError(
                f"{name} are crossed for {label}: lower {lower:g}, upper {upper:g}; "
                "pass them as (lower, upper)"
            )
    return bounds
