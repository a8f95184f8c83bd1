"""Choose the predictor's order and stability from the data."""

from dataclasses import dataclass, field, replace

import numpy as np

from . import _modes
from ._refinement import (
    NONE,
    Refiner,
    correlation_length,
    demand_for_instability,
    unstable_by_need,
)
from ._regression import EXACT, ROUND_OFF, Fit

MAX_ORDER = 160
_MOST_UNSTABLE = 6


def score(fit: Fit) -> float:
    """Return the Bayesian information criterion, corrected for few data. Lower is better."""
    count, spent = fit.samples.equations, fit.parameters
    if spent >= count:
        return np.inf
    price = max(np.log(count), 4) * spent * count / (count - spent)
    if fit.misfit < EXACT:
        # Round-off is not white, so down there a state must earn its place by a clear factor.
        # The offset keeps that dearer price from ever favouring a fit that is not exact.
        price += 0.7 * count * (fit.model.order - MAX_ORDER)
    return float(2 * count * np.log(fit.misfit) + price)


@dataclass(frozen=True)
class Search:
    """Grow a fit while the data reward it, then prune what does not earn its place."""

    refiner: Refiner
    max_order: int
    budget: float  # growth stops once the refiner has spent this effort
    visited: list[Fit] = field(default_factory=list)

    def run(self, fit: Fit, patience: int = 2) -> Fit:
        best, largest = self._grow(fit, patience)
        pruned = self._prune(best)
        if largest.misfit < 0.9 * best.misfit and pruned.misfit > EXACT:
            pruned = min(pruned, self._prune(largest), key=score)
        return pruned

    def sparing(self, poles: np.ndarray) -> "Search":
        return replace(self, refiner=replace(self.refiner, spared=poles))

    def tamed(self, fit: Fit, *, thorough: bool) -> tuple[Fit, float]:
        """Keep only the unstable poles that the data demand.

        Also returns the demand that came closest to tipping a decision.
        """
        count = len(_modes.unstable_poles(fit.model, fit.samples))
        poles, demands = NONE, [0.0]
        for spared in range(min(count, _MOST_UNSTABLE) * (self.refiner.spared is None)):
            poles = unstable_by_need(fit) if spared == 1 else poles
            guarded = self.sparing(poles[:spared])
            trial = guarded.refiner.stabilised(fit)
            demand = demand_for_instability(fit, trial)
            if thorough and demand > 0.3 and (demand < 10 or trial.misfit < 3 * fit.misfit):
                trial = guarded.run(guarded.refiner.polish(trial), 1)
                if demand_for_instability(fit, trial) > 0.5:
                    capped = replace(guarded, max_order=min(fit.model.order + 6, self.max_order))
                    trial = min(trial, capped.run(_modes.without_states(fit)), key=score)
                demand = demand_for_instability(fit, trial)
            demands.append(demand)
            if demand < 1:
                fit = trial
                break
        return fit, min(demands, key=lambda demand: abs(np.log(max(demand, 1e-9))))

    def without_weak_feedthrough(self, fit: Fit) -> Fit:
        """Set D to zero, whole or in part, unless the data object."""
        for threshold in (np.inf, 4.0) if fit.feedthrough.any() and fit.model.order else ():
            candidate = _modes.without_weak_feedthrough(fit, threshold)
            if candidate is not fit:
                candidate = self.refiner.polish(candidate, 8 if fit.model.order <= 30 else 0)
                if score(candidate) < score(fit) or candidate.misfit < min(3 * fit.misfit, EXACT):
                    return candidate
        return fit

    def _grow(self, fit: Fit, patience: int) -> tuple[Fit, Fit]:
        best, failures = fit, 0.0
        while failures < patience and self.refiner.effort.spent < self.budget:
            order, previous = fit.model.order, fit.misfit
            room = (fit.samples.equations - 1 - fit.parameters) // sum(fit.model.D.shape)
            # A state too many would imitate a part of a free dead time.
            single = len(fit.delay_patterns) and order < 2 * fit.model.D.size + 2
            states = min(1 if single else 2 * max(1, order // 6), self.max_order - order, room)
            if states < 1 or best.misfit < 3 * ROUND_OFF:
                break
            fit = self.refiner.relocate(_modes.with_modes(fit, states))
            if fit.misfit == np.inf:
                return best, best
            steps = 12 if single else 4 if order < 20 else 2
            fit = self.refiner.polish(fit, steps, 3 + 0.05 * fit.samples.equations)
            if order > 12 and fit.misfit > 1e-5:
                # Spurious unstable modes are cheap to remove one by one, and hard in a crowd.
                fit = self.tamed(fit, thorough=False)[0]
            self.visited.append(fit)
            if score(fit) < score(best):
                best, failures = fit, 0
            elif best.misfit < 10 * ROUND_OFF:
                break
            else:
                # A residual that is still smooth hides dynamics, even if these modes missed them.
                smooth = correlation_length(fit) > 3 and fit.misfit < 0.98 * previous
                failures += 0.5 if (single or smooth) and best.misfit > EXACT else 1
        return best, fit

    def _prune(self, fit: Fit) -> Fit:
        refiner = self.refiner
        if fit.model.order > 14 and refiner.spared is None:
            refiner = replace(refiner, spared=_modes.unstable_poles(fit.model, fit.samples))
        if refiner.effort.spent > self.budget and fit.misfit > EXACT:
            return fit
        best = refiner.polish(fit)
        while best.model.order and (refiner.effort.spent < self.budget or best.misfit < EXACT):
            for candidate in sorted(
                map(refiner.allowed, _modes.with_fewer_states(best)), key=score
            ):
                if candidate.misfit > 3 * best.misfit:
                    candidate = refiner.relocate(candidate)
                candidate = refiner.polish(candidate, 5, 2)
                unchanged = candidate.misfit < EXACT and _modes.alike_everywhere(best, candidate)
                if unchanged or score(candidate) < score(best):
                    self.visited.append(best)
                    best = candidate
                    break
            else:
                break
        return best
