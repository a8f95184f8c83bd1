"""Whether a measured loop gain includes the minus of the feedback.

Textbooks plot L, whose margins are read against -180 degrees. An analyser that injects into a
closed loop measures -L, whose margins are read against 0. Files do not say which they hold.
"""

import control as ct
import numpy as np

_POINTS = 12  # few, so that the slope between them averages the noise
# Of the way to the crossover, on a logarithmic axis. More would take in the lag of a dead time, and
# less only the lowest lines, which are noisy where the gain is high.
_LOWER_SHARE = 0.6
_STEEPEST = 3  # beside a resonance the slope is steeper than the phase accounts for


def agreement_with_textbooks(data: ct.FrequencyResponseData) -> float:
    """Return near 1 for L and near -1 for -L, if the open loop is stable; else it is unclear.

    Well below the crossover, where dead time and zeros on the right matter little, the phase
    of L is 90 degrees times the slope of its gain.
    """
    omega, gain = data.omega, data.frdata[0, 0]
    usable = np.flatnonzero((omega > 0) & np.isfinite(gain) & (gain != 0))
    usable = usable[np.unique(omega[usable], return_index=True)[1]]
    if len(usable) < 2:
        return 0.0
    place, gain = np.log(omega[usable]), gain[usable]
    above_one = place[1:][np.abs(gain[1:]) > 1]
    crossover = above_one[-1] if above_one.size else place[-1]
    grid = np.linspace(place[0], place[0] + _LOWER_SHARE * (crossover - place[0]), _POINTS)
    slope = np.gradient(np.interp(grid, place, np.log(np.abs(gain))), grid)
    expected = np.exp(0.5j * np.pi * np.clip(slope, -_STEEPEST, _STEEPEST))
    measured = np.interp(grid, place, gain / np.abs(gain))
    return float(np.mean((measured / expected).real))
