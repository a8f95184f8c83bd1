"""From spectra to a predictor, with the evidence on how far to trust it."""

from dataclasses import dataclass, replace

import numpy as np

from .._checks import Array
from .._statespace import Realization, one_thread
from . import _modes
from ._delay import guess_delays
from ._refinement import NONE, Effort, Refiner, calmed, correlation_length, has_pattern
from ._regression import EXACT, Fit, refit_inputs
from ._rivals import count_unstable, draws, held_out_error, nearest_larger
from ._samples import Samples
from ._search import Search, score

_BUDGET = 2e10  # multiplications for a 3×3 plant: a few seconds


@dataclass(frozen=True, eq=False)
class Candidate:
    """A fit without its samples."""

    model: Realization
    delay: Array


@dataclass(frozen=True, eq=False)
class Learned:
    """The chosen predictor, and others that the data cannot tell from it."""

    best: Candidate
    draws: list[Candidate]
    larger: list[Candidate]
    misfit: float
    held_out_error: float
    redundancy: float  # real numbers in the data for each parameter
    singular_values: Array
    stability_in_doubt: bool


def learn(samples: Samples, *, stable: bool | None, max_order: int, try_delay: bool) -> Learned:
    """Return the predictor that the samples support best."""
    with one_thread(), np.errstate(all="ignore"):
        budget = _BUDGET * max(1, (len(samples.inputs) + len(samples.outputs)) / 6) ** 3
        search = Search(Refiner(NONE if stable else None, Effort()), max_order, budget)
        samples = samples.reweighted()
        # The first weights ignore the noise's colour, which on raw spectra would earn states.
        first_order = max_order if samples.is_frf else min(max_order, 8)
        first = replace(search, budget=budget / 8, max_order=first_order)
        fit = _first_fit(samples.thinned(_search_size(samples)), first, try_delay)
        fit, samples = _with_better_weights(fit, samples, search)
        demand = 0.0
        if stable is None:
            fit, demand = replace(search, budget=1.5 * budget).tamed(fit, thorough=True)
        search = search.sparing(_modes.unstable_poles(fit.model, samples))
        larger = nearest_larger(fit, search.visited)
        widest = max([fit, *larger], key=lambda other: other.model.order)
        fit = search.without_weak_feedthrough(fit)
        if len(fit.samples.omega) < len(samples.omega):
            fit = _condensed(fit, samples) if samples.is_frf else fit.on(samples.thinned(20000))
            fit = search.refiner.polish(fit, 3, 0.01 * fit.samples.equations)
        if fit.misfit > EXACT and (calm := calmed(fit)) is not fit:
            fit, larger = calm, [*larger, fit]
        if fit.misfit > EXACT and samples.omega[0] and fit.model.order < 30:
            larger.append(search.refiner.polish(_modes.with_slow_mode(fit), 1))
        return Learned(
            Candidate(fit.model, fit.delay),
            [Candidate(draw.model, draw.delay) for draw in draws(fit)],
            [Candidate(other.model, other.delay) for other in larger],
            fit.misfit,
            held_out_error(fit, samples, search.refiner),
            samples.equations / max(fit.parameters, 1),
            _modes.balancing(widest)[0] if widest.model.order else NONE,
            0.6 < demand < 2,
        )


def _search_size(samples: Samples) -> int:
    """Return on how many frequencies to search, so that the effort does not grow with the data."""
    entries = samples.outputs[..., 0].size
    return max(1200 // entries, min(400, 3600 // entries), 60)


def _condensed(fit: Fit, samples: Samples) -> Fit:
    return fit.on(samples.thinned(_search_size(samples), fit.on(samples).error))


def _with_better_weights(fit: Fit, samples: Samples, search: Search) -> tuple[Fit, Samples]:
    """Weigh by the noise that the residual shows, and search on."""
    for share in (0.4, 1.0):
        whole = fit.on(samples)
        if whole.misfit < EXACT:
            break
        # Not noise, but what no linear predictor of this order explains.
        systematic = samples.is_frf and whole.plain_error > 0.03 and has_pattern(whole)
        settled = samples.is_frf and not systematic
        if share == 1 and settled and search.refiner.effort.spent < 0.4 * search.budget:
            break
        samples = samples.reweighted(
            whole.error, is_noise=not systematic and correlation_length(whole) < 1.5
        )
        samples = samples.evened() if systematic else samples
        start = search.refiner.polish(_condensed(fit, samples), 1)
        fit = replace(search, budget=share * search.budget).run(start, 1)
    return fit, samples


def _first_fit(samples: Samples, search: Search, try_delay: bool) -> Fit:
    p, m = len(samples.outputs), len(samples.inputs)
    free = np.tile(np.arange(m) < m - samples.transients, (p, 1))
    static = Realization(np.zeros((0, 0)), np.zeros((0, m)), np.zeros((p, 0)), np.zeros((p, m)))
    plain = Fit(samples, static, free, np.zeros((p, 1)), np.zeros((0, p, 1)))
    starts = [
        refit_inputs(replace(plain, feedthrough=direct, delay=table, delay_patterns=patterns))
        for table, patterns in (guess_delays(samples) if try_delay else [])[::-1]
        # To first order, D and a change of dead time are the same thing. So first try without.
        for direct in ([free] if samples.sampled else [np.zeros_like(free), free])
    ]
    plain = refit_inputs(plain)
    # The likeliest goes first, and limits the effort spent on the others.
    long = any(start.delay.max() * samples.omega[-1] > 5 * np.pi for start in starts)
    best = None
    for start in [*starts, plain] if long else [plain, *starts]:
        # A dead time that is wrong, or left out, shows as poles near the top of the band.
        unsuspicious = (
            best and not samples.sampled and np.abs(best.model.poles).max(initial=0) < 0.3
        )
        if unsuspicious and start is not plain:
            continue
        limit = best.model.order + (8 if long else 0) if best else search.max_order
        refiner = replace(search.refiner, effort=Effort()) if best else search.refiner
        fit = replace(search, refiner=refiner, max_order=min(search.max_order, limit)).run(start)
        # With unequal dead times each output gets its own copy of the modes, which no input
        # could steer apart.
        usable = fit.delay.min() == fit.delay.max() or not count_unstable(fit)
        if usable and (best is None or score(fit) < score(best)):
            best = fit
    return best or plain
