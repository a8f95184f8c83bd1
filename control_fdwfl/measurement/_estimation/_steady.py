"""Cut a periodic record down to its steady state.

All of it works on the change from one period to the next. What is periodic cancels there, and
noise, the transient and a constant for drift remain.
"""

from dataclasses import dataclass

import numpy as np

from ..._checks import Array

_ROUNDING = 1e-14  # relative to a channel's largest sample
_MATERIAL = 1e-3  # a leftover transient below this share of the signal is left to the variance
_SUSPECT = 1e-4  # a smooth change above this share of the signal needs a closer look
_SMOOTH = 0.7  # on the scale of `smoothness`
_LEAST_OVERLAP = 8  # samples, and one in so many of a period, that must repeat for a comparison
_LEAST_SAMPLES = 32  # behind a power or a correlation
_DRIFT = 5  # standard deviations of the mean change

# Ratios of powers that noise does not reach. Lower ones would give up steady periods.
_UNSETTLED = 4  # of a block to the last blocks
_LOUDER = 30  # of one part to another; the level of slow noise varies much by chance ...
_LOUDER_INCREMENTS = 10  # ... and that of its increments little
_FEW_SAMPLES = 200  # over the samples in a part, this is added to those two

# Correlations between successive changes that mean a transient. Noise gives -0.5.
_CREEP = 0.6
_CREEP_IN_FEW = 0.8
_FEW_PERIODS = 4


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

    @property
    def weighted_mean(self) -> Array:
        """The mean spectrum, channels × lines, scaled to have the noise of one period."""
        return self.spectra.mean(axis=0) * np.sqrt(self.count)


def steady_state(signal: Array, period: int) -> SteadyState:
    """Drop the leading periods that differ from the later ones, remove drift, and transform."""
    overlap = signal.shape[1] - period
    if overlap < min(max(period // _LEAST_OVERLAP, _LEAST_OVERLAP), period):
        spectra = _spectra(signal, period, count=1, drift=np.zeros(len(signal)))
        return SteadyState(spectra, drifts=False, checked=False, leftover=0.0)

    change = signal[:, period:] - signal[:, :-period]
    floor = (_ROUNDING * np.abs(signal[:, -period:]).max(axis=1)) ** 2
    count = _steady_periods(change, floor, period)
    span = (count - 1) * period if count > 1 else max(min(overlap, period) // 2, 1)
    tail = change[:, -span:]
    drift = tail.mean(axis=1)
    drifts = (drift**2 > _DRIFT**2 * tail.var(axis=1) / period + floor).any()

    spread = np.maximum(signal[:, -period:].std(axis=1), np.finfo(float).eps)
    residue = tail[:, -period:].std(axis=1) / spread
    recent = change[:, -max(span, overlap // 2, 2 * period) :]
    leftover = residue[_decays(tail) | _creeps(recent, period)].max(initial=0)
    checked = True
    if count <= 2:  # too few to tell a slow transient from noise
        is_smooth = smoothness(np.fft.rfft(change[:, -period:])[:, 1:]) > _SMOOTH
        checked = not (is_smooth & (residue > _SUSPECT)).any()
    return SteadyState(
        _spectra(signal, period, count=count, drift=drift),
        drifts=bool(drifts),
        checked=checked,
        leftover=float(leftover) if leftover > _MATERIAL else 0.0,
    )


def smoothness(spectra: Array) -> Array:
    """Per channel: near 1 if neighbouring bins agree in phase, as a transient's do; 0 for noise."""
    turns = np.cos(np.diff(np.angle(spectra), axis=1))
    return turns.sum(axis=1) / max(turns.shape[1], 1)


def _spectra(signal: Array, period: int, *, count: int, drift: Array) -> Array:
    """Transform the last periods, which are the most settled, less a drift per period."""
    periods = signal[:, -count * period :].reshape(len(signal), count, period)
    # Taken about the middle of each period, the ramp leaves the means and their scatter alone.
    ramp = drift[:, None, None] / period * (np.arange(period) - (period - 1) / 2)
    return np.fft.rfft(periods - ramp, norm="forward").swapaxes(0, 1)


def _steady_periods(change: Array, floor: Array, period: int) -> int:
    """Return how many periods to keep: two for a variance, unless the first clearly rings."""
    length = change.shape[1] + period
    count = (length - _settling_time(change, floor, period)) // period
    if count < 2 and not _starts_loud(change[:, -period:], floor):
        return min(length // period, 2)
    return max(count, 1)


def _settling_time(change: Array, floor: Array, period: int) -> int:
    """Return the sample from which `change` stays near its final power."""
    length = change.shape[1]
    block = max(min(period, length // 4), min(_LEAST_SAMPLES, length // 2), 1)
    count = length // block
    drift = change[:, -max(length // 4, 1) :].mean(axis=1)
    blocks = change[:, : count * block].reshape(len(change), count, block) - drift[:, None, None]
    power = np.einsum("cbt,cbt->cb", blocks, blocks) / block
    final = np.median(power[:, -max(count // 4, 1) :], axis=1) + floor
    first = int(np.argmin((power > _UNSETTLED * final[:, None]).any(axis=0)))
    # Noise-free data settle for ever; follow them for as long as the power keeps falling.
    falling = (np.diff(power[:, first:], axis=1) < 0).all(axis=1)
    if first and (falling & (power[:, first] > _UNSETTLED * (power[:, -1] + floor))).any():
        first = count - 1
    return first * block


def _starts_loud(change: Array, floor: Array) -> bool:
    """Tell whether the first half is louder than the second by more than noise could be."""
    half = change.shape[1] // 2
    if 2 * half < _LEAST_OVERLAP:
        return False
    halves = np.array([change[:, :half], change[:, -half:]])
    levels, increments = halves.var(axis=2), np.diff(halves).var(axis=2)
    chance = _FEW_SAMPLES / half
    loud = levels[0] > (_LOUDER + chance) * levels[1] + floor
    loud |= increments[0] > (_LOUDER_INCREMENTS + chance) * increments[1] + floor
    return bool(loud.any())


def _decays(change: Array) -> Array:
    """Per channel: whether the level falls, which that of noise does not."""
    third = change.shape[1] // 3
    if 3 * third < _LEAST_OVERLAP:
        return np.zeros(len(change), bool)
    early, late = np.diff(change[:, :third]), np.diff(change[:, -third:])
    # This one raises a warning, so it allows twice as much for chance.
    return early.var(axis=1) > (_LOUDER_INCREMENTS + 2 * _FEW_SAMPLES / third) * late.var(axis=1)


def _creeps(change: Array, period: int) -> Array:
    """Per channel: whether each period moves on in the direction of the last one.

    Noise steps back instead. Averaging does not remove such a transient, and the scatter between
    periods understates it.
    """
    pairs = change.shape[1] - period
    if pairs < max(period, _LEAST_SAMPLES):
        return np.zeros(len(change), bool)
    change = change - change.mean(axis=1, keepdims=True)
    early, late = change[:, :-period], change[:, period:]
    energy = np.einsum("ct,ct->c", early, early) * np.einsum("ct,ct->c", late, late)
    limit = _CREEP_IN_FEW if pairs < _FEW_PERIODS * period else _CREEP
    return np.einsum("ct,ct->c", early, late) > limit * np.sqrt(energy)
