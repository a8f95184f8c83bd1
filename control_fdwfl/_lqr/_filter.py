"""The Kalman filter of an output feedback, chosen so that the loop keeps its margins."""

import numpy as np

from .._checks import Array
from .._statespace import Observer, Realization, input_noise
from ..behavior import ScaledModel
from ..exceptions import InputError
from ._riccati import riccati_regulator

_WANTED_PEAK = 2.0  # of the sensitivity: a gain margin of 2 and a phase margin of 29°
# Factors on the noise at the inputs, in the order of preference. More of it recovers the margins
# of state feedback, and passes more sensor noise. Less of it reacts more slowly to a load.
_NOISE_FACTORS = (1, 3, 10, 30, 100, 1 / 3, 1 / 10, 1 / 30)
_WORTHWHILE = 1.1  # the factor by which a less preferred filter must lower the peak
_MOST_GAIN_BEYOND_BAND = 0.5  # of the loop, where noisy data have ended
_BAND_REACH = 1.25  # how far a fit still holds above the highest measured frequency
_GRID_POINTS = 200

_SAMPLED_PACES = (1e-7, 0.05)  # rad/sample
_LEAST_CONTINUOUS_PACE = 1e-9  # of the highest measured frequency
_NOISE_TO_SENSOR = 4  # as in input_noise
_STATE_NOISE = 1e-10  # of the whole; it reaches the modes that the inputs hardly do


def filtered_feedback(scaled: ScaledModel, gain: Array) -> Realization:
    """Return the controller that applies `gain` to the estimated state and the outputs' sums."""
    noise = _noise_at_pace(scaled, gain)
    tried: list[tuple[float, Realization]] = []
    for factor in _NOISE_FACTORS:
        try:
            law = _controller(scaled, gain, _kalman_gain(scaled, factor * noise))
        except InputError:
            if not tried:
                raise
            continue
        peak, within_band = _judge(scaled, law)
        # Margins that rest on frequencies which nobody measured are no reason to be faster.
        if factor > 1 and not within_band:
            continue
        if peak <= _WANTED_PEAK:
            return law
        tried.append((peak, law))
    least = min(peak for peak, _ in tried)
    return next(law for peak, law in tried if peak <= _WORTHWHILE * least)


def _noise_at_pace(scaled: ScaledModel, gain: Array) -> Array:
    """Return noise at the inputs for a filter that is a few times as fast as the feedback."""
    model = scaled.model
    pace = np.abs(np.linalg.eigvals(gain[:, : model.order] @ model.B)).max()
    if scaled.sampled:
        return input_noise(model, np.clip(pace, *_SAMPLED_PACES))
    # Off the imaginary axis, so that no resonance or notch sets the size.
    points = max(pace, _LEAST_CONTINUOUS_PACE) * (0.2 + 1j * np.geomspace(1, 10, 9))
    gains = np.median(np.linalg.norm(model.response(points), axis=0), axis=1)
    return _NOISE_TO_SENSOR * model.B / np.where(gains > 0, gains, 1.0)


def _kalman_gain(scaled: ScaledModel, noise: Array) -> Array:
    model = scaled.model
    if scaled.sampled:
        return Observer.design(model, noise).gain
    drive = noise @ noise.T
    drive = drive + _STATE_NOISE * np.diag(np.diag(drive))
    sensor = np.eye(len(model.C))
    return riccati_regulator(model.A.T, model.C.T, drive, sensor, sampled=False).gain.T


def _controller(scaled: ScaledModel, gain: Array, kalman_gain: Array) -> Realization:
    model, L = scaled.model, kalman_gain
    (p, m), n = model.D.shape, model.order
    sums = gain.shape[1] - n
    A = np.zeros((n + sums, n + sums))
    A[:n, :n] = model.A - L @ model.C
    A[:n] -= (model.B - L @ model.D) @ gain
    if scaled.sampled:
        A[n:, n:] = np.eye(sums)
    return Realization(A, np.vstack([L, np.eye(sums, p)]), gain, np.zeros((m, p)))


def _judge(scaled: ScaledModel, law: Realization) -> tuple[float, bool]:
    """Return the loop's peak sensitivity, and whether the loop acts only where the data reach."""
    model = scaled.model
    omega = _grid(scaled, law)
    points = np.exp(1j * omega) if scaled.sampled else 1j * omega
    with np.errstate(all="ignore"):
        G, K = (np.moveaxis(system.response(points), 2, 0) for system in (model, law))
    finite = np.isfinite(G).all(axis=(1, 2)) & np.isfinite(K).all(axis=(1, 2))
    loop = K[finite] @ G[finite]
    distance = np.linalg.svd(np.eye(loop.shape[1]) + loop, compute_uv=False).min()
    unmeasured = omega[finite] > _BAND_REACH * scaled.band[1]
    beyond = np.abs(np.linalg.eigvals(loop[unmeasured])).max(initial=0)
    return float(1 / distance), not scaled.error or beyond <= _MOST_GAIN_BEYOND_BAND


def _grid(scaled: ScaledModel, law: Realization) -> Array:
    """Return frequencies around the closed loop's poles, where the sensitivity has its peaks."""
    model = scaled.model
    closed = np.block(
        [
            [model.A, -model.B @ law.C],
            [law.B @ model.C, law.A - law.B @ model.D @ law.C],
        ]
    )
    poles = np.linalg.eigvals(closed).astype(complex)
    poles = np.log(poles[poles != 0]) if scaled.sampled else poles
    sizes = np.abs(poles[poles != 0])
    top = np.pi if scaled.sampled else 10 * sizes.max(initial=1)
    grid = np.geomspace(sizes.min(initial=1) / 10, top, _GRID_POINTS)
    return np.r_[grid, poles.imag[poles.imag > 0]]
