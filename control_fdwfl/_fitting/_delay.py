"""Find dead time in the phase."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._checks import TINY, Array
from ._criterion import LARGEST_FLAW
from ._fit import Fit
from ._samples import Samples

# Dead times are measured by the phase that they turn at the top frequency, in radians.
_LEAST_TURN = 0.5  # less than this is left to the poles
_LEAST_TURN_SAMPLED = 8 * np.pi  # a few samples of dead time are cheap as states
_LEFT_TO_POLES = 3 * np.pi  # too little dead time is harmless, and too much is not causal
_FEWEST_LINES = 16
_FEWEST_TOP_LINES = 12
_TRIAL_STEP = 0.3  # radians between neighbouring lines, from one trial dead time to the next
_MOST_TRIALS = 1000
_AS_LIKELY = 0.02  # of trials whose agreement is this near the best, the shortest wins
_CHANCE_AGREEMENT = 3.2  # over the root of the count: what random phases reach in so many trials
_CONVINCING = (0.7, 0.97)  # bounds on the agreement that is asked for


class DelayGuess(NamedTuple):
    """One way to share out the dead time."""

    table: Array  # outputs × inputs
    patterns: Array  # the directions in which the table may move


def guess_delays(samples: Samples) -> list[DelayGuess]:
    """Return an FRF's dead time as common to all, by input, by output, or by entry."""
    omega, (p, m, count) = samples.omega, samples.outputs.shape
    if count < _FEWEST_LINES:
        return []
    turns = _group_delays(samples) * omega[-1]
    clear = np.isfinite(turns)
    if turns[clear].max(initial=0) < (_LEAST_TURN_SAMPLED if samples.sampled else _LEAST_TURN):
        return []
    turns = np.maximum(turns - (_LEFT_TO_POLES if samples.sampled else 0), 0)
    entries = np.eye(p * m).reshape(-1, p, m)
    table = entries.reshape(p, m, p, m)
    guesses: list[DelayGuess] = []
    left = np.inf
    for patterns in (entries.sum(axis=0)[None], table.sum(axis=0), table.sum(axis=1), entries):
        least = np.where(patterns > 0, turns, np.inf).min(axis=(1, 2))
        shared = np.tensordot(np.where(least < np.inf, least, 0), patterns, 1)
        rest = (turns - shared)[clear].max()
        if rest >= min(_LEFT_TO_POLES, left - _LEAST_TURN):
            continue
        left = rest
        if shared.max() >= _LEAST_TURN:
            if samples.sampled:
                return [DelayGuess(np.floor(shared / omega[-1]), patterns[:0])]
            guesses.append(DelayGuess(shared / omega[-1], patterns))
    return guesses


def without_slight_delay(fit: Fit) -> Fit:
    """Drop a dead time that is no more than a phase error: it would put D off by a whole sample."""
    slight = 0 < fit.delay.max() * fit.samples.omega[-1] < LARGEST_FLAW
    if fit.is_exact or not (slight and fit.model.D.any()):
        return fit
    return replace(fit, delay=np.zeros_like(fit.delay), delay_patterns=fit.delay_patterns[:0])


def _group_delays(samples: Samples) -> Array:
    """Return each entry's group delay over the top decade, or infinity if it has no clear one."""
    # Poles and zeros bend the phase near them, while dead time keeps turning it.
    omega = samples.omega
    first = np.clip(np.searchsorted(omega, omega[-1] / 10), 0, len(omega) - _FEWEST_TOP_LINES)
    gaps, upper = np.diff(omega[first:]), samples.outputs[..., first:]
    turns = upper[..., 1:] * upper[..., :-1].conj()
    turns = turns / (np.abs(turns) + TINY)
    # An uneven grid tells a dead time even where the phase wraps between neighbours.
    spacing = _TRIAL_STEP / np.quantile(gaps, 0.9)
    trials = np.arange(0, min(np.pi / np.diff(omega).min(), _MOST_TRIALS * spacing), spacing)
    agreement = (turns @ np.exp(1j * np.outer(gaps, trials))).real / len(gaps)
    near_best = agreement > agreement.max(axis=2, keepdims=True) - _AS_LIKELY
    delay = trials[near_best.argmax(axis=2)]
    for _ in range(2):
        slip = np.angle(turns * np.exp(1j * delay[..., None] * gaps))
        delay = delay - slip.sum(axis=2) / gaps.sum()
    convincing = np.clip(_CHANCE_AGREEMENT / np.sqrt(len(gaps)), *_CONVINCING)
    return np.where(agreement.max(axis=2) > convincing, delay, np.inf)
