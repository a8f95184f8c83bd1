"""The times of a step or impulse response, where the user names none."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from .._checks import TINY, Array
from .._fitting import Identified
from .._statespace import Realization
from ..behavior import PlantData, dead_times

_SETTLED = 1e-3  # what is left of a mode at the end, as in python-control
_GROWTH = 100  # by which an unstable mode has grown at the end
_CYCLES = 5  # shown of an oscillation that never settles

# Sampled data.
_LEAST_RATE = 1e-6  # per sample; a slower pole is an integrator or undamped
_LEAST_STEPS = 10
_UNSETTLED_STEPS = 100
_MOST_STEPS = 100_000

# Continuous data.
_LEAST_POINTS = 200  # a smooth curve
_MOST_POINTS = 5000  # as in python-control
_STEPS_PER_RADIAN = 4  # of the fastest mode that shows: 25 a cycle
_MOST_DELAY_STEPS = 200  # each is a state, and the effort grows with the cube of their number
# Of the lowest measured frequency. A fit leaves an integrator's pole about this far from zero.
_INTEGRATOR_IF_EXACT = 1e-3
_INTEGRATOR_IF_NOISY = 0.1
_LEAST_DAMPING = 1e-4  # an oscillation with less is shown as undamped
BAND_REACH = 10  # times the highest measured frequency, up to which a pole shows in the data
_ALWAYS_VISIBLE = 0.1  # a mode with this share of the response counts, however noisy the data


def sampled_duration(plant_data: PlantData) -> float:
    """Return the time in which the response of data with a sample time settles."""
    predictor, spectra, dt = plant_data.predictor, plant_data.spectra, float(plant_data.dt)
    steps = min(_settling_steps(predictor.model.poles), _MOST_STEPS)
    if predictor.error:
        # Noisy data cannot vouch for more than the period of their lowest frequency.
        omega = spectra.omega if spectra.sampled else spectra.omega * dt
        steps = min(steps, 2 * np.pi / omega[omega > 0].min(initial=np.pi))
    return dt * (int(max(steps, _LEAST_STEPS)) + predictor.model.lag)


def _settling_steps(poles: Array) -> float:
    rates = np.log(np.abs(poles) + TINY)
    if rates.max(initial=0) > _LEAST_RATE:
        return np.log(_GROWTH) / rates.max()
    decaying = rates < -_LEAST_RATE
    steps = np.ceil(-np.log(_SETTLED)) / (-rates[decaying]).min(initial=np.inf)
    return steps if decaying.all() else max(steps, _UNSETTLED_STEPS)


def continuous_times(plant_data: PlantData, final_time: float | None, *, impulse: bool) -> Array:
    """Return even times that resolve the modes of continuous data, until these have settled."""
    identified, omega = plant_data.identified, plant_data.spectra.omega
    lowest = omega[omega > 0].min(initial=identified.speed)
    modes, delays = _visible_modes(identified, lowest, impulse=impulse), dead_times(identified)
    if final_time is None:
        # With no mode to go by, take the dead time or a period in the middle of the band.
        duration = modes.duration() or max(
            delays.max(), 2 * np.pi / np.sqrt(lowest * identified.speed)
        )
        if not identified.is_exact:
            # Noisy data cannot vouch for more than the period of their lowest frequency.
            duration = min(duration, 2 * np.pi / lowest)
        final_time = duration + delays.max()
    fastest = np.abs(modes.poles).max(initial=0)
    steps = np.clip(_STEPS_PER_RADIAN * fastest * final_time, _LEAST_POINTS, _MOST_POINTS)
    if delays.any():
        steps = min(steps, _MOST_DELAY_STEPS * final_time / delays.max(axis=0).sum())
    return np.linspace(0, final_time, max(int(steps), _LEAST_STEPS) + 1)


@dataclass(frozen=True, eq=False)
class _Modes:
    """The modes that show in a response, other than integrators."""

    poles: Array  # rad/s
    shares: Array  # of the response, between _SETTLED and 1

    def duration(self) -> float:
        """Return when the last has settled or the first has run away, and 0 if there is none."""
        rates, sizes = self.poles.real, np.abs(self.poles)
        undamped = np.abs(rates) < _LEAST_DAMPING * sizes
        if (growing := (rates > 0) & ~undamped).any():
            return float(np.log(_GROWTH) / rates[growing].max())
        settling = np.log(_SETTLED / self.shares[~undamped]) / rates[~undamped]
        return float(np.r_[settling, 2 * np.pi * _CYCLES / sizes[undamped]].max(initial=0))


def _visible_modes(identified: Identified, lowest: float, *, impulse: bool) -> _Modes:
    """Weigh the modes, since a fit also has weak ones that would stretch or crowd the times."""
    model = identified.learned.best.model
    poles, residues = _poles_and_residues(model)
    least = _INTEGRATOR_IF_EXACT if identified.is_exact else _INTEGRATOR_IF_NOISY
    moving = np.abs(poles) * identified.speed > least * lowest
    poles, residues = poles[moving], residues[..., moving]
    amplitudes = residues if impulse else residues / np.abs(poles)
    # Nearly repeated poles have huge residues that cancel, so a mode counts for no more than
    # twice the gain near its frequency, taken well off the axis and its resonances.
    gains = np.abs(model.response(np.abs(poles) * np.exp(1j * np.pi / 4)))
    gains = gains * np.abs(poles) if impulse else gains
    sizes = np.minimum(
        amplitudes.max(axis=(0, 1), initial=0), 2 * gains.max(axis=(0, 1), initial=0)
    )
    # A fit puts poles far above the band for want of anything better. They must not set the scale.
    measured = np.abs(poles) * identified.speed <= BAND_REACH * identified.band[1]
    measured |= poles.real > 0
    if measured.any() or not identified.is_exact:
        poles, sizes = poles[measured], sizes[measured]
    shares = sizes / (sizes.max(initial=0) + TINY)
    noise = identified.learned.held_out_error
    visible = (shares > np.clip(noise, _SETTLED, _ALWAYS_VISIBLE)) | (poles.real > 0)
    return _Modes(poles[visible] * identified.speed, np.maximum(shares[visible], _SETTLED))


def _poles_and_residues(model: Realization) -> tuple[Array, Array]:
    """Return the poles, and the size of their residues as outputs × inputs × poles."""
    if not model.order:
        return np.zeros(0, complex), np.zeros((*model.D.shape, 0))
    poles, left, right = linalg.eig(model.A, left=True)
    overlap = np.maximum(np.abs(np.sum(left.conj() * right, axis=0)), np.finfo(float).eps)
    return poles, np.abs(model.C @ right)[:, None] * np.abs(model.B.T @ left) / overlap
