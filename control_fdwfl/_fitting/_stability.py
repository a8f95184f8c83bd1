"""Settle the stability of a finished search: its unstable poles and the phase's sign."""

from dataclasses import replace
from functools import partial, reduce

import numpy as np

from . import _modes
from ._criterion import better_of, correlation_length
from ._fit import Fit
from ._instability import Verdict, demand_for_instability, with_demanded_poles
from ._poles import STABLE_POLES, PermittedPoles, mirrored, unstable_poles
from ._regression import refit_inputs
from ._search import Search
from ._weights import allowing_for_flaws

_CLEAR_DEMAND = 30  # no search would bring this one below 1
_NEAR_MISS = 3  # times the misfit: a rival this close gets its search whatever the demand
_WORTH_A_RESTART = 0.5  # a demand
SPARE_STATES = 6  # for a stable rival; with many more it could imitate any unstable plant
_SKEWED = 100  # norm of A over its largest pole
_AS_GOOD = 1.5  # times the misfit


def stabilised(fit: Fit, search: Search, *, regardless: bool) -> Verdict:
    """Mirror the unstable poles that the data do not demand, or all of them `regardless`."""
    if not len(unstable_poles(fit)):
        return Verdict(fit, demand=0.0)
    judged = fit if fit.is_exact else search.refiner.polish(allowing_for_flaws(fit), steps=2)
    if regardless:
        rivals = _rivals(search, judged, STABLE_POLES)
        demand = min(demand_for_instability(judged, rival) for rival in rivals)
        return Verdict(reduce(better_of, rivals).on(fit.samples), demand)
    kept, demand = with_demanded_poles(judged, partial(_rivals, search))
    # The polish alone may have moved a pole across, which then was never judged.
    all_demanded = kept is judged and len(unstable_poles(kept)) >= len(unstable_poles(fit))
    return Verdict(fit if all_demanded else kept.on(fit.samples), demand)


def _rivals(search: Search, fit: Fit, permitted: PermittedPoles) -> list[Fit]:
    """Mirror poles, and search on from there and from nothing, lest a poor start decide."""
    search = search.permitting(permitted).up_to(fit.order + SPARE_STATES)
    start = search.refiner.stabilised(fit)
    hopeless = start.misfit > _NEAR_MISS * fit.misfit
    if hopeless and demand_for_instability(fit, start) > _CLEAR_DEMAND:
        return [start]
    searched = search.run(search.refiner.polish(start), patience=1)
    lost = demand_for_instability(fit, searched) > _WORTH_A_RESTART
    if lost or correlation_length(searched) > 1:
        return [start, searched, search.run(_modes.without_states(fit))]
    return [start, searched]


def well_conditioned(fit: Fit, *, stable: bool) -> Fit:
    """Return the fit in coordinates where round-off cannot make a stable pole diverge."""
    if fit.order and np.linalg.norm(fit.model.A, 2) > _SKEWED * fit.fastest_pole:
        even = refit_inputs(fit.using(_modes.normalised(fit.model, fit.samples)))
        if even.misfit < _AS_GOOD * fit.misfit:
            fit = even
    if stable and (fit.samples.growth(fit.model.poles) > 0).any():
        return refit_inputs(mirrored(fit, STABLE_POLES.near))
    return fit


def fits_with_phase_reversed(fit: Fit, search: Search, *, poor: bool) -> bool:
    """Tell whether an unstable or `poor` fit has a stable match in the conjugate data.

    Reversing the phase mirrors every pole, so this is tried only where many are unstable.
    """
    samples = fit.samples
    unstable = np.count_nonzero(samples.growth(fit.model.poles) > 0)
    mostly_unstable = len(unstable_poles(fit)) > 0 and 3 * unstable >= fit.order
    if not samples.is_frf or not (poor or mostly_unstable):
        return False
    if samples.sampled and mostly_unstable and not fit.model.D.any():
        return False  # its conjugate would have no feedthrough only by coincidence
    conjugate = replace(
        fit,
        samples=replace(samples, outputs=samples.outputs.conj()),
        feedthrough=np.ones_like(fit.feedthrough),
        delay=np.zeros((len(fit.delay), 1)),
        delay_patterns=np.zeros((0, len(fit.delay), 1)),
    )
    order = fit.order + (2 if mostly_unstable else SPARE_STATES)
    rival = search.permitting(STABLE_POLES).up_to(order).run(_modes.without_states(conjugate))
    if mostly_unstable:
        as_good = rival.misfit < _AS_GOOD * fit.misfit
        return as_good or demand_for_instability(fit, rival) < 1
    return _NEAR_MISS * rival.misfit < fit.misfit
