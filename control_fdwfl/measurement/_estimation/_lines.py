"""Tell the excited lines from noise and distortion."""

import numpy as np

from ..._checks import Array
from ...exceptions import InputError, warn
from ._noise import moving_mean
from ._records import Records
from ._steady import SteadyState

_ROUNDING = 1e-9  # relative to the strongest line
_CLEAR = 4  # a line must be this many times its noise
_GAP = 3  # excited lines stand at least this far above distortion


def excited_lines(states: list[SteadyState], records: Records) -> Array:
    """Return the lines above DC at which the experiments excite every input direction."""
    rows, m = records.excitation, records.ninputs
    means = np.array([state.spectra[:, rows, 1:].mean(axis=0) for state in states]).T
    strength = np.linalg.norm(means, axis=(1, 2))
    noise = _noise_level(states, rows)
    floor = _ROUNDING * strength.max()
    if noise is None:
        excited = strength > max(widest_gap(strength)[0], floor)
        noise = np.full(len(strength), 0 if excited.all() else np.median(strength[~excited]))
    else:
        excited = strength > np.maximum(_CLEAR * noise, floor)
        if excited.any():
            # An actuator's distortion repeats too, and so stands clear of the noise.
            bottom = max(np.median(noise), floor)
            excited &= strength > widest_gap(np.r_[strength, 0].clip(bottom), tail=1)[0]
    if not excited.any():
        raise InputError(
            f"no line of the {records.source} stands clear of its noise; check the period, or pass "
            "method='local' if the excitation is not periodic"
        )

    values = np.linalg.svd(means[excited], compute_uv=False)
    limit = np.maximum(_CLEAR * noise[excited] / m, 1e-7 * values[:, 0])
    rank = (values > limit[:, None]).sum(axis=1)
    spanned = rank >= m
    if spanned.mean() < 0.1:
        raise InputError(
            f"the experiments do not span the inputs: {len(states)} periodic experiment(s) excite "
            f"{int(np.median(rank))} of {m} input directions at a line; run {m} independent "
            "experiments on the same lines, as multisine designs them, or pass method='local' "
            "if the inputs have independent random phases"
        )
    # A line that barely cleared the noise is no loss worth a warning.
    lost = ~spanned & (strength[excited] > 0.5 * np.median(strength[excited][spanned]))
    if lost.mean() > 0.05:
        warn(
            f"the experiments do not span the inputs at {(~spanned).sum()} of {len(spanned)} "
            "excited lines, which are left out; excite every input on the same lines"
        )
    return 1 + np.flatnonzero(excited)[spanned]


def widest_gap(strength: Array, tail: int = 5) -> tuple[float, float]:
    """Return the level just below the clearest gap between strong and weak lines, and its ratio.

    Without a gap the level is 0. A gap counts less with fewer than `tail` lines below it,
    since the weakest few of many noise lines lie far apart by chance.
    """
    ranked = np.sort(strength)[::-1].clip(_ROUNDING * strength.max() + np.finfo(float).tiny)
    ratios = ranked[:-1] / ranked[1:]
    above = np.arange(1, len(ranked))
    # So do the first few lines of a falling spectrum.
    clear = ratios >= np.where(above < 4, 10, _GAP)
    if not clear.any():
        return 0.0, 1.0
    best = np.argmax(clear * np.log(ratios) * np.minimum(above[::-1], tail))
    return float(ranked[best + 1]), float(ratios[best])


def _noise_level(states: list[SteadyState], rows: slice) -> Array | None:
    """Return the size that noise alone gives a line, over all channels and experiments."""
    repeated = [state for state in states if state.count > 1]
    if not repeated:
        return None
    power = np.mean(
        [state.spectra[:, rows, 1:].var(axis=0, ddof=1).sum(axis=0) for state in repeated], axis=0
    )
    freedom = sum(state.count - 1 for state in repeated)
    power = np.maximum(power, moving_mean(power, 24 // freedom)[0])
    return np.sqrt(power * sum(1 / state.count for state in states))
