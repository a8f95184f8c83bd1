"""Weigh each value by its noise: first a guess from the data, then what a residual shows."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from .._checks import TINY, Array
from ._criterion import correlation_length
from ._fit import Fit
from ._samples import Samples

_NOTCH_WIDTH = 5  # lines; a narrower dip must not get all the weight
_GUESSED_FLOOR = 1e-2  # of an entry's median power: the noise floor before any fit
_WEAKEST_ENTRY = 1e-6  # of the strongest entry's variance; a zero would count without limit
_DOUBT_OF_VARIANCE = 0.1  # share of a stated variance that is added in proportion to the power
_DOUBT_OF_DC = 100  # on its variance: offsets spoil it, and a state of its own would hide that
_MOST_DOUBT_OF_STRONG = 3  # on the variance
_SCATTER_WIDTH = 9  # lines: more than a sharp mode spoils, and fewer than a poor band end
_HARMLESS_SCATTER = 0.003  # relative; below it a coarse grid and noise look alike
_LOCALLY_NOISY = 6  # times the variance: more than so few lines show by chance
_FINE_SPACING = 0.05  # relative; on a coarser grid a few modes can look like scatter
_INSTRUMENT_ERROR = 0.01  # relative, RMS
_COLOUR_WIDTH = 41  # lines at least, and else a fortieth of them
_COLOURED = 8  # ratio of the largest to the smallest trend that counts as a colour


def first_weights(samples: Samples) -> Samples:
    """Weigh an FRF by its relative error, and less where it scatters from line to line."""
    if not samples.is_frf:
        # Noise on raw spectra is additive. Weights that fell with the response would distrust
        # just the excited lines, and their misfit would then confirm it.
        return _weighted(samples, np.ones(samples.outputs.shape))
    power = np.abs(samples.outputs) ** 2
    power = _above_zero(np.maximum(power, running_median(power, _NOTCH_WIDTH)))
    typical = np.median(power, axis=2, keepdims=True)
    variance = power + _GUESSED_FLOOR * typical + _WEAKEST_ENTRY * power.max(axis=(0, 1))
    if samples.variance is not None:
        share = _DOUBT_OF_VARIANCE * np.median(samples.variance / variance)
        return _weighted(samples, samples.variance + share * variance)
    variance = np.where(samples.omega == 0, _DOUBT_OF_DC * variance, variance)
    scatter = running_median(np.abs(roughness(samples.outputs)) ** 2, _SCATTER_WIDTH)
    usual = max(_HARMLESS_SCATTER**2, 2 * float(np.quantile(scatter, 0.25)))
    scatter = _where_telling(scatter, samples)
    noisy = scatter > _LOCALLY_NOISY * usual
    excess = np.where(noisy, scatter / usual, 0)
    # Where the response is strong it is no noise floor, and may be dynamics that the grid blurs.
    excess = np.where(power > typical, np.minimum(excess, _MOST_DOUBT_OF_STRONG), excess)
    return _weighted(samples, variance + power * excess)


def weights_from_residual(fit: Fit, outliers: Array) -> Samples:
    """Weigh by the likeliest noise: a floor, plus a part proportional to the squared response.

    The floor is the stated variance if there is one, and otherwise constant. Where the residual
    scatters more than that, or is noise with a colour, the weights follow it.
    """
    samples = fit.samples
    counted = (samples.emphasis > 0) & ~outliers
    error = np.where(counted, fit.residual * samples.emphasis, 0)
    squares = np.abs(error) ** 2
    power = _above_zero(np.abs(fit.predicted) ** 2 if samples.is_frf else _squared_gain(fit))
    floor = np.ones_like(power) if samples.variance is None else samples.variance
    variance = _likeliest(squares, floor, power, counted, steep=samples.is_frf)
    if samples.is_frf:
        noisy = _local_excess(error, variance, samples) > 1
        if noisy.any():
            # A noisy stretch raises the variance of all lines, and so hides its own outskirts.
            variance = _likeliest(
                np.where(noisy, 0, squares), floor, power, counted & ~noisy, steep=True
            )
            variance = variance * _local_excess(error, variance, samples)
        # With additive noise alone, a few strong lines would get states enough to confirm it.
        typical = np.quantile(squares / power, 0.25, axis=2, keepdims=True)
        variance = np.maximum(variance, np.minimum(typical / 4, _HARMLESS_SCATTER**2) * power)
    if not samples.is_frf or correlation_length(fit) == 1:
        variance = variance * _colour(squares / variance, counted)
    return _weighted(samples, variance)


def allowing_for_flaws(fit: Fit) -> Fit:
    """Return the fit under weights that take no value as better than an instrument is."""
    samples = fit.samples
    noise = np.sqrt(2) * fit.noise
    flaws = _INSTRUMENT_ERROR * samples.weights * np.abs(fit.predicted)
    return fit.on(replace(samples, weights=samples.weights * noise / np.hypot(noise, flaws)))


def _squared_gain(fit: Fit) -> Array:
    """Return the spectrum at each output of a white disturbance, or distortion, at the inputs."""
    samples = fit.samples
    plant = fit.model.of_inputs(slice(samples.input_count))
    # Just beside the axis, since a record does not resolve a sharper pole.
    beside = samples.point(samples.lowest / 2 + 1j * samples.omega)
    gains = np.sum(np.abs(plant.response(beside)) ** 2, axis=1, keepdims=True)
    return np.broadcast_to(gains, samples.outputs.shape)


def _local_excess(error: Array, variance: Array, samples: Samples) -> Array:
    """Return by what factor the scatter exceeds the variance, or 1 where that may be chance."""
    # Dynamics that the fit has missed leave a rough residual too, but smooth data.
    in_data = np.abs(roughness(samples.outputs) * samples.outputs * samples.emphasis) ** 2
    most = 2 * running_median(in_data / variance, _SCATTER_WIDTH)
    excess = _where_telling(np.minimum(scatter_of(error / np.sqrt(variance)), most), samples)
    return np.where(excess > _LOCALLY_NOISY, excess, 1)


def _where_telling(scatter: Array, samples: Samples) -> Array:
    """Believe no more scatter at a coarse start than the stretch after it shows throughout."""
    coarse = samples.coarse(_FINE_SPACING)
    after = scatter[..., ~coarse][..., :_SCATTER_WIDTH].min(axis=2, keepdims=True)
    return np.where(coarse, np.minimum(scatter, after), scatter)


def roughness(response: Array) -> Array:
    """Return how far the logarithm at each line is from a cubic through four neighbours.

    It is scaled so that relative white noise keeps its size. The two lines at each end repeat
    the nearest value.
    """
    if response.shape[2] < _SCATTER_WIDTH:
        return np.zeros(response.shape)
    gain = np.diff(np.log(np.abs(response) + TINY), 4)
    phase = (np.diff(np.angle(response), 4) + np.pi) % (2 * np.pi) - np.pi
    return np.pad((gain + 1j * phase) / np.sqrt(70), [(0, 0), (0, 0), (2, 2)], mode="edge")


def scatter_of(residual: Array) -> Array:
    """Return the variance of the noise around each line, whatever is smooth or isolated."""
    jumps = np.abs(np.diff(residual, append=residual[..., -2:][..., :1])) ** 2 / 2
    return running_median(jumps, _SCATTER_WIDTH) / np.log(2)


def running_median(values: Array, width: int) -> Array:
    return ndimage.median_filter(values, (1, 1, min(width, values.shape[2])), mode="mirror")


def _weighted(samples: Samples, variance: Array) -> Samples:
    weights = samples.emphasis / np.sqrt(variance)
    return replace(samples, weights=weights / weights.max())


def _above_zero(power: Array) -> Array:
    return power + 1e-12 * power.max(axis=(0, 1)) + 1e-24


def _likeliest(squares: Array, floor: Array, power: Array, counted: Array, *, steep: bool) -> Array:
    """Return the likeliest ``a * floor + b * power`` as the variance of each entry.

    With `steep`, the second part may also rise faster than the power towards DC.
    """
    count = np.maximum(counted.sum(axis=2, keepdims=True), 1)
    best, variance = np.full(count.shape, np.inf), power
    # Distortion and drift scale with the whole output rather than with one entry.
    sizes = [power, power.mean(axis=1, keepdims=True)][: power.shape[1]]
    if steep:
        # In closed loop the input is weak at low frequencies, where the gain is high.
        sizes.append(power * np.minimum.accumulate(power.mean(axis=(0, 1))))
    for size in sizes:
        low, high = np.quantile(floor / size, [0, 0.95], axis=2, keepdims=True)
        # From a floor that hides every value's share, to a floor that is hidden by nearly all.
        for share in np.geomspace(low / 30, 30 * high, 15):
            shape = floor + share * size
            level = np.sum(squares / shape, axis=2, keepdims=True) / count + TINY
            loss = np.log(level) + np.sum(np.log(shape), 2, keepdims=True, where=counted) / count
            variance = np.where(loss < best, level * shape, variance)
            best = np.minimum(loss, best)
    loudest = power.max(axis=(0, 1))
    return variance + _WEAKEST_ENTRY * np.median(variance.max(axis=(0, 1)) / loudest) * loudest


def _colour(ratios: Array, counted: Array) -> Array:
    """Return the slow trend of squared residuals over their variance, if it is a clear one."""
    width = (1, 1, max(_COLOUR_WIDTH, ratios.shape[2] // 40))
    total, count = (
        ndimage.uniform_filter(x, width, mode="mirror") for x in (ratios, counted.astype(float))
    )
    trend = np.maximum(total / np.maximum(count, 1e-3), 1e-3)
    clear = trend.max(axis=2, keepdims=True) > _COLOURED * trend.min(axis=2, keepdims=True)
    return np.where(clear, trend, 1)
