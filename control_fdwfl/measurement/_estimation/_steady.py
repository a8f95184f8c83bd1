"""Cut a periodic record down to its steady state."""

from dataclasses import dataclass

import numpy as np

from ..._checks import Array

_ROUNDING = 1e-14  # relative to a channel's largest sample
_MATERIAL = 1e-3  # a leftover transient below this share of the signal is left to the variance


@dataclass(frozen=True)
class SteadyState:
    """The whole periods of one experiment that are free of transient and drift."""

    spectra: Array  # periods × channels × lines
    drifts: bool
    checked: bool  # whether comparing periods could rule out a transient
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
        start = _settling_time(change, floor, period)
        if length - start < 2 * period and not _starts_loud(change[:, -period:], floor):
            start = max(length - 2 * period, 0)  # two periods are needed for a variance
        count = max((length - start) // period, 1)
        span = (count - 1) * period if count > 1 else max(min(length - period, period) // 2, 1)
        tail = change[:, -span:]
        step = tail.mean(axis=1)
        slope = step[:, None] / period
        drifts = bool((step**2 > 25 * tail.var(axis=1) / period + floor).any())

        spread = np.maximum(signal[:, -period:].std(axis=1), np.finfo(float).eps)
        residue = tail[:, -period:].std(axis=1) / spread
        recent = change[:, -max(span, change.shape[1] // 2, 2 * period) :]
        leftover = float(np.max(residue * (_decays(tail) | _creeps(recent, period))))
        if count <= 2:  # too few to tell a slow transient from noise
            suspect = smoothness(np.fft.rfft(change[:, -period:])[:, 1:]) > 0.7
            checked = not (suspect & (residue > _MATERIAL / 10)).any()
    # The last periods are the most settled, so a part period comes off the front.
    periods = signal[:, -count * period :].reshape(len(signal), count, period)
    # Taken about the middle of each period, the ramp leaves the means and their scatter alone.
    ramp = slope[:, None] * (np.arange(period) - (period - 1) / 2)
    spectra = np.fft.rfft(periods - ramp, norm="forward").swapaxes(0, 1)
    return SteadyState(spectra, drifts, checked, leftover if leftover > _MATERIAL else 0.0)


def smoothness(spectra: Array) -> Array:
    """Per channel: near 1 if neighbouring bins agree in phase, as a transient's do; 0 for noise."""
    turns = np.cos(np.diff(np.angle(spectra), axis=1))
    return turns.sum(axis=1) / max(turns.shape[1], 1)


def _settling_time(change: Array, floor: Array, period: int) -> int:
    """Return the sample from which `change` stays near its final power."""
    length = change.shape[1]
    block = max(min(period, length // 4), min(32, length // 2), 1)
    count = length // block
    drift = change[:, -max(length // 4, 1) :].mean(axis=1)
    blocks = change[:, : count * block].reshape(len(change), count, block) - drift[:, None, None]
    power = np.einsum("cbt,cbt->cb", blocks, blocks) / block
    final = np.median(power[:, -max(count // 4, 1) :], axis=1) + floor
    first = int(np.argmin((power > 4 * final[:, None]).any(axis=0)))
    # Noise-free data settle for ever; follow them for as long as the power keeps falling.
    falling = (np.diff(power[:, first:], axis=1) < 0).all(axis=1)
    if first and (falling & (power[:, first] > 4 * (power[:, -1] + floor))).any():
        first = count - 1
    return first * block


def _starts_loud(change: Array, floor: Array) -> bool:
    """Tell whether the first half is louder than the second by more than noise could be."""
    half = change.shape[1] // 2
    if half < 4:
        return False
    halves = np.array([change[:, :half], change[:, -half:]])
    # The level of slow noise varies much by chance, that of its increments little.
    levels, increments = halves.var(axis=2), np.diff(halves).var(axis=2)
    loud = levels[0] > (30 + 200 / half) * levels[1] + floor
    return bool((loud | (increments[0] > (10 + 200 / half) * increments[1] + floor)).any())


def _decays(change: Array) -> Array:
    """Per channel: whether the level falls, which that of noise does not."""
    third = change.shape[1] // 3
    if third < 3:
        return np.zeros(len(change), bool)
    early, late = np.diff(change[:, :third]), np.diff(change[:, -third:])
    return early.var(axis=1) > (10 + 400 / third) * late.var(axis=1)


def _creeps(change: Array, period: int) -> Array:
    """Per channel: whether each period moves on in the direction of the last one.

    Noise steps back instead. Averaging does not remove such a transient, and the scatter between
    periods understates it.
    """
    pairs = change.shape[1] - period
    if pairs < max(period, 32):
        return np.zeros(len(change), bool)
    change = change - change.mean(axis=1, keepdims=True)
    early, late = change[:, :-period], change[:, period:]
    energy = np.einsum("ct,ct->c", early, early) * np.einsum("ct,ct->c", late, late)
    limit = 0.8 if pairs < 4 * period else 0.6
    return np.einsum("ct,ct->c", early, late) > limit * np.sqrt(energy)
