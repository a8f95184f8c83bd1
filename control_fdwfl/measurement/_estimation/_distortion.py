"""Nonlinear distortion, as the empty lines between the excited ones show it.

It repeats with the period, so the scatter between periods misses it. Under random phases it is
about as large on an excited line as on the empty ones beside it.
"""

import numpy as np
from scipy import interpolate, ndimage

from ..._checks import Array
from ._noise import NoiseLevel
from ._records import Records
from ._steady import SteadyState

_LINES = 9  # empty lines behind a level; more would flatten it, and fewer make it scatter
_FREEDOM = _LINES / 2  # a median, which hum or a lone harmonic does not move, is half as efficient
_ABOVE_NOISE = 4  # times the noise's power, which the median of noise alone does not reach
_REACH = 20  # lines of the grid, beyond which an empty line tells nothing of an excited one


def with_distortion(
    noise: NoiseLevel, state: SteadyState, records: Records, lines: Array, response: Array
) -> NoiseLevel:
    """Raise the noise level at `lines` to that of the empty lines, where theirs is far higher."""
    grid = _grid(lines[lines > 0])
    is_empty = ~np.isin(grid, lines)
    empty = grid[is_empty]
    if len(empty) < _LINES:
        return noise

    def at_lines(power: Array) -> Array:
        medians = ndimage.median_filter(power, (1, _LINES), mode="mirror")
        return np.array([np.interp(lines, empty, median) for median in medians]) / np.log(2)

    # What the plant does with distortion on its input is no error.
    spectra = state.weighted_mean[:, empty].T[..., None]
    between = interpolate.make_interp_spline(lines, response, k=1)(empty)
    error = spectra[:, records.outputs] - between @ spectra[:, records.inputs]
    power = np.abs(error[..., 0].T) ** 2
    flat = at_lines(power)
    # Distortion that arises before a resonance, as friction does, peaks with the response.
    gain, gain_between = ((np.abs(x) ** 2).sum(axis=2).T for x in (response, between))
    shaped = gain * at_lines(power / np.where(gain_between > 0, gain_between, np.inf))

    distance = ndimage.distance_transform_cdt(~is_empty)
    is_near = np.isin(lines, grid[distance <= _REACH])
    distorted = is_near & (flat > _ABOVE_NOISE * noise.power)
    return NoiseLevel(
        power=np.where(distorted, np.maximum(flat, shaped), noise.power),
        freedom=np.where(distorted, _FREEDOM, noise.freedom),
    )


def _grid(lines: Array) -> Array:
    """Return the lines within the band that get the same distortion as the excited ones."""
    spacing = np.gcd.reduce(lines)
    if (lines // spacing % 2).all():  # even distortion never falls on odd lines
        spacing *= 2
    return np.arange(lines[0], lines[-1] + 1, spacing)
