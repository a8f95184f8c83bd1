"""The response of continuous data to an ideal impulse, which no sampled input can stand for."""

import numpy as np

from .._checks import Array
from .._fitting import Identified, Predictor
from .._statespace import Realization, sampled
from ..exceptions import warn

_ROUND_OFF = 1e-8  # of the typical gain


def continuous_impulse_response(
    identified: Identified, predictor: Predictor, times: Array
) -> Array:
    """Return outputs × inputs × time. `predictor` is sampled at the spacing of `times`."""
    # The data support an ideal impulse as far as they support a short pulse, and this warns.
    predictor.simulate(_pulses(predictor, times))
    model, delay = identified.learned.best.model, identified.learned.best.delay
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


def pulse_deviation(predictor: Predictor, times: Array) -> Array:
    """Return the deviation of an impulse response, averaged over the step after each time."""
    return predictor.response_deviation(_pulses(predictor, times))[..., 1:]


def _pulses(predictor: Predictor, times: Array) -> Array:
    pulse = np.r_[1 / times[1], np.zeros(len(times))]
    return np.eye(len(predictor.input_scale))[:, :, None] * pulse
