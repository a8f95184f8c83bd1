"""The error at frequencies that a fit has not seen, judged without the weights that it used."""

import numpy as np

from .._checks import TINY, Array
from ._fit import Fit
from ._refinement import Refiner
from ._samples import Samples
from ._weights import running_median, scatter_of

_FOLDS = 5
_NEIGHBOURS = 5  # lines in a running median, so that no single one decides
_MEDIAN_OF_NOISE = 0.78  # what that median is of the mean, for squared complex Gaussians
_ISOLATED = 0.15  # relative spacing at which the other lines cannot stand in for one
_GOOD_LINES = 0.03  # the quantile of the relative scatter that stands for the good part of a sweep
_STILL_GOOD = 5  # times that scatter; noisier lines count less


def held_out_error(fit: Fit, samples: Samples, refiner: Refiner) -> float:
    """Predict each fifth of the frequencies from the others, and return the relative error."""
    samples = samples.subset(samples.weights.max(axis=(0, 1)) > 0)
    errors = _held_out_errors(fit, samples, refiner)
    counted = samples.emphasis > 0
    if not samples.is_frf:
        # By Parseval's theorem this is the error of a simulation of the records.
        return _ratio(np.abs(errors[counted]) ** 2, np.abs(samples.outputs[counted]) ** 2)
    power = np.abs(samples.outputs) ** 2
    squares = np.where(counted, np.abs(errors) ** 2, 0)
    wrong = running_median(squares, _NEIGHBOURS) / _MEDIAN_OF_NOISE
    size = running_median(np.where(counted, power, 0), _NEIGHBOURS)
    # A notch is judged against the response around it.
    around = np.maximum(size, running_median(power, _NEIGHBOURS + min(power.shape[2] // 8, 100)))
    by_line = (x.sum(axis=(0, 1)) for x in (wrong, around, scatter_of(errors)))
    return max(_ratio(wrong, size), _relative_error(*by_line))


def _relative_error(wrong: Array, size: Array, scatter: Array) -> float:
    """Return the error relative to each line's own size, over the lines that are not just noise."""
    noise = scatter / (size + TINY) + TINY
    share = np.minimum(_STILL_GOOD**2 * np.quantile(noise, _GOOD_LINES) / noise, 1) ** 2
    return _ratio(share * wrong / (size + TINY), share)


def _ratio(wrong: Array, size: Array) -> float:
    return float(np.nan_to_num(np.sqrt(wrong.sum() / (size.sum() + TINY)), nan=1, posinf=1e3))


def _held_out_errors(fit: Fit, samples: Samples, refiner: Refiner) -> Array:
    used = fit.samples
    errors = fit.on(samples).error
    if fit.is_exact or len(used.omega) < _FOLDS:
        return errors
    # By excitation: by position, one fold might hold all the lines of a periodic input.
    ranks = np.argsort(np.argsort(-used.excitation, kind="stable"))
    folds = ranks % _FOLDS
    if used.is_frf:
        folds[used.coarse(_ISOLATED)] = -1
    else:
        # A step or a sine has its power in a few lines, for which no others can stand in.
        folds[ranks < fit.parameters] = -1
    # Where frequencies were thinned, each stands for those nearest to it.
    nearest = np.searchsorted((used.omega[1:] + used.omega[:-1]) / 2, samples.omega)
    for fold in range(_FOLDS):
        held = folds[nearest] == fold
        if held.any():
            refit = refiner.polish(fit.on(used.subset(folds != fold)), steps=1)
            errors[..., held] = refit.on(samples.subset(held)).error
    return errors
