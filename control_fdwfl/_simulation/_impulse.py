"""The response of continuous data to an ideal impulse, which no sampled input can stand for."""

import numpy as np
from scipy import linalg

from .._checks import Array
from .._fitting import Identified, Predictor
from .._statespace import Realization, sampled
from ..exceptions import warn
from ._default_times import BAND_REACH

_ROUND_OFF = 1e-8  # of the typical gain


def continuous_impulse_response(
    identified: Identified, predictor: Predictor, times: Array
) -> Array:
    """Return outputs × inputs × time. `predictor` is sampled at the spacing of `times`."""
    # The data support an ideal impulse as far as they support a short pulse, and this warns.
    predictor.simulate(_pulses(predictor, times))
    model, delay = identified.learned.best.model, identified.learned.best.delay
    if not identified.is_exact:
        model = _slower_than(model, BAND_REACH * identified.band[1] / identified.speed)
    if np.abs(model.D).max() > _ROUND_OFF + predictor.error:
        warn(
            "the plant has direct feedthrough, and the infinite impulse that it passes on does not "
            "appear in the outputs; pass dt= for a pulse of finite height",
            UserWarning,
        )
    # It is the step response of the outputs' derivatives, and for a step a hold is exact.
    derivative = Realization(model.A, model.B, model.C @ model.A, model.C @ model.B)
    held = sampled(derivative, delay, times[1] * identified.speed, "zoh")
    held = held.scaled(identified.speed * identified.output_scale, 1 / identified.input_scale)
    steps = np.eye(len(identified.input_scale))[:, :, None] * np.ones(len(times))
    return np.stack([held.simulate(step) for step in steps], axis=1)


def _slower_than(model: Realization, limit: float) -> Realization:
    """Turn the faster stable modes into feedthrough, which is all that the data show of them.

    As modes they would start the response with a spike of a height that nobody measured.
    """
    if np.abs(model.poles).max(initial=0) <= limit:
        return model
    T, Z, slow = linalg.schur(model.A, sort=lambda re, im: re > 0 or np.hypot(re, im) <= limit)
    if slow == model.order:
        return model
    (B, B_fast), (C, C_fast) = np.split(Z.T @ model.B, [slow]), np.hsplit(model.C @ Z, [slow])
    A, A_fast = T[:slow, :slow], T[slow:, slow:]
    if slow:
        coupling = linalg.solve_sylvester(A, -A_fast, -T[:slow, slow:])
        B, C_fast = B - coupling @ B_fast, C_fast + C @ coupling
    return Realization(A, B, C, model.D - C_fast @ np.linalg.solve(A_fast, B_fast))


def pulse_deviation(predictor: Predictor, times: Array) -> Array:
    """Return the deviation of an impulse response, averaged over the step after each time."""
    return predictor.response_deviation(_pulses(predictor, times))[..., 1:]


def _pulses(predictor: Predictor, times: Array) -> Array:
    pulse = np.r_[1 / times[1], np.zeros(len(times))]
    return np.eye(len(predictor.input_scale))[:, :, None] * pulse
