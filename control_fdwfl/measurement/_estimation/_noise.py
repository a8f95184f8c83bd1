"""Noise levels from few residuals."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from ..._checks import Array

_ENOUGH = 60  # degrees of freedom at which a 99 % disc is within 2 % of its limit
_HALF_WIDTHS = (1, 2, 4, 8, 16)  # lines to each side
# Chances that equal levels are taken for different ones. Smaller ones pool more, and blur more.
_WINDOW_RISK = 0.01
_LINE_RISK = 1e-3


class NoiseLevel(NamedTuple):
    """The noise's power in one period, and its complex degrees of freedom: channels × lines."""

    power: Array
    freedom: Array


def moving_mean(values: Array, half: int) -> tuple[Array, Array]:
    """Average over `half` lines to each side; also return how many lines each mean covers."""
    # Not a running sum, whose rounding would swamp a spectrum that spans many decades.
    window = np.ones(2 * half + 1)
    count = ndimage.convolve1d(np.ones(values.shape[-1]), window, mode="constant")
    return ndimage.convolve1d(values, window, mode="constant") / count, count


def pool(power: Array, freedom: float) -> NoiseLevel:
    """Average noise powers, channels × lines, over neighbours that share the same level.

    Each line takes the widest window that passes Bartlett's test of equal variances, so a
    resonance or a hum line keeps its own level.
    """
    pooled, width = power.copy(), np.ones(power.shape)
    tiny = np.finfo(float).tiny
    logs = np.log(power + tiny)
    expected = np.log(freedom) - special.digamma(freedom)
    for half in _HALF_WIDTHS:
        if freedom * half >= _ENOUGH:
            break
        mean, count = moving_mean(power, half)
        statistic = count * (np.log(mean + tiny) - moving_mean(logs, half)[0]) / expected
        limits = special.chdtri(np.arange(2 * half + 1).clip(1), _WINDOW_RISK)
        # One loud line hardly moves the test of a wide window, but must not be averaged away.
        alike = (statistic <= limits[count.astype(int) - 1]) & (
            power <= mean * special.gammainccinv(freedom, _LINE_RISK) / freedom
        )
        pooled, width = np.where(alike, mean, pooled), np.where(alike, count, width)
    return NoiseLevel(pooled, freedom * width)
