"""A do-mpc model whose state is the window of past samples, and its estimator."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._checks import Array, as_count, as_vector
from .._statespace import Observer, input_noise
from ..behavior import Data, as_plant_data
from ..exceptions import InputError
from ._library import casadi, declare, do_mpc, numbers, quietly

_MOST_STATES = 2000  # stock MPC has them all as unknowns, at each step of its horizon


def window_model(data: Data, *, past: int | None = None, dt: float | None = None) -> Any:
    """Return the predictor as a do-mpc model, for stock ``MPC`` and ``Simulator``.

    Its state is the newest measurement under the outputs' names, then ``past_outputs`` and
    ``past_inputs``, newest first. Put bounds on the newest measurement only, since no input can
    change the rest. Each output is also an expression, ``model.aux[name]``.

    Parameters
    ----------
    data : control.FrequencyResponseData or behavior
    past : int, optional
        Samples in the window. By default twice as many as fix the state. More reject noise.
    dt : float, optional
        Sample time for continuous data.

    Returns
    -------
    do_mpc.model.LinearModel

    Examples
    --------
    >>> model = fd.dompc.window_model(ct.frd(fd.plants.four_tanks(), np.logspace(-3, 0, 50)))
    >>> model.x.keys(), model.aux.keys()
    (['y', 'past_outputs', 'past_inputs'], ['default', 'y[0]', 'y[1]'])
    """
    plant_data = as_plant_data(data, dt)
    predictor, (m, p) = plant_data.trusted_predictor(), plant_data.sizes
    scaled, plant = predictor.model, predictor.plant
    past = (plant_data.past or 2 * scaled.lag) if past is None else past
    past = as_count(past, "past", least=scaled.lag, most=_MOST_STATES // (m + p))
    size = past * (p + m)
    outputs = np.eye(size)[: past * p].reshape(past, p, size)
    inputs = np.eye(size)[past * p :].reshape(past, m, size)

    # A measurement holds the feedthrough of the input before it.
    through_state = (outputs - plant.D @ inputs) / predictor.output_scale[:, None]
    drive = np.roll(inputs, 1, axis=0) / predictor.input_scale[:, None]
    window = np.concatenate([through_state, drive], axis=1)[::-1].reshape(-1, size)[:-m]
    observer = Observer.design(replace(scaled, D=0 * scaled.D), input_noise(scaled))
    state = observer.window_map(past - 1, newest=True) @ window
    older = outputs[:-1].reshape(-1, size), np.zeros((m, size)), inputs[:-1].reshape(-1, size)
    A = np.vstack([plant.C @ plant.A @ state, *older])
    B = np.eye(size, m, -past * p)
    B[:p] = plant.C @ plant.B + plant.D

    model = do_mpc.model.LinearModel("discrete")
    measured = declare(model, "_x", plant_data.output_labels)
    if past > 1:
        model.set_variable("_x", "past_outputs", (past - 1) * p)
    last_input = model.set_variable("_x", "past_inputs", past * m)[:m]
    y = measured + casadi.DM(plant.D) @ (declare(model, "_u", plant_data.input_labels) - last_input)
    for k, label in enumerate(plant_data.output_labels):
        model.set_expression(label, y[k])
    with quietly():
        model.setup(A, B, np.eye(p, size))
    return model


class WindowEstimator(do_mpc.estimator.StateFeedback):
    """Keeps the state of a `window_model` from the measurements and the applied inputs.

    It starts at rest; set `x0` for another start.

    Parameters
    ----------
    model : do_mpc.model.LinearModel
        From `window_model`.
    controller : do_mpc.controller.MPC, optional
        Where to read the last input, so that `make_step` needs only the measurement, like that
        of any do-mpc estimator.

    Examples
    --------
    >>> model = fd.dompc.window_model(ct.frd(ct.tf(1, [1, -0.5], 1), [0, 1, 2, 3]))
    >>> print(fd.dompc.WindowEstimator(model).make_step([3.0], [7.0]).ravel())
    [3. 0. 7. 0.]
    """

    x0: Any
    t0: Array

    def __init__(self, model: Any, controller: Any = None) -> None:
        if not isinstance(model, do_mpc.model.LinearModel) or model.x.keys()[-1] != "past_inputs":
            raise InputError("WindowEstimator needs a model from window_model")
        super().__init__(model)
        self._controller = controller

    def make_step(self, y0: Any, u0: Any = None) -> Array:
        """Return the window, one sample on.

        Parameters
        ----------
        y0 : array_like
            The new measurement.
        u0 : array_like, optional
            The input applied just before it. By default the controller's last.

        Returns
        -------
        ndarray
            The model's state, as a column.
        """
        if u0 is None and self._controller is None:
            raise InputError(
                "the window needs the applied input too; call make_step(y, u), or make the "
                "estimator as WindowEstimator(model, mpc)"
            )
        p, m = self.model.n_y, self.model.n_u
        y = as_vector(numbers(y0), "the measurement", p)
        u = as_vector(numbers(self._controller.u0 if u0 is None else u0), "the input", m)
        outputs, inputs = np.split(numbers(self.x0).ravel(), [self.model.n_x // (m + p) * p])
        state = np.r_[y, outputs[:-p], u, inputs[:-m]]
        self.t0 = self.t0 + (self._controller.settings.t_step if self._controller else 1)
        self.data.update(_x=state, _u=u, _y=y, _time=self.t0)
        self.x0 = state
        return state[:, None]

    def reset_history(self) -> None:
        """Clear the log, and empty the window."""
        super().reset_history()
        self.x0, self.t0 = np.zeros(self.model.n_x), np.zeros(1)
