"""The frequency response at the excited lines of periodic records."""

import numpy as np

from ..._checks import Array
from ...exceptions import InputError
from ._distortion import with_distortion
from ._noise import pool
from ._records import Records
from ._response import Estimate
from ._steady import SteadyState

_ROUNDING = 1e-13  # of a channel's strongest line
_DEPENDENT = 1e-10  # a singular value this small, of rows of unit length, is rounding
_SILENT = 1e-9  # a direction of the reference this much weaker than its strongest is off


def estimate_periodic(
    states: list[SteadyState], records: Records, lines: Array, period: int
) -> Estimate:
    """Divide the spectra averaged over periods, and take the variance from their scatter."""
    # Lines × channels × experiments, weighted so that every column has one period's noise.
    means = np.array([state.weighted_mean[:, lines] for state in states]).T
    u, y = means[:, records.inputs], means[:, records.outputs]
    inverse = _right_inverse(u, means[:, records.excitation])
    response = y @ inverse
    gain = np.abs(inverse) ** 2  # lines × experiments × inputs
    variance, freedom = None, np.full(len(lines), np.inf)

    levels = {}
    for index, state in enumerate(states):
        if state.count > 1:
            # The scatter of Y - H U holds the noise on both, and its correlation in a loop.
            periods = state.spectra[..., lines].T
            error = periods[:, records.outputs] - response @ periods[:, records.inputs]
            noise = pool(error.var(axis=2, ddof=1).T, state.count - 1)
            levels[index], counts = with_distortion(noise, state, records, lines, response)
            freedom = np.minimum(freedom, counts.min(axis=0))
    if levels:
        typical = np.mean(list(levels.values()), axis=0)
        variance = np.array([levels.get(index, typical) for index in range(len(states))]).T @ gain

    spare = len(states) - records.ninputs
    if spare:
        # Distortion repeats with the period, but differs from one realisation to the next.
        scatter, counts = pool((np.abs(y - response @ u) ** 2).sum(axis=2).T / spare, spare)
        total = scatter.T[:, :, None] * gain.sum(axis=1)[:, None]
        variance = total if variance is None else np.maximum(variance, total)
        larger = (total >= variance).any(axis=(1, 2))
        freedom = np.where(larger, counts.min(axis=0), freedom)
    if variance is not None:
        # Rounding repeats with the period too. Without it, exact data would claim no error at all.
        peak = np.abs(means).max(axis=(0, 2)) ** 2
        rounding = peak[records.outputs] + np.abs(response) ** 2 @ peak[records.inputs]
        variance += _ROUNDING**2 * rounding[:, :, None] * gain.sum(axis=1)[:, None]
    freedom[2 * lines % period == 0] /= 2  # DC and Nyquist are real
    return Estimate(lines / period, response, variance, freedom)


def _right_inverse(inputs: Array, reference: Array) -> Array:
    """Return G with U G = I, per frequency, so that H = Y G.

    With a reference R, G uses only the part of U that R explains. Noise fed back into U then
    causes no bias, and for a square R this is H = (Y Rᴴ)(U Rᴴ)⁻¹.
    """
    if reference.shape[1] < reference.shape[2]:
        inputs = inputs @ np.linalg.pinv(reference, _SILENT) @ reference
    size = np.linalg.norm(inputs, axis=2, keepdims=True) + np.finfo(float).tiny
    left, values, right = np.linalg.svd(inputs / size, full_matrices=False)
    dependent = values[:, -1] <= _DEPENDENT
    if dependent.any():
        raise InputError(
            "the experiments do not span the inputs: the measured inputs are linearly dependent "
            f"at {dependent.sum()} of {len(inputs)} frequencies; excite each input independently"
        )
    return ((left / values[:, None]) @ right / size).conj().swapaxes(1, 2)
