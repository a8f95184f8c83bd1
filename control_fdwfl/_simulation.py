"""Time and frequency responses from data."""

from typing import Any

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from ._checks import Array, as_choice, as_finite, as_scalar, as_signal, as_trajectory
from ._direct import simulate_directly
from ._timebase import check_length, time_points, time_step
from .behavior import Data, PlantData, as_plant_data
from .exceptions import InputError


def frd_simulate(
    data: Data,
    timepts: ArrayLike | None,
    inputs: ArrayLike,
    *,
    past_inputs: ArrayLike | None = None,
    past_outputs: ArrayLike | None = None,
    method: str = "auto",
    dt: float | None = None,
) -> ct.TimeResponseData:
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
    plant_data = _sampled_data(data, timepts, dt)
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
    if method == "direct":
        y = simulate_directly(plant_data, u, past)
    else:
        y = plant_data.trusted_predictor().simulate(u[:, None], past)[:, 0]
    return _response(plant_data, times, y, u, title="Forced response from data")


def frd_step_response(
    data: Data, timepts: ArrayLike | None = None, *, dt: float | None = None
) -> ct.TimeResponseData:
    """Simulate a unit step on each input from rest, like `control.step_response`.

    Parameters
    ----------
    data : control.FrequencyResponseData or behavior
    timepts : array_like or float, optional
        Evenly spaced times, or the final time. By default, until the response has settled.
    dt : float, optional
        Sample time for continuous data, if `timepts` does not give it.

    Returns
    -------
    control.TimeResponseData
        Outputs × inputs × time, or 1-D for one of each.

    Warns
    -----
    DataQualityWarning
        If the data do not support this response.

    Examples
    --------
    >>> data = ct.frd(ct.tf(2, [1, 1]), np.logspace(-2, 2, 50))
    >>> print(fd.frd_step_response(data, [0, 1, 2, 3]).outputs.round(3))
    [0.    1.264 1.729 1.9  ]
    """
    return _trace_per_input(_sampled_data(data, timepts, dt), timepts, "step")


def frd_impulse_response(
    data: Data, timepts: ArrayLike | None = None, *, dt: float | None = None
) -> ct.TimeResponseData:
    """Simulate an impulse on each input from rest, like `control.impulse_response`.

    As for sampled systems in python-control, the impulse is one sample long and ``1 / dt`` high.

    Parameters
    ----------
    data : control.FrequencyResponseData or behavior
    timepts : array_like or float, optional
        Evenly spaced times, or the final time. By default, until the response has settled.
    dt : float, optional
        Sample time for continuous data, if `timepts` does not give it.

    Returns
    -------
    control.TimeResponseData
        Outputs × inputs × time, or 1-D for one of each.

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
    return _trace_per_input(_sampled_data(data, timepts, dt), timepts, "impulse")


def frd_evaluate(data: Data, x: ArrayLike) -> Array | complex:
    """Evaluate the transfer function anywhere in the complex plane, like ``sys(x)``.

    Parameters
    ----------
    data : control.FrequencyResponseData or behavior
    x : complex or 1-D array_like
        Points z for sampled data, and s for continuous data.

    Returns
    -------
    complex or ndarray
        Outputs × inputs × points. As in python-control, the first two axes are left out for one
        input and one output, and the last for a scalar `x`.

    Raises
    ------
    FdwflError
        If a point is a pole.

    Warns
    -----
    DataQualityWarning
        If the data do not support these values.

    Examples
    --------
    >>> data = ct.frd(ct.tf(1, [1, 1]), np.logspace(-1, 1, 20))
    >>> print(fd.frd_evaluate(data, [0, 1, -3]).real.round(6))
    [ 1.   0.5 -0.5]
    """
    points = as_finite(x, "x", complex)
    if points.ndim > 1:
        raise InputError(f"x must be a scalar or 1-D, got shape {points.shape}")
    plant_data = as_plant_data(data, sampled=False)
    check_length(points.size, int(np.prod(plant_data.sizes)))
    values = plant_data.evaluate(np.atleast_1d(points))
    values = values if points.ndim else values[..., 0]
    return values[0, 0] if plant_data.sizes == (1, 1) else values


def _sampled_data(data: Data, timepts: Any, dt: float | None) -> PlantData:
    step = time_step(timepts)
    dt = None if dt is None else as_scalar(dt, "dt")
    if dt is not None and step is not None and abs(dt / step - 1) > 1e-6:
        raise InputError(f"dt is {dt:g}, but timepts are {step:g} apart; pass only one of them")
    return as_plant_data(data, step if dt is None else dt)


def _trace_per_input(plant_data: PlantData, timepts: Any, kind: str) -> ct.TimeResponseData:
    predictor, (m, p) = plant_data.trusted_predictor(), plant_data.sizes
    dt = float(plant_data.dt)
    if timepts is None:
        # Noisy data cannot vouch for more than the period of their lowest frequency.
        omega = plant_data.spectra.omega * (1 if plant_data.spectra.sampled else dt)
        period = 2 * np.pi / omega[omega > 0].min(initial=np.pi) if predictor.error else np.inf
        steps = min(_settling_steps(predictor.model.poles), period, 1e5)
        timepts = dt * (int(max(steps, 10)) + predictor.model.lag)
    times = time_points(timepts, dt, m * (m + p))
    shape = np.ones(len(times)) if kind == "step" else (np.arange(len(times)) == 0) / dt
    u = np.eye(m)[:, :, None] * shape
    return _response(
        plant_data,
        times,
        predictor.simulate(u),
        u,
        title=f"{kind.capitalize()} response from data",
        trace_labels=[f"From {label}" for label in plant_data.input_labels],
        trace_types=[kind] * m,
        plot_inputs=False,
    )


def _settling_steps(poles: Array) -> float:
    """Return the steps in which the slowest mode settles, or the fastest grows a hundredfold."""
    rates = np.log(np.abs(poles) + 1e-300)
    if rates.max(initial=0) > 1e-6:
        return np.log(100) / rates.max()
    decaying = rates < -1e-6
    return max(7 / (-rates[decaying]).min(initial=np.inf), 0 if decaying.all() else 100)


def _response(
    plant_data: PlantData, times: Array, outputs: Array, inputs: Array, **details: Any
) -> ct.TimeResponseData:
    return ct.TimeResponseData(
        times,
        outputs,
        None,
        inputs,
        issiso=plant_data.sizes == (1, 1),
        output_labels=plant_data.output_labels,
        input_labels=plant_data.input_labels,
        sysname="data",
        **details,
    )
