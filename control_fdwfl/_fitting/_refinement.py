"""Improve a fit of a given order, and keep it as stable as the data allow."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._checks import Array
from . import _modes
from ._regression import EXACT, ROUND_OFF, Fit, Regression, refit_inputs

NONE = np.zeros(0)


@dataclass
class Effort:
    """Multiplications spent. Unlike a clock, they limit a search the same way on every run."""

    spent: float = 0.0


@dataclass(frozen=True)
class Refiner:
    """Iterations that leave only the poles near `spared` unstable, or any if that is None."""

    spared: Array | None
    effort: Effort

    def polish(self, fit: Fit, steps: int = 8, tolerance: float = 0.5) -> Fit:
        """Take damped Gauss–Newton steps until they gain less than `tolerance` in the score."""
        damping = 0.0
        for _ in range(steps):
            if not fit.parameters or not ROUND_OFF < fit.misfit < np.inf:
                break
            start = fit.misfit
            regression = self._regression(fit, "predicted")
            for _ in range(7):
                trial = self.allowed(regression.step(damping))
                if trial.misfit < fit.misfit:
                    fit, damping = trial, damping / 5
                    break
                # Near round-off the useful damping is anywhere in a dozen decades.
                damping = max(damping * (6 if start > 1e-4 else 50), min(1e-3, 10 * start))
            gain = 2 * fit.samples.equations * np.log(start / fit.misfit)
            if gain < tolerance or 0.7 * start < fit.misfit < EXACT:
                break
        return fit

    def relocate(self, fit: Fit) -> Fit:
        """Take Sanathanan–Koerner steps, which can jump where Gauss–Newton would crawl."""
        best = fit
        for step in range(4):
            previous = fit.misfit
            if not fit.model.order or not 10 * ROUND_OFF < previous < np.inf:
                break
            moved = self._regression(fit, "measured").step()
            fit = self.allowed(moved.using(_modes.normalised(moved.model, fit.samples)))
            best = min(best, fit, key=lambda candidate: candidate.misfit)
            if step and fit.misfit > 0.9 * previous:
                break
        return best

    def allowed(self, fit: Fit) -> Fit:
        """Return the fit with forbidden poles mirrored. One that has run off gets no misfit."""
        model, samples = fit.model, fit.samples
        self.effort.spent += 300 * model.order**3
        # A pole too fast to show above the misfit could only hide a huge feedthrough.
        if np.abs(model.poles).max(initial=0) > np.clip(0.3 / fit.misfit, 10, 1e6):
            return fit.using(replace(model, D=np.full_like(model.D, np.nan)))
        unstable = _modes.unstable_poles(model, samples)
        spared = unstable if self.spared is None else self.spared
        if len(fit.delay_patterns):
            # A fast unstable pole can cancel an excess of dead time, and must not.
            spared = spared[np.abs(spared) < 0.3]
        moving = _modes.unspared(unstable, samples, spared)
        return self._mirrored(fit, spared, 1) if moving.any() else fit

    def stabilised(self, fit: Fit) -> Fit:
        """Return the best fit of the same order that this refiner allows."""
        # An integrator that noise pushed across belongs on the boundary, not at its mirror image.
        spared = NONE if self.spared is None else self.spared
        starts = (self._mirrored(fit, spared, depth) for depth in (1, 1e-3))
        start = min(starts, key=lambda candidate: candidate.misfit)
        if start.misfit > 1.05 * fit.misfit:
            start = self.relocate(start)
        return self.polish(start, 2, 2)

    def _mirrored(self, fit: Fit, spared: Array, depth: float) -> Fit:
        self.effort.spent += (
            fit.samples.equations * fit.parameters**2 / 3 + 500 * fit.model.order**3
        )
        return refit_inputs(fit.using(_modes.mirrored(fit.model, fit.samples, spared, depth)))

    def _regression(self, fit: Fit, feedback: str) -> Regression:
        self.effort.spent += fit.samples.equations * fit.parameters**2 + 10 * fit.parameters**3
        return Regression(fit, feedback, turn_outputs=feedback == "predicted")


def correlation_length(fit: Fit) -> float:
    """Return over how many neighbouring frequencies the residual is alike: 1 for white noise."""
    weighted = fit.samples.weights * fit.residual
    total = np.vdot(weighted, weighted).real + 1e-300
    likeness = np.clip(np.vdot(weighted[..., 1:], weighted[..., :-1]).real / total, 0, 0.95)
    return float((1 + likeness) / (1 - likeness))


def has_pattern(fit: Fit) -> bool:
    """Tell whether neighbouring residuals, unweighted, are more alike than noise would be."""
    residual = fit.residual * (fit.samples.emphasis > 0)
    products = (residual[..., 1:] * residual[..., :-1].conj()).real
    return bool(products.sum() > 2 * np.linalg.norm(products))


def demand_for_instability(fit: Fit, tamer: Fit) -> float:
    """Return how much worse the more stable fit is. Above 1, the data demand the instability."""
    extra = max(tamer.model.order - fit.model.order - 2, 0)
    if tamer.misfit < EXACT and not extra:
        return 0.0
    samples = fit.samples
    # Errors that are alike over many frequencies are fewer pieces of evidence than they seem.
    chance = 15 * min(correlation_length(fit) ** 2 / samples.equations, 0.05)
    # The more states, the more ways to trace a measurement's flaws with unstable ones.
    flaws = _flaws(fit)
    # Poles beyond the band stand in for whatever lies there, so their side means little.
    speeds = np.abs(_modes.rates(_modes.unstable_poles(fit.model, samples), samples))
    unseen = 0.5 * (speeds > samples.omega[-1]).all()
    # Enough stable states can imitate an unstable one on any grid, so they are not free.
    imitation = extra * sum(fit.model.D.shape) * np.log(samples.equations) / samples.equations
    return float((np.log(tamer.misfit / fit.misfit) + imitation) / max(chance, flaws, unseen))


def unstable_by_need(fit: Fit) -> Array:
    """Return the unstable poles, those first whose mirror image fits worst."""
    poles = _modes.unstable_poles(fit.model, fit.samples)
    if len(poles) < 2:
        return poles
    others = (np.delete(poles, k) for k in range(len(poles)))
    flipped = (fit.using(_modes.mirrored(fit.model, fit.samples, spared)) for spared in others)
    return poles[np.argsort([-refit_inputs(candidate).misfit for candidate in flipped])]


def calmed(fit: Fit) -> Fit:
    """Damp the sharp poles outside the band, unless the data object.

    In the band such a pole shows only as a gentle slope, which says little of its damping.
    Left sharp, it would ring in every response that reaches its frequency.
    """
    samples = fit.samples
    allowance = 1 + max(2 * correlation_length(fit) / samples.equations, _flaws(fit) / 20)
    for pole in np.linalg.eigvals(fit.model.A):
        rate = _modes.rates(np.array([pole]), samples)[0]
        outside = max(samples.omega[0] - abs(rate.imag), abs(rate.imag) - samples.omega[-1])
        for decay in outside * np.array([1, 0.25, 0.06]):
            if pole.imag < 0 or not 0 <= -rate.real < 0.5 * decay:
                break
            slowing = partial(_only_nearest, pole, decay + rate.real)
            trial = refit_inputs(fit.using(_modes.damped(fit.model, samples, slowing)))
            if trial.misfit < allowance * fit.misfit:
                fit = trial
                break
    return fit


def _only_nearest(pole: complex, value: float, poles: Array) -> Array:
    return value * (np.arange(len(poles)) == np.abs(poles - pole).argmin())


def _flaws(fit: Fit) -> float:
    """Return the share of the misfit that a fit of this order may gain by tracing mere flaws."""
    return float(np.clip((fit.model.order - 10) / 20, 0, 0.85) ** 2)
