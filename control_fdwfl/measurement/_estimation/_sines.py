"""The frequency response at a few sines whose periods are no whole number of samples."""

from typing import NamedTuple

import numpy as np

from ..._checks import Array
from ...exceptions import warn
from ._records import Records
from ._response import Estimate
from ._tones import LEAST_CYCLES, LEAST_SAMPLES, Tones, fit_sines

_SKIPPED = (0.25, 0.5, 0.75)  # shares of the record that may be given up to the transient
_GAIN = 3  # by which skipping more must lower the variance; less would follow its scatter
_SETTLED = 0.01  # change of the response from one half of the fitted part to the other ...
_BY_CHANCE = 50  # ... and its square over the variance, which is 4 on average
_ROUNDING = 1e-13


class _Quotient(NamedTuple):
    """The response at the tones that were meant: tones × outputs."""

    response: Array
    variance: Array
    background: Array  # the variance without the few bins that a transient fills
    freedom: Array  # per tone


def estimate_sines(records: Records, tones: list[Tones]) -> Estimate:
    """Fit the sines to every channel, in the part of each record that has settled."""
    quotients = [
        _settled_quotient(signal, own, records)
        for signal, own in zip(records.signals, tones, strict=True)
    ]
    cycles = np.concatenate([own.cycles[own.is_meant] for own in tones])
    rising = np.argsort(cycles)
    joined = _Quotient(*(np.concatenate(x)[rising] for x in zip(*quotients, strict=True)))
    return Estimate(
        cycles=cycles[rising],
        response=joined.response[..., None],
        variance=joined.variance[..., None],
        freedom=joined.freedom,
    )


def _settled_quotient(signal: Array, tones: Tones, records: Records) -> _Quotient:
    """Skip as much of the start as lowers the variance, and warn if that is not enough."""
    shortest = max(LEAST_CYCLES / np.diff(np.r_[0, tones.cycles, 0.5]).min(), LEAST_SAMPLES)
    part, best = signal, _quotient(signal, tones, records)
    for share in _SKIPPED:
        rest = signal[:, int(share * signal.shape[1]) :]
        if rest.shape[1] >= shortest:
            later = _quotient(rest, tones, records)
            if (best.variance / later.variance).mean(axis=0).max() > _GAIN:
                part, best = rest, later
    if part.shape[1] >= 2 * shortest:
        early, late = (_quotient(x, tones, records) for x in np.array_split(part, 2, axis=1))
        change = np.abs(late.response - early.response)
        is_certain = change**2 > _BY_CHANCE * best.background
        if (is_certain & (change > _SETTLED * np.abs(best.response).max(axis=0))).any():
            warn(
                "the records do not settle: the response to a sine still changes at the end; "
                "measure for longer"
            )
    return best


def _quotient(signal: Array, tones: Tones, records: Records) -> _Quotient:
    """Divide the phasors, and take the variance from the residual's spectrum beside each."""
    fit = fit_sines(signal, tones.cycles)
    phasors = fit.phasors[:, tones.is_meant]
    response = phasors[records.outputs] / phasors[records.inputs]
    beside = fit.beside(tones.cycles[tones.is_meant])
    error = beside[records.outputs] - response[..., None] * beside[records.inputs]
    power = (np.abs(error) ** 2 + _ROUNDING**2) / np.abs(phasors[records.inputs, :, None]) ** 2
    # Each tone has taken up one of the bins around it.
    bins = power.shape[2]
    apart = np.abs(tones.cycles[tones.is_meant, None] - tones.cycles) * signal.shape[1]
    freedom = np.maximum(bins - (apart < bins / 2).sum(axis=1), 1.0)
    return _Quotient(
        response.T,
        variance=(power.sum(axis=2) / freedom).T,
        background=np.median(power, axis=2).T / np.log(2),
        freedom=freedom,
    )
