"""Records with too few periods to compare them with each other."""

import numpy as np

from ..._checks import Array
from ...exceptions import InputError
from ._lines import widest_gap
from ._local import estimate_local
from ._periodic import Estimate
from ._records import Records
from ._steady import SteadyState, smoothness


def is_one_period(records: Records) -> bool:
    """Tell whether the excitation was made for this length: flat, or free of leakage."""
    if len({signal.shape[1] for signal in records.signals}) > 1:
        return False
    spectra = np.fft.rfft([signal[records.excitation] for signal in records.signals])
    strength = np.linalg.norm(spectra, axis=(0, 1))[1:]
    if not strength.any():
        return False
    level, ratio = widest_gap(strength)
    if ratio > 10 and (strength <= level).sum() >= 3:
        return True
    inner = strength[:-1]  # Nyquist has a scale of its own
    return len(inner) > 2 and bool(np.ptp(inner) < 0.2 * inner.max())


def shows_transient(
    states: list[SteadyState], records: Records, lines: Array, estimate: Estimate
) -> bool:
    """Look for a transient, which unlike noise is smooth from bin to bin."""
    for state in states:
        if state.checked:
            continue
        outputs = state.spectra[:, records.outputs].mean(axis=0)
        empty = np.delete(outputs, np.r_[0, lines], axis=1)
        if empty.shape[1] >= 16:
            smooth = smoothness(empty) > max(3.5 / np.sqrt(empty.shape[1]), 0.6)
            loud = np.abs(empty).max(axis=1) > 1e-4 * np.abs(outputs[:, lines]).max(axis=1)
            if (smooth & loud).any():
                return True
    # Among excited bins, it shows as a local fit that is far tighter than the plain quotient.
    period = round(lines[-1] / estimate.cycles[-1])
    try:
        local = estimate_local(records.having([x[:, -period:] for x in records.signals]))
    except InputError:
        return False
    _, here, there = np.intersect1d(estimate.cycles, local.cycles, return_indices=True)
    if len(here) < 16 or local.variance is None:
        return False
    gap = np.abs(estimate.response[here] - local.response[there]) ** 2
    rounding = 1e-12 * np.abs(local.response[there]) ** 2
    return bool(((gap > 50 * local.variance[there] + rounding).mean(axis=0) > 0.25).any())
