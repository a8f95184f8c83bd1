"""FRDs, raw spectra and time records, checked and tidied into `Spectra` once, at the door."""

import math
from dataclasses import replace
from typing import Any

import control as ct
import numpy as np
from scipy import ndimage

from .._checks import TINY, Array, as_finite, as_numbers
from ..exceptions import InputError, warn
from ..measurement import uncertainty_of
from ._grid import per_sample
from ._spectra import LEAST_PHASE, Records, Spectra, frf_spectra

MAX_CHANNELS = 16
MAX_VALUES = 4_000_000

_ROUND_OFF = 1e-12  # relative; an input this weak is none, and frequencies this close are one
# Round-off makes a pole on the grid huge instead of infinite. No resonance towers so far over
# both of its neighbours.
_POLE_HEIGHT = 1e9
_MOST_POLES = 0.25  # of the frequencies; more values that are not finite are a broken measurement
# A variance from a few periods is sometimes far too small by chance, so it is raised to the median
# of this many neighbours. A variance of zero would count without limit.
_VARIANCE_NEIGHBOURS = 5
_LEAST_VARIANCE = 1e-30  # of the largest


def spectra_of_frd(frd: Any, weights: Any) -> Spectra:
    """Check an FRD, drop what is not finite, and combine repeated frequencies."""
    if not isinstance(frd, ct.FrequencyResponseData):
        hint = ""
        if isinstance(frd, ct.LTI):
            hint = "; sample it with control.frd(sys, omega)"
        elif isinstance(frd, list):
            hint = "; pass one of its items"
        raise InputError(f"expected frequency response data, got {type(frd).__name__}{hint}")
    if frd.plot_type == "svplot":
        raise InputError("these are singular values, not a plant; pass control.frd(sys, omega)")
    _check_size(frd.frdata.shape[0], frd.frdata.shape[1], frd.frdata.size)
    response = as_numbers(frd.frdata, "the response", complex)
    omega = as_finite(frd.omega, "omega")
    emphasis = _per_value(1 if weights is None else weights, "weights", response.shape)
    if not np.isfinite(emphasis).all():
        raise InputError("weights must be finite; give a frequency zero weight to leave it out")
    stated = getattr(frd, "variance", None)
    variance = None if stated is None else _per_value(stated, "variance", response.shape)
    if variance is not None:
        emphasis[np.isposinf(variance)] = 0
        usable = np.isfinite(variance) & (variance > 0)
        variance = np.where(usable, variance, 0) if usable.any() else None
    uncertainty = uncertainty_of(frd)
    if uncertainty is not None and uncertainty.independent is not None:
        # Neighbours that share their error add nothing, and a fit takes that error for dynamics.
        emphasis = np.where(uncertainty.independent, emphasis, 0)
    spectra = _folded(frf_spectra(omega, bool(frd.dt), response, emphasis, variance), frd.dt)
    spectra = _without_poles(spectra.subset(spectra.emphasis.max(axis=(0, 1)) > 0), frd.dt or 1)
    if not spectra.emphasis.any(axis=2).all():
        raise InputError("no frequency is left to use; check the weights and the variance")
    return _combined(spectra)


def spectra_of_arrays(omega: Any, inputs: Any, outputs: Any, dt: float) -> Spectra:
    """Check raw spectra. Repeated frequencies simply count as further experiments."""
    omega = as_finite(omega, "omega")
    if omega.ndim != 1 or not omega.size:
        raise InputError(f"omega must be a 1-D array of frequencies, got shape {omega.shape}")
    arrays = []
    for name, value in (("inputs", inputs), ("outputs", outputs)):
        array = as_finite(value, name, complex)
        if not 1 <= array.ndim <= 3 or array.shape[-1] != len(omega) or not array.size:
            raise InputError(
                f"{name} must be channels × experiments × {len(omega)} frequencies, "
                f"got shape {array.shape}"
            )
        arrays.append(array if array.ndim == 3 else array.reshape(-1, 1, len(omega)))
    U, Y = arrays
    if U.shape[1] != Y.shape[1]:
        raise InputError(f"inputs have {U.shape[1]} experiment(s) and outputs have {Y.shape[1]}")
    _check_size(len(Y), len(U), Y.size)
    level = (np.abs(U) / (np.abs(U).max(axis=(1, 2), keepdims=True) + TINY)).max(axis=0)
    excited = np.broadcast_to(level > _ROUND_OFF, Y.shape).astype(float)
    if not excited.any():
        raise InputError("inputs are zero at every frequency, so they excite order 0")
    spectra = _folded(Spectra(omega, sampled=bool(dt), inputs=U, outputs=Y, emphasis=excited), dt)
    return spectra.subset(spectra.emphasis.max(axis=(0, 1)) > 0)


def spectra_of_records(records: Records) -> Spectra:
    """Transform records that need not be periodic or in steady state.

    The DFT of a record obeys the plant's equations with one more input, of spectrum z, that
    enters through the first state minus the state after the last sample.
    """
    (m, _), (p, _), count = records[0][0].shape, records[0][1].shape, len(records)
    _check_size(p, m, math.ceil(sum(y.size for _, y in records) * count / 2))
    omegas, inputs, outputs = [], [], []
    for index, (u, y) in enumerate(records):
        length = u.shape[1]
        omega = np.pi * (2 * np.arange(length // 2 + 1) / length)
        transient = np.outer(np.arange(count) == index, np.exp(1j * omega))
        omegas.append(omega)
        inputs.append(np.vstack([np.fft.rfft(u, norm="ortho"), transient]))
        outputs.append(np.fft.rfft(y, norm="ortho"))
    U, Y = np.hstack(inputs)[:, None], np.hstack(outputs)[:, None]
    spectra = Spectra(
        np.concatenate(omegas),
        sampled=True,
        inputs=U,
        outputs=Y,
        emphasis=np.ones(Y.shape),
        transients=count,
    )
    return _folded(spectra, 1)


def _check_size(outputs: int, inputs: int, values: int) -> None:
    if max(outputs, inputs) > MAX_CHANNELS:
        raise InputError(
            f"the data have {outputs} outputs and {inputs} inputs, above the limit of "
            f"{MAX_CHANNELS} each; channels come first in every array, so transpose it, or "
            "split the plant"
        )
    if not 0 < values <= MAX_VALUES:
        raise InputError(
            f"the data hold {values} values, and the limits are 1 and {MAX_VALUES}; "
            "use fewer frequencies or shorter records"
        )


def _per_value(value: Any, name: str, shape: tuple[int, ...]) -> Array:
    array = as_numbers(value, name)
    if array.shape not in ((), shape[-1:], shape) or (array < 0).any():
        raise InputError(
            f"{name} must be non-negative, with shape {shape[-1:]} or {shape}; got shape "
            f"{array.shape} and a least value of {array.min(initial=np.inf):g}"
        )
    return np.array(np.broadcast_to(array, shape))


def _folded(spectra: Spectra, dt: float | None) -> Spectra:
    """Mirror negative frequencies, sort, and put sampled data on rad/sample."""
    negative, omega = spectra.omega < 0, np.abs(spectra.omega)
    if spectra.sampled and dt:
        values = np.concatenate([spectra.inputs, spectra.outputs])
        is_real = (np.abs(values.imag) <= LEAST_PHASE * np.abs(values.real)).all(axis=(0, 1))
        omega = per_sample(omega, dt, has_real_values=is_real)
    inputs, outputs = (np.where(negative, x.conj(), x) for x in (spectra.inputs, spectra.outputs))
    spectra = replace(spectra, omega=omega, inputs=inputs, outputs=outputs)
    return spectra.subset(np.argsort(omega, kind="stable"))


def _without_poles(spectra: Spectra, dt: float) -> Spectra:
    """Drop the frequencies at which the response is not finite."""
    size = np.abs(spectra.outputs)
    bad = ~np.isfinite(size.max(axis=(0, 1)))
    if len(bad) > 2:
        size = np.where(np.isfinite(size), size, 0)
        beside = ndimage.maximum_filter(size, footprint=[[[1, 0, 1]]], mode="mirror")
        bad |= ((size > _POLE_HEIGHT * beside) & (beside > 0)).any(axis=(0, 1))
    if bad.sum() > max(1, _MOST_POLES * len(bad)):
        raise InputError(
            f"the response is NaN or infinite at {bad.sum()} of {len(bad)} frequencies; "
            "check the measurement, or remove those frequencies yourself"
        )
    if bad.any():
        warn(
            f"dropped {bad.sum()} of {len(bad)} frequencies where the response is not finite, "
            f"the first at {spectra.omega[bad][0] / dt:.6g} rad/s. A pole there, such as an "
            "integrator at DC, causes this; leave those frequencies out to silence it"
        )
    return spectra.subset(~bad)


def _combined(spectra: Spectra) -> Spectra:
    """Average repeated frequencies, and make the response real where it has to be."""
    omega, response, variance = spectra.omega, spectra.outputs, spectra.variance
    starts = np.flatnonzero(np.r_[True, np.diff(omega) > _ROUND_OFF * omega[1:]])
    emphasis = spectra.emphasis / spectra.emphasis.max()
    if variance is not None:
        nearby = ndimage.median_filter(variance, (1, 1, _VARIANCE_NEIGHBOURS), mode="mirror")
        variance = np.maximum(variance, nearby)
        variance = np.maximum(variance, _LEAST_VARIANCE * variance.max())
    if len(starts) < len(omega):
        share = emphasis**2 / (1 if variance is None else variance) + TINY
        total = np.add.reduceat(share, starts, axis=2)
        response = np.add.reduceat(share * response, starts, axis=2) / total
        emphasis = np.sqrt(np.add.reduceat(emphasis**2, starts, axis=2))
        variance = None if variance is None else (emphasis**2 + TINY) / total
    result = frf_spectra(omega[starts], spectra.sampled, response, emphasis, variance)
    return replace(result, outputs=np.where(result.is_real, response.real, response))
