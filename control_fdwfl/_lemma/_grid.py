"""Frequencies of sampled data, freed from the rounding that printing gave them."""

import numpy as np

from .._checks import Array
from ..exceptions import InputError

# Instruments and the Universal File Format print six digits, which is this relative error at most.
_PRINTED_DIGITS = 6
_PRINT_ERROR = 5e-6
# A number this short was chosen by somebody, not rounded, and is taken at its word.
_CHOSEN_DIGITS = 4
_ROUND_OFF = 1e-10


def per_sample(omega: Array, dt: float, *, has_real_values: Array) -> Array:
    """Return frequencies in rad/sample, with printed DFT lines and Nyquist made exact again.

    `has_real_values` tells at which frequencies the data are real, as they are at Nyquist.
    """
    angles = omega * dt
    # The sample time may have been printed too.
    slack = 2 * _PRINT_ERROR
    if angles.max() > np.pi * (1 + slack):
        raise InputError(
            f"the data reach {omega.max():.6g} rad/s, beyond the Nyquist frequency of "
            f"{np.pi / dt:.6g} rad/s for dt={dt:g}. Check dt, and that omega is in rad/s "
            "(2π times Hz, applied once), or leave out the frequencies beyond it"
        )
    lines = _dft_lines(angles)
    if lines is not None and (_was_printed(omega) or _was_printed(omega / (2 * np.pi))):
        angles = lines
    # Complex values just below Nyquist really were taken there.
    nyquist_from = np.pi * (1 - np.where(has_real_values, slack, 1e-12))
    return np.where(angles > nyquist_from, np.pi, angles)


def _dft_lines(angles: Array) -> Array | None:
    """Return the lines ``2πk/N`` that these frequencies are within a printing error of, if any."""
    distinct = np.unique(angles)
    if len(distinct) < 3:
        return None
    # One step between printed frequencies has few digits; the whole span has them all.
    steps = np.diff(distinct)
    spacing = steps.sum() / np.rint(steps / np.median(steps)).sum()
    length = np.rint(2 * np.pi / spacing)
    lines = 2 * np.pi * np.rint(angles * length / (2 * np.pi)) / length
    return lines if (np.abs(lines - angles) <= _PRINT_ERROR * angles).all() else None


def _was_printed(frequencies: Array) -> bool:
    """Tell whether an even grid's spacing, or else each frequency, is a rounded decimal."""
    distinct = np.unique(frequencies)
    steps = np.diff(distinct)
    is_even = np.ptp(steps) <= _ROUND_OFF * distinct[-1]
    numbers = steps.mean(keepdims=True) if is_even else distinct[distinct > 0]
    return _fits_in(numbers, _PRINTED_DIGITS) and not _fits_in(numbers, _CHOSEN_DIGITS)


def _fits_in(numbers: Array, digits: int) -> bool:
    scaled = numbers / 10 ** (np.floor(np.log10(numbers)) + 1 - digits)
    return bool((np.abs(scaled - np.rint(scaled)) <= _ROUND_OFF * scaled).all())
