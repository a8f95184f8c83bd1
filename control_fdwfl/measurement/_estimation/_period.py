"""Find after how many samples an excitation repeats."""

import numpy as np
from scipy import fft

from ..._checks import Array
from ...exceptions import InputError

_EXACT = 1e-12  # a mismatch this small is rounding
_LOOSEST = 0.5  # at this mismatch, half of the power does not repeat


def find_period(signals: list[Array]) -> int | None:
    """Return the shortest period common to all records, or None if they do not repeat."""
    longest = max(signal.shape[1] for signal in signals)
    late = [signal[:, signal.shape[1] // 2 :] for signal in signals]
    # The end of a long record is enough, and keeps the cost in proportion to the length.
    window = 4096
    while window < longest // 2:
        period, score = _search([signal[:, -window:] for signal in signals])
        if period and period <= window // 4:
            lag = max(longest // 4 // period, 1) * period
            if max(mismatch(late, period), mismatch(late, lag)) <= 2 * score + _EXACT:
                return period
        window *= 4
    period, score = _search(signals)
    if score > _EXACT:  # a transient may blur the start
        late_period, late_score = _search(late)
        if late_score < score / 4 and (period or late_score < 0.01):
            return late_period
    return period


def check_period(signals: list[Array], period: int, name: str) -> None:
    """Refuse a period that the records contradict."""
    given = mismatch(signals, period)
    found = find_period(signals) if given > _EXACT else None
    if found is None or period % found == 0:
        return
    # Being a sample off shows best after many periods.
    count = max(min(signal.shape[1] for signal in signals) // (2 * max(period, found)), 1)
    if any(mismatch(signals, k * period) > 1.5 * mismatch(signals, k * found) for k in (1, count)):
        raise InputError(
            f"period is {period}, but the samples of {name} repeat every {found}; "
            f"pass period={found} or leave it out"
        )


def mismatch(signals: list[Array], lag: int) -> float:
    """Return the share of the power that does not repeat after `lag` samples."""
    change = power = 0.0
    for signal in signals:
        if signal.shape[1] > lag:
            early, late = signal[:, :-lag], signal[:, lag:]
            change += (late - early).var(axis=1).sum() * late.shape[1]
            power += 2 * signal.var(axis=1).sum() * late.shape[1]
    return change / power if power else 0.0


def _search(signals: list[Array]) -> tuple[int | None, float]:
    """Return the period and its mismatch, from the mismatch at every lag."""
    lengths = [signal.shape[1] for signal in signals]
    size = min(max(lengths) - max(max(lengths) // 6, 4), min(lengths)) + 1
    if size < 3:
        return None, np.inf
    change, power, overlap = np.sum([_lagged_sums(signal, size) for signal in signals], axis=0)
    if power[0] <= 0:
        return None, np.inf
    misfit = np.clip(change / np.maximum(power, _EXACT * power[0]), _EXACT / 10, 2)
    # Any smooth signal resembles itself at short lags, and silence resembles silence.
    valid = np.maximum.accumulate(misfit) > 0.9
    valid &= power > 0.2 * power[0] * overlap / overlap[0]
    # Few independent samples can match by chance, so they must match more closely.
    memory = 2 * np.cumsum((1 - misfit) ** 2)[np.arange(size) // 4] - 1
    close = np.minimum(misfit, 1)
    valid &= (misfit < _LOOSEST) & (overlap / memory * np.log(close * (2 - close)) < -60)
    if not valid.any():
        return None, np.inf
    ranked = np.where(valid, misfit, np.inf)
    best, twice = int(ranked.argmin()), int(ranked[: max(lengths) // 2 + 1].argmin())
    if ranked[twice] < 10 * ranked[best]:  # a lag seen twice over is the firmer evidence
        best = twice

    # The best lag is some multiple of the period, give or take a sample under noise.
    parts = np.unique(np.rint(best / np.arange(1, best // 2 + 1)).astype(int))
    parts = parts[valid[parts] & (misfit[parts] < 4 * misfit[best] + _EXACT)][:20]
    lags = np.unique(np.add.outer(np.r_[parts, best], [-1, 0, 1]).clip(2, size - 1))
    lags = lags[valid[lags]]
    scores = np.array([change[lag::lag].sum() / power[lag::lag].sum() for lag in lags]).clip(0)
    good = lags[scores <= 1.5 * scores.min() + _EXACT]
    choice = np.where(np.isin(lags, good[good <= good[0] + 2]), scores, np.inf).argmin()
    if scores[choice] >= _LOOSEST:
        return None, np.inf
    return int(lags[choice]), float(scores[choice])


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
