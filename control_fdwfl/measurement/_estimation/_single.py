"""Records with too few periods to compare them with each other."""

import numpy as np

from ..._checks import Array
from ...exceptions import InputError
from ._lines import ROUNDING
from ._local import estimate_local
from ._records import Records
from ._response import Estimate
from ._steady import SteadyState, smoothness

# Signs of an excitation that was made for the record's length.
_CLIFF = 10  # from the weakest excited line to the strongest empty one; leakage leaves no such gap
_LEAST_EMPTY = 3  # lines below the cliff, as one or two can be there by chance
_ISOLATED = 5  # times both neighbours: the frequency is within a sixth of a bin of the line
_FLAT = 0.2  # spread of a flat spectrum, relative to its top

# Signs of a transient.
_LEAST_BINS = 16  # to judge by
_SMOOTH = 0.6  # on the scale of `smoothness` ...
_BY_CHANCE = 3.5  # ... or this over the root of the number of bins, which noise does not reach
_AUDIBLE = 1e-4  # relative to the strongest line of the output
_DISAGREEMENT = 50  # squared gap over the local variance; the quotient's noise gives about 5
_WIDESPREAD = 0.25  # share of the lines that must disagree


def is_one_period(records: Records) -> bool:
    """Tell whether the excitation was made for this length: flat, or free of leakage."""
    if len({signal.shape[1] for signal in records.signals}) > 1:
        return False
    spectra = np.fft.rfft(records.excitations)
    strength = np.linalg.norm(spectra, axis=(0, 1))[1:]
    if not strength.any():
        return False
    ranked = np.sort(strength).clip(ROUNDING * strength.max())[_LEAST_EMPTY - 1 :]
    if (ranked[1:] > _CLIFF * ranked[:-1]).any():
        return True
    # Noise on the input fills the gap, but leaves sparse lines standing alone.
    beside = np.maximum(np.r_[strength[1:], 0], np.r_[np.inf, strength[:-1]])
    if np.sum(strength[strength > _ISOLATED * beside] ** 2) > np.sum(strength**2) / 2:
        return True
    inner = strength[:-1]  # Nyquist has a scale of its own
    return len(inner) > 2 and bool(np.ptp(inner) < _FLAT * inner.max())


def shows_transient(
    states: list[SteadyState], records: Records, estimate: Estimate, period: int
) -> bool:
    """Look for a transient that comparing periods could not rule out."""
    unchecked = [state for state in states if not state.checked]
    if not unchecked:
        return False
    lines = np.rint(estimate.cycles * period).astype(int)
    lines = lines[lines > 0]
    outputs = [state.spectra[:, records.outputs].mean(axis=0) for state in unchecked]
    if any(_fills_empty_lines(spectra, lines) for spectra in outputs):
        return True
    return _spoils_quotient(records.having([x[:, -period:] for x in records.signals]), estimate)


def _fills_empty_lines(outputs: Array, lines: Array) -> bool:
    """Between the excited lines a transient, unlike noise, is smooth from bin to bin."""
    empty = np.delete(outputs, np.r_[0, lines], axis=1)
    if empty.shape[1] < _LEAST_BINS:
        return False
    smooth = smoothness(empty) > max(_BY_CHANCE / np.sqrt(empty.shape[1]), _SMOOTH)
    audible = np.abs(empty).max(axis=1) > _AUDIBLE * np.abs(outputs[:, lines]).max(axis=1)
    return bool((smooth & audible).any())


def _spoils_quotient(last_period: Records, quotient: Estimate) -> bool:
    """Among excited lines, it shows as a local fit that is far tighter than the plain quotient."""
    try:
        local = estimate_local(last_period)
    except InputError:
        return False
    _, here, there = np.intersect1d(quotient.cycles, local.cycles, return_indices=True)
    if len(here) < _LEAST_BINS or local.variance is None:
        return False
    gap = np.abs(quotient.response[here] - local.response[there]) ** 2
    negligible = (_AUDIBLE * np.abs(local.response[there])) ** 2
    disagrees = gap > _DISAGREEMENT * local.variance[there] + negligible
    return bool((disagrees.mean(axis=0) > _WIDESPREAD).any())
