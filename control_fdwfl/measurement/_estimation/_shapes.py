"""Recognise steps, bursts and idle ends, which the spectra do not tell from a transient."""

import numpy as np

from ..._checks import Array
from ._records import Records

_STEP_SHARE = 0.9  # of the variance that two levels explain; for a period of a sine it is 0.81
_ONSET = 0.1  # of its range: the excitation has begun once it moves this far
_LEAST_REST = 8  # samples, to know the level and the noise at rest
_TAIL = 0.05  # share of the record that must be back at rest
_NOISE_MARGIN = 2  # times the rms at rest
_AT_REST = 1e-4  # of a channel's range, where there is no noise


def is_step_test(records: Records) -> bool:
    """Tell whether the excitation of every experiment changes its level only once."""
    return all(_is_step(excitation) for excitation in records.excitations)


def is_burst(records: Records) -> bool:
    """Tell whether every record starts and ends at rest, as after a hammer's blow.

    Such records have no transient.
    """
    return all(_returns_to_rest(signal, records.excitation) for signal in records.signals)


def without_idle_end(signal: Array, excitation: slice, period: int) -> Array:
    """Cut a periodic record where the generator stopped, if the recorder ran on."""
    moved = np.abs(signal[excitation] - signal[excitation, -1:]).max(axis=0) > _ONSET
    idle = int(moved[::-1].argmax())
    end = len(moved) - idle
    if idle < _LEAST_REST or end < 2 * period:
        return signal
    # A square wave or a repeated burst also ends quietly, but did so a period earlier too.
    earlier = moved[end - period : end - period + idle]
    return signal[:, :end] if earlier.sum() >= _LEAST_REST else signal


def _is_step(excitation: Array) -> bool:
    length = excitation.shape[1]
    centred = excitation - excitation.mean(axis=1, keepdims=True)
    before = np.arange(1, length)
    explained = np.cumsum(centred, axis=1)[:, :-1] ** 2 * length / (before * before[::-1])
    return bool(explained.max(axis=1).sum() > _STEP_SHARE * (centred**2).sum())


def _returns_to_rest(signal: Array, excitation: slice) -> bool:
    moved = np.abs(signal[excitation] - signal[excitation, :1]).max(axis=0) > _ONSET
    head = signal[:, : moved.argmax() * 3 // 4]  # the last quarter may hold the onset's foot
    if head.shape[1] < _LEAST_REST:
        return False
    tail = signal[:, -max(int(_TAIL * signal.shape[1]), _LEAST_REST) :]
    # From the increments, so that a slow movement does not pass for noise.
    noise = np.diff(head).std(axis=1) / np.sqrt(2)
    level = head.mean(axis=1, keepdims=True)
    unrest = np.sqrt([((part - level) ** 2).mean(axis=1) for part in (head, tail)])
    return bool((unrest <= _NOISE_MARGIN * noise + _AT_REST).all())
