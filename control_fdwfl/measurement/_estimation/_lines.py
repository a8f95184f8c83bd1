"""Tell the excited lines of a periodic record from noise and distortion."""

import numpy as np
from scipy import ndimage

from ..._checks import Array
from ...exceptions import InputError, warn
from ._noise import moving_mean
from ._records import Records
from ._steady import SteadyState

ROUNDING = 1e-9  # relative to the strongest line
_TINY = np.finfo(float).tiny
_CLEAR = 4  # times its noise; noise alone gets there once in ten million lines
_NOISE_RESIDUALS = 24  # to each side, behind the noise level of a line
_WEAK = 1 / 3  # of the strongest line; a floor or a harmonic lies below this ...
_STRONG = 2 / 3  # ... and the floor's highest line below this

# A gap in the ranked strengths parts the excitation from its distortion.
_GAP = 3
_FEW = 4  # lines; the first and last few lie far apart by chance or by design ...
_WIDE_GAP = 10  # ... so they need this much
_EVEN = 0.1  # neighbours of a designed spectrum differ by less, and those of distortion by 0.6

# Without a gap, a line has to stand out from those around it, or the outputs have to follow it.
_AROUND = 41  # lines; fewer follow a coloured floor better, and let more of it through
_ABOVE_QUARTILE = 7  # times the lower quartile, which is 3.8 times the rms of a floor
_QUARTILE_TO_RMS = 1.86
_SPARSE = 0.9  # share of the power in the lines that stand out, if only they were meant
_COHERENT = 0.6  # on the scale of `_coherence`, where noise gives 0.2

# Harmonics that only the input's sensor made leave the outputs at their noise.
_FAINT = 0.1  # of the strongest line
_ANSWERED = 2  # times the outputs' noise, in the median over ...
_NEIGHBOURS = 9  # ... this many lines
_ROUNDING_NOISE = 1e-16  # the signals are scaled to a range of 1

_DEPENDENT = 1e-7  # singular values below this share of the largest are rounding
_LEAST_SPANNED = 0.1  # share of the lines; with fewer the experiments are refused
_NOTABLE_LOSS = 0.05  # share of the lines whose loss is worth a warning


def excited_lines(states: list[SteadyState], records: Records) -> Array:
    """Return the lines above DC at which the experiments excite every input direction.

    There are none if nothing repeats with this period.
    """
    means = np.array([state.spectra[..., 1:].mean(axis=0) for state in states]).T
    excitation, outputs = means[:, records.excitation], means[:, records.outputs]
    strength = np.linalg.norm(excitation, axis=(1, 2))
    noise = _noise_level(states, records.excitation)
    excited = strength > ROUNDING * strength.max()
    if noise is not None:
        excited &= strength > _CLEAR * noise
    if not excited.any():
        return np.empty(0, int)

    # Distortion and quantisation repeat with the period, so they too stand clear of the noise.
    has_bottom = noise is not None or not excited.all()
    logs = _strongest_spectrum(excitation)
    excited[excited] = _above_distortion(strength[excited], logs[excited], has_bottom=has_bottom)
    excited &= ~_is_floor(strength, logs, outputs @ excitation.conj().swapaxes(1, 2))
    output_noise = _noise_level(states, records.outputs)
    if output_noise is not None:
        answer = np.linalg.norm(outputs, axis=(1, 2)) / (output_noise + _ROUNDING_NOISE)
        excited[excited] = _strong_or_answered(strength[excited], answer[excited])

    if noise is None:
        noise = np.full(len(strength), 0 if excited.all() else np.median(strength[~excited]))
    spanned = _spanned(excitation[excited], noise[excited], records.ninputs)
    return 1 + np.flatnonzero(excited)[spanned]


def _strongest_spectrum(excitation: Array) -> Array:
    """Return the log of one channel in one experiment: a sum over many evens out even noise."""
    sizes = np.abs(excitation).reshape(len(excitation), -1)
    return np.log(sizes[:, (sizes**2).sum(axis=0).argmax()] + _TINY)


def _above_distortion(strength: Array, logs: Array, *, has_bottom: bool) -> Array:
    """Keep the lines above the highest gap, and the groups below it that look designed.

    Without a bottom, that is without a known noise level or empty lines, the weakest group may be
    a transient, whose spectrum is smooth too.
    """
    order = np.argsort(-strength)
    steps = -np.diff(np.log(strength[order]))
    above = np.arange(1, len(order))
    needed = np.where(np.minimum(above, above[::-1]) < _FEW, _WIDE_GAP, _GAP)
    # A spectrum that falls steeply by design has no step much larger than the one before.
    gaps = (steps > np.log(needed) + ROUNDING) & (steps > 2 * np.r_[0, steps][:-1])
    strongest, *weaker = np.split(order, above[gaps])
    keep = np.zeros(len(order), bool)
    keep[strongest] = True
    for group in weaker if has_bottom else weaker[:-1]:
        unevenness = np.abs(np.diff(logs[np.sort(group)]))
        is_level = np.ptp(logs[group]) < np.log(_GAP)  # unlike the skirts of leakage
        if len(group) < _FEW or not is_level or np.median(unevenness) > _EVEN:
            break
        keep[group] = True
    return keep


def _is_floor(strength: Array, logs: Array, cross: Array) -> Array:
    """Mark the lines that are part of a weak, ragged floor.

    A random excitation looks the same, but has no lines that tower over it, and the outputs follow.
    """
    floor = np.zeros(len(strength), bool)
    if len(strength) < _AROUND:
        return floor
    # Odd and even distortion have levels of their own, and many designs excite only odd lines.
    for part in slice(0, None, 2), slice(1, None, 2):
        quartile = ndimage.percentile_filter(strength[part], 25, _AROUND, mode="mirror")
        bend = np.abs(ndimage.laplace(logs[part])) / 2
        is_ragged = ndimage.median_filter(bend, _AROUND // 3, mode="mirror") > _EVEN
        is_weak = _QUARTILE_TO_RMS * quartile < _WEAK * strength.max()
        stands_out = strength[part] > np.minimum(
            _ABOVE_QUARTILE * quartile, _STRONG * strength.max()
        )
        power = strength[part] ** 2
        standing, whole = moving_mean(
            np.array([np.where(stands_out, power, 0), power]), _AROUND // 4
        )[0]
        is_unused = (standing > _SPARSE * whole) | (_coherence(cross[part]) < _COHERENT)
        floor[part] = is_ragged & is_weak & is_unused & ~stands_out
    return floor


def _coherence(cross: Array) -> Array:
    """Return 1 where the cross-spectrum turns evenly from line to line, on both sides of a line."""
    turns = (cross[1:] * cross[:-1].conj()).sum(axis=(1, 2))
    turns = np.exp(1j * np.angle(np.r_[turns, turns[-1]]))
    agreement = np.abs(moving_mean(turns, _AROUND // 4)[0])
    return ndimage.minimum_filter1d(agreement, _AROUND // 2)


def _strong_or_answered(strength: Array, answer: Array) -> Array:
    """Drop weak lines that the outputs ignore. `answer` is the outputs' size over their noise."""
    if len(strength) < _NEIGHBOURS:
        return (answer > _CLEAR) | (strength >= _WEAK * strength.max())
    # Judging many lines by their own outputs would keep those that err upwards.
    typical = ndimage.median_filter(answer, _NEIGHBOURS, mode="mirror")
    return (typical > _ANSWERED) | (strength >= _FAINT * strength.max())


def _spanned(excitation: Array, noise: Array, inputs: int) -> Array:
    """Mark the lines at which the experiments excite as many directions as there are inputs."""
    values = np.linalg.svd(excitation, compute_uv=False)
    limit = np.maximum(_CLEAR * noise / inputs, _DEPENDENT * values[:, 0])
    rank = (values > limit[:, None]).sum(axis=1)
    spanned = rank >= inputs
    if spanned.mean() < _LEAST_SPANNED:
        raise InputError(
            f"the experiments do not span the inputs: {excitation.shape[2]} periodic experiment(s) "
            f"excite {int(np.median(rank))} of {inputs} input directions at a line; run {inputs} "
            "independent experiments on the same lines, as multisine designs them, or pass "
            "method='local' if the inputs have independent random phases"
        )
    # A line that barely cleared the noise is no loss worth a warning.
    lost = ~spanned & (values[:, 0] > np.median(values[spanned, 0]) / 2)
    if inputs > 1 and lost.mean() > _NOTABLE_LOSS:
        warn(
            f"the experiments do not span the inputs at {(~spanned).sum()} of {len(spanned)} "
            "excited lines, which are left out; excite every input on the same lines"
        )
    return spanned


def _noise_level(states: list[SteadyState], rows: slice) -> Array | None:
    """Return the size that noise alone gives a line, over all channels and experiments."""
    repeated = [state for state in states if state.count > 1]
    if not repeated:
        return None
    power = np.mean(
        [state.spectra[:, rows, 1:].var(axis=0, ddof=1).sum(axis=0) for state in repeated], axis=0
    )
    freedom = sum(state.count - 1 for state in repeated)
    power = np.maximum(power, moving_mean(power, _NOISE_RESIDUALS // freedom)[0])
    return np.sqrt(power * sum(1 / state.count for state in states))
