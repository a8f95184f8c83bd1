"""Cut a periodic record down to its steady state."""

from dataclasses import dataclass

import numpy as np

from .._checks import Array

_ROUNDING = 1e-14  # relative to a channel's largest sample
_MATERIAL = 1e-3  # a leftover transient below this share of the signal is left to the variance


@dataclass(frozen=True)
class SteadyState:
    """The whole periods of one experiment that are free of transient and drift."""

    spectra: Array  # periods × channels × lines
    drifts: bool
    checked: bool  # whether there was more than one period to compare
    leftover: float  # size of a transient that outlasts the record, relative to the signal

    @property
    def count(self) -> int:
        return len(self.spectra)


def steady_state(signal: Array, period: int) -> SteadyState:
    """Drop the leading periods that differ from the later ones, remove drift, and transform."""
    length = signal.shape[1]
    count, leftover, drifts = length // period, 0.0, False
    checked = count > 1 or length - period >= max(period // 8, 8)
    slope = np.zeros((len(signal), 1))
    if checked:
        # What is periodic cancels here. Noise, the transient and a constant for drift remain.
        change = signal[:, period:] - signal[:, :-period]
        floor = (_ROUNDING * np.abs(signal[:, -period:]).max(axis=1)) ** 2
        start = _settling_time(change, floor, period, 4)
        if length - start < 2 * period:  # giving up the variance takes firmer evidence
            start = min(_settling_time(change, floor, period, 25), length - 2 * period + 1)
        count = (length - max(start, 0)) // period
        if count > 1:
            change = change[:, -(count - 1) * period :]
        else:
            change = change[:, -max(min(change.shape[1], period) // 2, 1) :]
        step = change.mean(axis=1)
        slope = step[:, None] / period
        drifts = bool((step**2 > 25 * change.var(axis=1) / period + floor).any())
        leftover = _leftover(change, signal[:, -period:], period)
    # The last periods are the most settled, so a part period comes off the front.
    size = count * period
    kept = signal[:, -size:] - slope * (np.arange(size) - (size - 1) / 2)
    spectra = np.fft.rfft(kept.reshape(len(signal), count, period)) / period
    return SteadyState(spectra.swapaxes(0, 1), drifts, checked, leftover)


def _settling_time(change: Array, floor: Array, period: int, factor: float) -> int:
    """Return the sample from which `change` stays within `factor` of its final power."""
    length = change.shape[1]
    block = max(min(period, length // 4), min(32, length // 2), 1)
    count = length // block
    skipped = length - count * block
    drift = change[:, -max(length // 4, 1) :].mean(axis=1)
    blocks = change[:, skipped:].reshape(len(change), count, block) - drift[:, None, None]
    power = np.einsum("cbt,cbt->cb", blocks, blocks) / block
    final = np.median(power[:, -max(count // 4, 1) :], axis=1) + floor
    loud = (power > factor * final[:, None]).any(axis=0)
    if skipped and not loud[0]:
        head = ((change[:, :block] - drift[:, None]) ** 2).mean(axis=1)
        return skipped if (head > factor * final).any() else 0
    # Noise-free data settle for ever; follow them for as long as the power keeps falling.
    first = int(np.argmin(loud))
    if first and (power[:, first] > factor * (power[:, -1] + floor)).any():
        falling = (np.diff(power[:, first:], axis=1) < 0).all(axis=1)
        if (falling & (power[:, first] > factor * (power[:, -1] + floor))).any():
            first = count - 1
    return skipped + first * block if first else 0


def _leftover(change: Array, last: Array, period: int) -> float:
    """Return the relative size of `change` if it is a transient rather than noise, else 0."""
    change = change - change.mean(axis=1, keepdims=True)
    length = change.shape[1]
    if length < 8:
        return 0.0
    spread = np.maximum(last.std(axis=1), np.finfo(float).eps)
    size = change[:, -period:].std(axis=1) / spread
    # Noise keeps its level and is rough, in time or from one period to the next.
    third = length // 3
    suspect = change[:, :third].var(axis=1) > (10 + 400 / third) * change[:, -third:].var(axis=1)
    if length >= period + 32:
        early, late = change[:, :-period], change[:, period:]
        energy = np.einsum("ct,ct->c", early, early) * np.einsum("ct,ct->c", late, late)
        slow = np.einsum("ct,ct->c", early, late) > 0.8 * np.sqrt(energy)
        size = np.where(slow, size * length / period, size)  # it adds up over the periods
        suspect |= slow
    worst = float(np.max(size * suspect))
    return worst if worst > _MATERIAL else 0.0
