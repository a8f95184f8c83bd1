"""Find after how many samples an excitation repeats."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from ..._checks import Array
from ...exceptions import InputError

# A mismatch is the share of the power that does not repeat.
_EXACT = 1e-12  # this little is rounding
_CLOSE = 0.01  # this little proves a period, even in the second half of a record alone
_LOOSEST = 0.5
_UNRELATED = 0.9  # a period lies beyond a lag with this much: smooth signals match at short ones

# Ratios of mismatches.
_ALIKE = 1.5  # noise can make this much of a difference
_CLEARLY = 4
_FIRMER = 10  # allowed to a lag that the record holds twice, against one that it holds once

_FIRST_WINDOW = 4096  # samples at the end of a long record, where the search starts
_LEAST_OVERLAP = 1 / 6  # share of the record that must repeat ...
_LEAST_SAMPLES = 4  # ... and at least this many samples
_LEAST_POWER = 0.2  # of the mean, in the overlap: silence resembles silence
_BY_CHANCE = -60  # twice the log of the chance that unrelated samples match so well
_MOST_DIVISORS = 20  # of the best lag, that are tried as the period


class _Match(NamedTuple):
    period: int
    mismatch: float


def find_period(signals: list[Array]) -> int | None:
    """Return the shortest period common to all records, or None if they do not repeat."""
    longest = max(signal.shape[1] for signal in signals)
    late = [signal[:, signal.shape[1] // 2 :] for signal in signals]
    # The end of a long record is enough, and keeps the cost in proportion to the length.
    window = _FIRST_WINDOW
    while window < longest // 2:
        match = _search([signal[:, -window:] for signal in signals])
        if match and match.period <= window // 4:
            far = max(longest // 4 // match.period, 1) * match.period
            worst = max(_mismatch(late, match.period), _mismatch(late, far))
            if worst <= 2 * match.mismatch + _EXACT:
                return match.period
        window *= 4
    match = _search(signals)
    if match is None or match.mismatch > _EXACT:  # a transient may blur the start
        later = _search(late)
        if later and later.mismatch < (match.mismatch / _CLEARLY if match else _CLOSE):
            return later.period
    return match.period if match else None


def check_period(signals: list[Array], period: int, name: str) -> None:
    """Refuse a period that the records contradict."""
    found = find_period(signals) if _mismatch(signals, period) > _EXACT else None
    if found is None or period % found == 0:
        return
    # Being a sample off shows best after many periods.
    most = max(min(signal.shape[1] for signal in signals) // (2 * max(period, found)), 1)
    for count in 1, most:
        if _mismatch(signals, count * period) > _ALIKE * _mismatch(signals, count * found):
            raise InputError(
                f"period is {period}, but the samples of {name} repeat every {found}; "
                f"pass period={found} or leave it out"
            )


def _mismatch(signals: list[Array], lag: int) -> float:
    """Return the share of the power that does not repeat after `lag` samples."""
    change = power = 0.0
    for signal in signals:
        if signal.shape[1] > lag:
            early, late = signal[:, :-lag], signal[:, lag:]
            change += (late - early).var(axis=1).sum() * late.shape[1]
            power += 2 * signal.var(axis=1).sum() * late.shape[1]
    return change / power if power else 0.0


def _search(signals: list[Array]) -> _Match | None:
    """Find the period from the mismatch at every lag."""
    lengths = [signal.shape[1] for signal in signals]
    longest = max(lengths)
    size = min(longest - max(int(_LEAST_OVERLAP * longest), _LEAST_SAMPLES), min(lengths)) + 1
    if size < 3:
        return None
    change, power, overlap = np.sum([_lagged_sums(signal, size) for signal in signals], axis=0)
    if power[0] <= 0:
        return None
    mismatch = np.clip(change / np.maximum(power, _EXACT * power[0]), _EXACT / 10, 2)
    valid = _could_be_period(mismatch, power, overlap)
    if not valid.any():
        return None
    ranked = np.where(valid, mismatch, np.inf)
    best, held_twice = int(ranked.argmin()), int(ranked[: longest // 2 + 1].argmin())
    if ranked[held_twice] < _FIRMER * ranked[best]:
        best = held_twice

    # The best lag is some multiple of the period, give or take a sample under noise.
    divisors = np.unique(np.rint(best / np.arange(1, best // 2 + 1)).astype(int))
    divisors = divisors[ranked[divisors] < _CLEARLY * mismatch[best] + _EXACT][:_MOST_DIVISORS]
    lags = np.unique(np.add.outer(np.r_[divisors, best], [-1, 0, 1]).clip(2, size - 1))
    lags = lags[valid[lags]]
    # Judge each by all its multiples. Take the shortest good one, or a better one right beside it.
    scores = np.array([change[lag::lag].sum() / power[lag::lag].sum() for lag in lags]).clip(0)
    good = scores <= _ALIKE * scores.min() + _EXACT
    choice = np.where(good & (lags <= lags[good][0] + 2), scores, np.inf).argmin()
    return _Match(int(lags[choice]), float(scores[choice])) if scores[choice] < _LOOSEST else None


def _could_be_period(mismatch: Array, power: Array, overlap: Array) -> Array:
    """Mark the lags whose match is not due to smoothness, silence or chance."""
    is_beyond_smoothness = np.maximum.accumulate(mismatch) > _UNRELATED
    is_loud = power > _LEAST_POWER * power[0] * overlap / overlap[0]
    # Few independent samples can match by chance, so they must match more closely.
    correlation_time = 2 * np.cumsum((1 - mismatch) ** 2)[np.arange(len(mismatch)) // 4] - 1
    capped = np.minimum(mismatch, 1)
    chance = overlap / correlation_time * np.log(capped * (2 - capped))
    return is_beyond_smoothness & is_loud & (mismatch < _LOOSEST) & (chance < _BY_CHANCE)


def _lagged_sums(signal: Array, size: int) -> Array:
    """Per lag: the energy of x[t + lag] - x[t], that of its two terms, and their length.

    Each is taken about its own mean, so offsets and drift do not count as change.
    """
    length = signal.shape[1]
    x = signal - signal.mean(axis=1, keepdims=True)
    padded = fft.next_fast_len(length + size, real=True)
    products = fft.irfft((np.abs(fft.rfft(x, padded)) ** 2).sum(axis=0), padded)[:size]
    lags = np.arange(size)
    overlap = length - lags
    sums = np.pad(np.cumsum(x, axis=1), ((0, 0), (1, 0)))
    squares = np.r_[0, np.cumsum((x**2).sum(axis=0))]
    early, late = sums[:, overlap], sums[:, -1:] - sums[:, lags]
    energy = squares[overlap] + squares[-1] - squares[lags]
    count = np.maximum(overlap, 1)
    change = energy - 2 * products - ((late - early) ** 2).sum(axis=0) / count
    return np.array([change, energy - (early**2 + late**2).sum(axis=0) / count, overlap])
