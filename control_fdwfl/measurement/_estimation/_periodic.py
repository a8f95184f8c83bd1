"""The frequency response at the excited lines of periodic records."""

from typing import NamedTuple

import numpy as np

from ..._checks import Array
from ...exceptions import InputError
from ._noise import pool
from ._records import Records
from ._steady import SteadyState

_ROUNDING = 1e-13


class Estimate(NamedTuple):
    """A response in the scaled units of `Records`, with frequency as the first axis."""

    cycles: Array  # per sample
    response: Array  # frequencies × outputs × inputs
    variance: Array | None
    freedom: Array  # complex degrees of freedom behind the variance, per frequency

    def take(self, index: Array | slice) -> "Estimate":
        variance = None if self.variance is None else self.variance[index]
        return Estimate(self.cycles[index], self.response[index], variance, self.freedom[index])


def right_inverse(inputs: Array, reference: Array | None = None) -> Array:
    """Return G with U G = I, per frequency, so that H = Y G.

    With a reference R, G uses only the part of U that R explains. Noise fed back into U then
    causes no bias, and for a square R this is H = (Y Rᴴ)(U Rᴴ)⁻¹.
    """
    if reference is not None and reference.shape[1] < reference.shape[2]:
        inputs = inputs @ np.linalg.pinv(reference, 1e-9) @ reference
    size = np.linalg.norm(inputs, axis=2, keepdims=True) + np.finfo(float).tiny
    left, values, right = np.linalg.svd(inputs / size, full_matrices=False)
    dependent = values[:, -1] <= 1e-10
    if dependent.any():
        raise InputError(
            "the experiments do not span the inputs: the measured inputs are linearly dependent "
            f"at {dependent.sum()} of {len(inputs)} frequencies; excite each input independently"
        )
    return ((left / values[:, None]) @ right / size).conj().swapaxes(1, 2)


def estimate_periodic(
    states: list[SteadyState], records: Records, lines: Array, period: int
) -> Estimate:
    """Divide the spectra averaged over periods, and take the variance from their scatter."""
    spectra = [state.spectra[..., lines] for state in states]
    # Lines × channels × experiments, weighted so that every column has one period's noise.
    means = np.array([periods.mean(axis=0) * np.sqrt(len(periods)) for periods in spectra]).T
    u, y = means[:, records.inputs], means[:, records.outputs]
    inverse = right_inverse(u, means[:, records.excitation])
    response = y @ inverse
    gain = np.abs(inverse) ** 2
    variance, freedom = None, np.full(len(lines), np.inf)

    levels = {}
    for index, periods in enumerate(spectra):
        if len(periods) > 1:
            # The scatter of Y - H U holds the noise on both, and its correlation in a loop.
            error = periods.T[:, records.outputs] - response @ periods.T[:, records.inputs]
            levels[index], counts = pool(error.var(axis=2, ddof=1).T, len(periods) - 1)
            freedom = np.minimum(freedom, counts.min(axis=0))
    if levels:
        typical = np.mean(list(levels.values()), axis=0)
        variance = np.array([levels.get(index, typical) for index in range(len(states))]).T @ gain

    spare = len(states) - records.ninputs
    if spare:
        # Distortion repeats with the period, so only other realisations reveal it.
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
    freedom[2 * lines % period == 0] /= 2
    return Estimate(lines / period, response, variance, freedom)
