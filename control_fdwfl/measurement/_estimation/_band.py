"""Tell the excited bins of a record that is not periodic from those with noise on the input."""

import numpy as np
from scipy import ndimage

from ..._checks import Array
from ._bins import BinFits

# Levels of the excitation, relative to the strongest.
_STRONG = 2 / 3  # a bin above this counts, whatever its neighbours are
_WEAK = 1 / 3  # a band below this may be noise; that of white noise stays above it
_FAINT = 0.1  # the same for a single bin, whose level scatters more
_NEGLIGIBLE = 1e-4
_ROUNDING = 1e-7  # relative to the spectrum's peak

_FLOOR_QUANTILE = 0.9  # of the unanswered bins; high, as distortion peaks next to the band
_ABOVE_FLOOR = 5  # noise on the input then pulls the response down by 4 %, less than it scatters

# Ratios of an effect's power to its variance. Noise alone gives about 1.
_ANSWERED = 4
_SEEN = 16  # at a single bin
_PRECISE = 100
_NEIGHBOURS = 3  # independent estimates to each side, by which a bin is judged


def excited_bins(fits: BinFits, peak: float) -> Array:
    """Return which bins to keep. `peak` is the largest value in the excitation's spectrum.

    Outside the excited band the measured input is noise or distortion that the plant never saw,
    and the estimate is confidently zero. So a weak bin counts only where the outputs answer it.
    """
    level, clarity = fits.level, fits.clarity
    # Every input must show in some output.
    significance = (np.abs(fits.response) ** 2 / fits.variance).max(axis=1).min(axis=1)
    width = 2 * int(_NEIGHBOURS * fits.spacing.min()) + 1

    def around(values: Array) -> Array:
        # Judging a bin by its own error would keep those that err upwards.
        return ndimage.median_filter(values, width, mode="mirror")

    band = around(level)
    top = max(band.max(), level.max() / 2)  # the median misses a narrow band
    weak, faint = band <= _WEAK * top, level <= _FAINT * top
    strong = ~(weak | faint) | (level > _STRONG * top)

    typical = around(significance)
    answered = typical > _ANSWERED
    idle = weak & ~answered
    floor = np.quantile(level[idle], _FLOOR_QUANTILE) if idle.any() else 0.0
    # A lone faint bin that is precise is more likely hum on both channels than a line.
    precise = (significance > _PRECISE) & (~faint | (typical > _PRECISE))
    trusted = (precise | (answered & (level > _ABOVE_FLOOR * floor))) & (level > _NEGLIGIBLE * top)

    # Where only fed-back noise moves the inputs, the estimate is the inverse of the controller.
    driven = (clarity > _PRECISE) | ((clarity > 0) & (around(clarity) > _ANSWERED))
    excited = (strong | trusted) & driven & (level > _ROUNDING * peak)
    return excited & _is_informative(fits, excited)


def _is_informative(fits: BinFits, excited: Array) -> Array:
    """Mark all but the bins that are unknown to within the largest precise response."""
    power = (np.abs(fits.response) ** 2).sum(axis=(1, 2))
    variance = fits.variance.sum(axis=(1, 2))
    precise = power[excited & (power > _PRECISE * variance)]
    largest = precise.max() if len(precise) else np.inf
    return (variance < largest) | (power > _SEEN * variance)
