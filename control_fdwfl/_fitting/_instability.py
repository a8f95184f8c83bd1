"""Keep only the unstable poles that the data demand.

An instrument's flaws are not causal, so unstable states trace them far better than stable ones.
A better fit is therefore no evidence of instability unless it gains more than a flaw could give.
"""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np

from .._checks import Array
from ._criterion import LARGEST_FLAW, better_of, correlation_length, gain_beyond_flaws, score
from ._fit import Fit
from ._poles import PermittedPoles, mirrored, unstable_poles
from ._regression import refit_inputs

_MOST_UNSTABLE = 6  # a fit that needs more unstable modes than this is left as it is
_SIGNIFICANT = 30  # chi-square: odds of millions to one, since the search tries many poles
_BY_SCORE_ALONE = 2 * _SIGNIFICANT  # since a flaw may hide in the noise
# Unless the unstable fit is the simple explanation, a stable one must be worse by a clear factor.
_FACTOR = 4
_CLEARLY_OFF, _FACTOR_IF_CLEARLY_OFF = 0.08, 2.5  # a misfit that few instruments would cause
_TRACING_FACTOR = 5  # no flaw falls by so much for each unstable state that traces it
_FACTOR_FOR_ONE_MODE = 2  # flaws at the level of the noise have given up to 1.6
_BAND_EDGES = (0.3, 0.7)  # of its ends; poles outside these stand in for whatever lies beyond
_TOO_MUCH_FOR_A_FLAW = 8  # times the gain that chance could give
_UNDECIDED = 0.5  # a demand that gives the stable reading, with a warning
_FREE_STATES = 2  # that a stable fit may have more, before they count as an imitation


class Verdict(NamedTuple):
    """A fit with the unstable poles that are kept, and how strongly the data ask for any at all."""

    fit: Fit
    demand: float  # above 1, the data demand instability


Rivals = Callable[[Fit, PermittedPoles], list[Fit]]


def with_demanded_poles(fit: Fit, rivals_of: Rivals) -> Verdict:
    """Permit no unstable pole, then one more at a time, until the fit is as good as before.

    `rivals_of` returns fits of the same data that have only the poles permitted.
    """
    poles, for_any = unstable_poles(fit), 0.0
    for count in range(min(len(poles), _MOST_UNSTABLE)):
        if count == 1:
            poles = _by_need(fit, poles)
        rivals = rivals_of(fit, PermittedPoles(poles[:count]))
        demand = min(demand_for_instability(fit, rival) for rival in rivals)
        if count == 0:
            for_any = demand
        if demand < 1:
            rival = reduce(better_of, rivals)
            # What is left may have looked necessary only beside the poles that are now gone.
            return with_demanded_poles(rival, rivals_of) if count else Verdict(rival, for_any)
    return Verdict(fit, for_any)


def demand_for_instability(fit: Fit, rival: Fit) -> float:
    """Return how much worse a more stable rival is. Above 1, the data demand the instability."""
    samples, more_states = fit.samples, rival.order - fit.order
    if rival.is_exact and more_states <= _FREE_STATES:
        return 0.0
    if fit.is_exact or rival.misfit == np.inf:
        return np.inf
    # Enough stable states can imitate an unstable one on any grid, so they are not free.
    dear = more_states - np.clip(more_states, 0, _FREE_STATES)
    price = dear * sum(fit.model.D.shape) * np.log(samples.equations)
    gain = np.log(rival.misfit / fit.misfit) + price / (2 * samples.equations)
    length = correlation_length(fit)
    rates = samples.in_s_plane(_poles_at_stake(fit, rival))
    low, high = _BAND_EDGES[0] * samples.omega[0], _BAND_EDGES[1] * samples.omega[-1]
    at_the_edge = ((np.abs(rates) < low) | (np.abs(rates) > high)).all()
    clearly_off = rival.misfit > _CLEARLY_OFF and not at_the_edge
    factor = np.log(_FACTOR_IF_CLEARLY_OFF if clearly_off else _FACTOR)
    chance = _SIGNIFICANT / 2 * length**2 / samples.equations
    one_mode = len(rates) == 1 and more_states >= -_FREE_STATES and not at_the_edge
    simple = one_mode or (length == 1 and more_states > 0)
    traced = tracing_allowance(fit)
    if simple:
        significance = gain / max(min(chance, factor), traced)
    else:
        significance = max(gain - traced, 0) / (factor - traced)
    beyond_flaws = (gain_beyond_flaws(fit, rival, LARGEST_FLAW) + price) / (_SIGNIFICANT * length)
    if length == 1 and not at_the_edge:
        # A few states that leave nothing but white noise are dynamics, however weak.
        tracing = len(rates) + max(-more_states, 0)
        beyond_flaws = max(beyond_flaws, gain / (tracing * np.log(_TRACING_FACTOR)))
        if one_mode and gain > _TOO_MUCH_FOR_A_FLAW * chance:
            # One mode traces only a part of a flaw, and of one so clear the rest should show.
            beyond_flaws = max(beyond_flaws, _UNDECIDED, gain / np.log(_FACTOR_FOR_ONE_MODE))
        as_small = len(rates) == 1 and more_states >= 0 and rates.real[0] > samples.lowest
        if as_small and correlation_length(rival) == 1:
            beyond_flaws = max(beyond_flaws, (score(rival) - score(fit)) / _BY_SCORE_ALONE)
    return float(min(significance, beyond_flaws))


def _poles_at_stake(fit: Fit, rival: Fit) -> Array:
    """Return the fit's unstable poles that have no counterpart in the rival."""
    poles = unstable_poles(fit)
    for kept in unstable_poles(rival)[: len(poles) - 1]:
        poles = np.delete(poles, np.abs(poles - kept).argmin())
    return poles


def tracing_allowance(fit: Fit) -> float:
    """Return what a fit may gain in log misfit by tracing errors: the more states, the more."""
    none_up_to, most_from, most = 10, 27, 0.72
    return float(most * np.clip((fit.order - none_up_to) / (most_from - none_up_to), 0, 1) ** 2)


def _by_need(fit: Fit, poles: Array) -> Array:
    """Return the unstable poles, those first whose mirror image fits worst."""
    others = (np.delete(poles, k) for k in range(len(poles)))
    return poles[np.argsort([-refit_inputs(mirrored(fit, rest)).misfit for rest in others])]
