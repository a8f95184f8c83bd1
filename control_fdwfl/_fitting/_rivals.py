"""Evidence on a fit: others that the data cannot tell from it, and its error on unseen data."""

from dataclasses import replace

import numpy as np

from . import _modes
from ._refinement import Refiner, correlation_length
from ._regression import EXACT, Fit, Regression
from ._samples import Samples
from ._search import score

SHRINK = 1e-5  # draws lie this share of a standard deviation away, to stay in the linear range


def count_unstable(fit: Fit) -> int:
    return len(_modes.unstable_poles(fit.model, fit.samples))


def nearest_larger(fit: Fit, visited: list[Fit]) -> list[Fit]:
    """Return the next larger fit that is as stable and as good, if the search met one."""
    alike = [
        other
        for other in visited
        if other.model.order > fit.model.order
        and other.samples is fit.samples
        and other.misfit < max(fit.misfit, min(100 * fit.misfit, EXACT))
        and count_unstable(other) == count_unstable(fit)
    ]
    return sorted(alike, key=score)[:1]


def draws(fit: Fit, count: int = 6) -> list[Fit]:
    """Return fits drawn from the parameters' covariance, shrunk to stay in the linear range."""
    if not fit.parameters:
        return []
    regression = Regression(_with_prior(fit) if fit.samples.is_frf else fit, "predicted")
    spread = regression.spread() * np.sqrt(correlation_length(fit))
    noise = np.random.default_rng(0).standard_normal((count, spread.shape[1]))
    return [regression.moved(SHRINK * spread @ draw) for draw in noise]


def _with_prior(fit: Fit) -> Fit:
    """Add the belief that above the band the response is off by no more than a few times itself.

    Without it the covariance allows resonances of any height there, which no fit would choose.
    """
    samples = fit.samples
    top, end = samples.omega[-1], np.pi if samples.sampled else 10.0
    if top > 0.99 * end:
        return fit
    extra = samples.subset(np.full(12, -1))
    extra = replace(extra, omega=np.linspace(top, end, 13)[1:])
    expected = fit.on(extra).predicted / fit.on(extra).advance
    size = np.maximum(
        np.abs(expected), np.abs(samples.outputs[..., -10:]).max(axis=2, keepdims=True)
    )
    noise = fit.misfit * np.sqrt(samples.energy / samples.equations)
    weights = noise / (5 * size + 1e-3 * size.max() + 1e-300)
    return fit.on(samples.joined(replace(extra, outputs=expected, weights=weights)))


def held_out_error(fit: Fit, samples: Samples, refiner: Refiner) -> float:
    """Refit without every fifth frequency, and return the relative error there."""
    used, omega = fit.samples, fit.samples.omega
    # Every fifth by excitation: by position, it might miss all the lines of a periodic input.
    ranking = np.argsort(-used.excitation, kind="stable")
    held = np.isin(np.arange(len(omega)), ranking[min(2, len(omega) - 1) :: 5])
    if fit.misfit > EXACT and not held.all():
        fit = refiner.polish(fit.on(used.subset(~held)), 1)
    if used.is_frf:
        # Where frequencies were condensed, each stands for those nearest to it.
        used, held = samples, held[np.searchsorted((omega[1:] + omega[:-1]) / 2, samples.omega)]
    unseen = fit.on(used.subset(held))
    wrong = (np.abs(unseen.samples.weights * unseen.residual) ** 2).mean(axis=2)
    whole = (np.abs(used.weights * used.outputs) ** 2).mean(axis=2) + 1e-300
    # Weights hide an entry that fits badly, so judge each, and count it by its size.
    size = whole / ((used.weights**2).mean(axis=2) + 1e-300)
    size += (np.abs(unseen.predicted) ** 2).mean(axis=2)
    return float(np.sqrt((size * np.minimum(wrong / whole, 1e6)).sum() / size.sum()))
