"""The local polynomial method, for records that are not periodic or not in steady state.

Over a finite record, Y = H U + T, where the transient T is as smooth in frequency as H.
Both are fitted as polynomials over the few DFT bins around each frequency.
"""

import numpy as np

from ..._checks import Array
from ...exceptions import InputError
from ._periodic import Estimate, right_inverse
from ._records import Records

_TERMS = 3  # quadratics
_FREEDOM = 8  # residuals wanted per fit
_CHUNK = 1024  # fits solved at once, to bound the memory


def estimate_local(records: Records) -> Estimate:
    """Estimate the response at the DFT bins of the shortest record, without DC."""
    lengths = [signal.shape[1] for signal in records.signals]
    shortest = min(lengths)
    sources = len(records.scale[records.excitation])
    # A longer record has more bins in the same band.
    density = np.array(lengths) / shortest
    half = max(int(np.ceil((_TERMS + (_TERMS * sources + _FREEDOM) / len(lengths)) / 2)), 3)
    if shortest < 4 * half + 4:
        raise InputError(
            f"a record of {shortest} samples is too short for a local fit, which needs "
            f"{4 * half + 4}; measure for longer, or pass period if it is one period"
        )
    spectra = [
        np.fft.rfft(signal - signal.mean(axis=1, keepdims=True), norm="ortho").T
        for signal in records.signals
    ]
    halves = (half * density).astype(int)
    cycles = np.arange(1, (shortest + 1) // 2) / shortest
    step = max(int(_CHUNK / density.mean()), 1)
    fits = []
    for start in range(0, len(cycles), step):
        centres = cycles[start : start + step]
        windows = [
            _window(*record, centres, records.excitation)
            for record in zip(spectra, lengths, halves, strict=True)
        ]
        fits.append(_fit(np.concatenate(windows, axis=1), _TERMS * sources))
    maps, gain, scatter, leverage = (np.concatenate(parts) for parts in zip(*fits, strict=True))

    # The size of the excitation in its weakest direction, net of what a transient could mimic.
    strength = 1 / np.sqrt(leverage)
    power = max(np.abs(spectrum[:, records.excitation]).max() for spectrum in spectra)
    usable = strength > 1e-7 * power
    if not usable.any():
        raise InputError(
            f"the experiments do not span the inputs: the channels of the {records.source} depend "
            "on each other, excite only isolated lines, or look like a transient (a step or a "
            "pulse); drive each input with its own noise, or use multisine"
        )
    maps, gain, scatter, strength = maps[usable], gain[usable], scatter[usable], strength[usable]

    inverse = right_inverse(maps[:, records.inputs])
    response = maps[:, records.outputs] @ inverse
    freedom = int((2 * halves + 1 - _TERMS).sum()) - _TERMS * sources
    error = scatter[:, records.outputs] - response @ scatter[:, records.inputs]
    noise = (np.abs(error) ** 2).sum(axis=2) / freedom
    variance = noise[:, :, None] * (np.abs(gain @ inverse) ** 2).sum(axis=1)[:, None]
    estimate = Estimate(cycles[usable], response, variance, np.full(len(response), float(freedom)))

    # Outside the excited band the measured input may be mere noise, which would pull the
    # estimate to zero. Keep a weak bin only where the outputs follow it closely.
    precise = (variance.sum(axis=2) < 0.01 * (np.abs(response) ** 2).sum(axis=2)).all(axis=1)
    return estimate.take(strength > np.where(precise, 1e-4, 0.03) * strength.max())


def _window(spectrum: Array, length: int, half: int, centres: Array, sources: slice) -> Array:
    """Return centres × bins × (regressors, channels), with the transient projected out."""
    # Windows slide inwards at the ends. Bin 0 holds the offsets and is never used.
    first = np.clip(np.rint(centres * length).astype(int) - half, 1, length // 2 - 2 * half)
    bins = first[:, None] + np.arange(2 * half + 1)
    data = spectrum[bins]
    offset = (bins - centres[:, None] * length) / half
    # Constant terms come last, where a triangular factor gives them without substitution.
    terms = [data[..., sources] * offset[..., None] ** k for k in range(_TERMS - 1, -1, -1)]
    rows = np.concatenate([*terms, data], axis=2)
    smooth = np.linalg.qr(np.vander(np.linspace(-1, 1, 2 * half + 1), _TERMS))[0]
    return rows - smooth @ (smooth.T @ rows)


def _fit(rows: Array, unknowns: int) -> tuple[Array, Array, Array, Array]:
    """Regress every channel on the excitation.

    Returns the maps from the excitation to the channels, a factor of their covariance per unit
    of noise, a factor of the residuals' covariance, and the largest gain from noise to map.
    """
    factor = np.asarray(np.linalg.qr(rows, mode="r"))
    constant = slice(unknowns - unknowns // _TERMS, unknowns)
    left, values, right = np.linalg.svd(factor[:, constant, constant])
    values = values.clip(1e-100)
    inverse = ((left / values[:, None]) @ right).conj().swapaxes(1, 2)
    maps = inverse @ factor[:, constant, unknowns:]
    scatter = factor[:, unknowns:, unknowns:]
    return maps.swapaxes(1, 2), inverse.swapaxes(1, 2), scatter.swapaxes(1, 2), values[:, -1] ** -2
