"""The local method, for records that are not periodic or not in steady state.

Over a finite record, Y = H U + T, where the transient T has the poles of H. Both are fitted as
rational functions of low degree over the few DFT bins around each frequency.
"""

import numpy as np

from ..._checks import Array
from ...exceptions import InputError
from ._band import excited_bins
from ._bins import BinFits, fit_all_bins
from ._records import Records
from ._response import Estimate
from ._windows import RecordSpectra

# Relative change of the response between independent bins. Less keeps more bins of a sharp mode,
# whose shared errors then earn spurious states.
_LARGEST_CHANGE = 1.0
_CERTAIN = 10  # standard deviations, below which a response's changes may be noise
_LEAST_INDEPENDENT = 16  # bins; fewer would not fix even a low order


def estimate_local(records: Records) -> Estimate:
    """Estimate the response at the excited DFT bins of the shortest record, without DC."""
    spectra = RecordSpectra(records)
    fits = fit_all_bins(spectra, records)
    peak = max(np.abs(spectrum[:, records.excitation]).max() for spectrum in spectra.spectra)
    excited = np.flatnonzero(excited_bins(fits, peak))
    if not len(excited):
        raise InputError(
            f"the experiments do not span the inputs: the channels of the {records.source} depend "
            "on each other, excite only isolated lines, or look like a transient (a step or a "
            "pulse); drive each input with its own noise, or use multisine. "
            "FreqBehavior.from_records takes steps and pulses"
        )
    fits, bins = fits.take(excited), 1 + excited
    return Estimate(
        cycles=bins / spectra.shortest,
        response=fits.response,
        variance=fits.variance,
        freedom=fits.freedom,
        independent=_independent(fits, bins),
    )


def _independent(fits: BinFits, bins: Array) -> Array:
    """Mark bins that lie so far apart that they hardly share their errors.

    A fit to all bins would take the smooth errors for dynamics.
    """
    size = np.maximum(np.abs(fits.response), _CERTAIN * np.sqrt(fits.variance))
    change = (np.abs(np.diff(fits.response, axis=0)) / size[1:]).max(axis=(1, 2))
    progress = np.maximum(np.diff(bins) / fits.spacing[1:], change / _LARGEST_CHANGE).clip(max=1)
    progress *= max(_LEAST_INDEPENDENT / max(progress.sum(), 1), 1)
    return np.r_[True, np.diff(np.floor(np.r_[0, progress].cumsum())) > 0]
