"""Forced, step and impulse responses from data."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, as_choice, as_finite, as_scalar, as_signal, as_trajectory
from .._fitting import Predictor
from .._timebase import agreed_step, check_length, time_points
from ..behavior import Data, PlantData, as_plant_data, simulate_directly
from ..exceptions import InputError
from ._default_times import continuous_times, sampled_duration
from ._impulse import continuous_impulse_response, pulse_deviation
from ._response import UncertainResponse


def frd_simulate(
    data: Data,
    timepts: ArrayLike | None,
    inputs: ArrayLike,
    *,
    past_inputs: ArrayLike | None = None,
    past_outputs: ArrayLike | None = None,
    method: str = "auto",
    dt: float | None = None,
) -> UncertainResponse:
    """Simulate the response to an input, like `control.forced_response`.

    Parameters
    ----------
    data : control.FrequencyResponseData or behavior
    timepts : array_like or None
        Evenly spaced times. They set the sample time of continuous data, and must match that of
        sampled data, for which they may be None.
    inputs : array_like
        Channels × time, 1-D for one input. Each value is held for a sample.
    past_inputs, past_outputs : array_like, optional
        The trajectory just before the first time, channels × time. By default, rest.
    method : {"auto", "direct"}
        "auto" chains the one-step predictor. "direct" is the paper's Proposition 1, which needs
        an even grid and limits the horizon.
    dt : float, optional
        Sample time for continuous data, if `timepts` does not give it.

    Returns
    -------
    control.TimeResponseData
        Its ``confidence_radius(confidence=0.99)`` is the error band, which its plot draws.

    Warns
    -----
    DataQualityWarning
        If the data do not support this response.

    Examples
    --------
    >>> data = ct.frd(ct.tf(1, [1, -0.5], 1), np.logspace(-2, 0, 20))
    >>> print(fd.frd_simulate(data, None, [1, 1, 0, 0]).outputs.round(6))
    [0.   1.   1.5  0.75]
    """
    method = as_choice(method, "method", ["auto", "direct"])
    plant_data = as_plant_data(data, agreed_step(timepts, dt))
    (m, p), step = plant_data.sizes, plant_data.require_dt()
    times = None if timepts is None else time_points(timepts, step, m + p)
    inputs = as_finite(inputs, "inputs")
    if times is not None and inputs.ndim == 0:
        inputs = np.full((m, len(times)), inputs)
    u = as_signal(inputs, "inputs", m)
    check_length(u.shape[1], m + p)
    times = step * np.arange(u.shape[1]) if times is None else times
    if u.shape[1] != len(times):
        raise InputError(f"inputs has {u.shape[1]} samples and timepts has {len(times)}")
    past = None
    if past_inputs is not None or past_outputs is not None:
        past = as_trajectory(past_inputs, past_outputs, (m, p), "past_")
    deviation = partial(plant_data.predictor.response_deviation, u[:, None].copy(), past)
    if method == "direct":
        y, chained = simulate_directly(plant_data, u, past)
        deviation = partial(_widened, deviation, y - chained)
    else:
        y = plant_data.trusted_predictor().simulate(u[:, None], past)[:, 0]
    title = "Forced response from data"
    return _response(plant_data, times, outputs=y, inputs=u, deviation=deviation, title=title)


def frd_step_response(
    data: Data, timepts: ArrayLike | None = None, *, dt: float | None = None
) -> UncertainResponse:
    """Simulate a unit step on each input from rest, like `control.step_response`.

    Parameters
    ----------
    data : control.FrequencyResponseData or behavior
    timepts : array_like or float, optional
        Evenly spaced times, or the final time. By default, until the response has settled.
    dt : float, optional
        Sample time for continuous data. By default the spacing of `timepts`, or else short
        enough to show the plant's modes.

    Returns
    -------
    control.TimeResponseData
        Outputs × inputs × time, or 1-D for one of each. Its
        ``confidence_radius(confidence=0.99)`` is the error band, which its plot draws.

    Warns
    -----
    DataQualityWarning
        If the data do not support this response.

    Examples
    --------
    >>> data = ct.frd(ct.tf(2, [1, 1]), np.logspace(-2, 2, 50))
    >>> print(fd.frd_step_response(data, [0, 1, 2, 3]).outputs.round(3))
    [0.    1.264 1.729 1.9  ]
    >>> print(fd.frd_step_response(data).outputs[-1].round(2))
    2.0
    """
    plant_data, times = _data_and_times(data, timepts, dt, impulse=False)
    predictor = _sampled_predictor(plant_data, times)
    u = _on_each_input(plant_data, np.ones(len(times)))
    return _response(
        plant_data,
        times,
        outputs=predictor.simulate(u),
        inputs=u,
        deviation=partial(predictor.response_deviation, u.copy()),
        **_trace_details(plant_data, "step"),
    )


def frd_impulse_response(
    data: Data, timepts: ArrayLike | None = None, *, dt: float | None = None
) -> UncertainResponse:
    """Simulate an impulse on each input from rest, like `control.impulse_response`.

    Where the data, `dt` or the spacing of `timepts` give a sample time, the impulse is one sample
    long and ``1 / dt`` high, as for sampled systems in python-control. Otherwise it is ideal.

    Parameters
    ----------
    data : control.FrequencyResponseData or behavior
    timepts : array_like or float, optional
        Evenly spaced times, or the final time. By default, until the response has settled.
    dt : float, optional
        Sample time for continuous data. By default the spacing of `timepts`, or else short
        enough to show the plant's modes.

    Returns
    -------
    control.TimeResponseData
        Outputs × inputs × time, or 1-D for one of each. Its
        ``confidence_radius(confidence=0.99)`` is the error band, which its plot draws.

    Warns
    -----
    DataQualityWarning
        If the data do not support this response.

    Examples
    --------
    >>> data = ct.frd(ct.tf(1, [1, -0.5], 1), np.logspace(-2, 0, 20))
    >>> print(fd.frd_impulse_response(data, 3).outputs.round(6))
    [0.   1.   0.5  0.25]
    """
    plant_data, times = _data_and_times(data, timepts, dt, impulse=True)
    predictor = _sampled_predictor(plant_data, times)
    if plant_data.dt:
        u = _on_each_input(plant_data, np.r_[1 / plant_data.dt, np.zeros(len(times) - 1)])
        y, deviation = predictor.simulate(u), partial(predictor.response_deviation, u.copy())
    else:
        # As in python-control, an ideal impulse does not show among the inputs.
        u = _on_each_input(plant_data, np.zeros(len(times)))
        y = continuous_impulse_response(plant_data.identified, predictor, times)
        deviation = partial(pulse_deviation, predictor, times)
    details = _trace_details(plant_data, "impulse")
    return _response(plant_data, times, outputs=y, inputs=u, deviation=deviation, **details)


def _data_and_times(
    data: Data, timepts: Any, dt: float | None, *, impulse: bool
) -> tuple[PlantData, Array]:
    """Return the data, which stay continuous if nothing gives a sample time, and the times."""
    plant_data = as_plant_data(data, agreed_step(timepts, dt), sampled=False)
    if np.ndim(timepts):
        plant_data.require_dt()
    final_time = None
    if timepts is not None and not np.ndim(timepts):
        final_time = as_scalar(timepts, "the final time")
    plant_data.trusted()
    if not plant_data.dt:
        return plant_data, continuous_times(plant_data, final_time, impulse=impulse)
    m, p = plant_data.sizes
    timepts = sampled_duration(plant_data) if timepts is None else timepts
    return plant_data, time_points(timepts, float(plant_data.dt), m * (m + p))


def _sampled_predictor(plant_data: PlantData, times: Array) -> Predictor:
    if plant_data.dt:
        return plant_data.predictor
    # A step is constant between the samples, so a zero-order hold is exact for it.
    return plant_data.identified.predictor(times[1], "zoh")


def _widened(deviation: Callable[[], Array], gap: Array) -> Array:
    """Return the predictor's deviation for outputs that lie `gap` away from its own."""
    spread = deviation()[:, 0]
    return np.hypot(spread, gap) if spread.any() else spread


def _on_each_input(plant_data: PlantData, signal: Array) -> Array:
    """Return inputs × traces × time, with one trace for each input."""
    return np.eye(plant_data.sizes[0])[:, :, None] * signal


def _trace_details(plant_data: PlantData, kind: str) -> dict[str, Any]:
    return {
        "title": f"{kind.capitalize()} response from data",
        "trace_labels": [f"From {label}" for label in plant_data.input_labels],
        "trace_types": [kind] * len(plant_data.input_labels),
        "plot_inputs": False,
    }


def _response(
    plant_data: PlantData,
    times: Array,
    *,
    outputs: Array,
    inputs: Array,
    deviation: Callable[[], Array],
    **details: Any,
) -> UncertainResponse:
    return UncertainResponse(
        times,
        outputs,
        inputs=inputs,
        deviation=deviation,
        issiso=plant_data.sizes == (1, 1),
        output_labels=plant_data.output_labels,
        input_labels=plant_data.input_labels,
        sysname="data",
        **details,
    )
