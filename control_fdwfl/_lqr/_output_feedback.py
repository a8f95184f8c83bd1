"""The LQR from input-output data: state feedback behind a Kalman filter."""

import numbers

import control as ct
import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from .._checks import Array, as_weight
from .._lemma import Regulator
from .._margins import check_loop
from ..behavior import Data, ScaledModel, as_plant_data, scaled_model
from ..exceptions import InputError
from ._filter import filtered_feedback
from ._riccati import riccati_regulator


def frd_output_lqr(
    data: Data,
    Q: ArrayLike,
    R: ArrayLike,
    *,
    integral_weight: ArrayLike | None = None,
    dt: float | None = None,
    sign: int = -1,
) -> ct.StateSpace:
    """Design the output feedback that minimises ``y'Qy + u'Ru`` over time.

    It is the optimal feedback from the predictor's state, which a Kalman filter estimates from
    the past. The filter is chosen for a peak sensitivity of 2, as far as the weights allow.

    Parameters
    ----------
    data : control.FrequencyResponseData or behavior
    Q, R : array_like
        Weights on the outputs and inputs: a scalar, a diagonal or a matrix.
    integral_weight : array_like, optional
        Weight on the running sum of the outputs, or on their integral in a continuous design. It
        adds integral action.
    dt : float, optional
        Sample time for continuous data. Without it the design is continuous.
    sign : {-1, 1}
        The sign of the feedback that the controller is for. With -1 the loop is
        ``control.feedback(plant, C)``. With 1 the controller's output is the plant's input as it
        is, so that `control.interconnect` can wire the two by their signal names.

    Returns
    -------
    control.StateSpace
        The controller, from the plant's outputs to its inputs.

    Warns
    -----
    DataQualityWarning
        If the loop is unstable on the measured points, or crosses over where they say too little.
    UserWarning
        If its peak sensitivity is above 4.

    Examples
    --------
    >>> plant = fd.plants.batch_reactor()
    >>> C = fd.frd_output_lqr(ct.frd(plant, np.logspace(-1, 1.4, 60)), Q=1, R=0.01)
    >>> print(max(abs(ct.feedback(plant, C).poles())) < 1)
    True
    """
    if isinstance(sign, bool) or not isinstance(sign, numbers.Real) or sign not in (-1, 1):
        raise InputError(f"sign must be -1 or 1, as in control.feedback; got {sign!r:.60}")
    plant_data = as_plant_data(data, dt, sampled=False)
    m, p = plant_data.sizes
    Q, R = as_weight(Q, "Q", p), as_weight(R, "R", m, definite=True)
    sum_weight = None
    if integral_weight is not None:
        sum_weight = as_weight(integral_weight, "integral_weight", p, definite=True)
        if p > m:
            raise InputError(
                f"integral action on {p} outputs needs {p} inputs, and the data have {m}; "
                "leave out integral_weight, or some outputs"
            )
    scaled = scaled_model(plant_data, plant_data.trusted())
    law = filtered_feedback(plant_data, scaled, _state_feedback(scaled, Q, R, sum_weight))
    check_loop(plant_data, law)
    return ct.StateSpace(
        *(law.A, law.B, -sign * law.C, law.D),
        plant_data.dt,
        inputs=plant_data.output_labels,
        outputs=plant_data.input_labels,
    )


def _state_feedback(scaled: ScaledModel, Q: Array, R: Array, sum_weight: Array | None) -> Regulator:
    """Return the optimal feedback from the model's state and any sums of its outputs."""
    model, outputs, inputs = scaled.model, scaled.output_scale, scaled.input_scale
    A, B, C, D = model.A, model.B, model.C, model.D
    Q, R = Q * np.outer(outputs, outputs), R * np.outer(inputs, inputs)
    state_weight, cross = C.T @ Q @ C, C.T @ Q @ D
    if sum_weight is not None:
        p = len(C)
        memory = np.eye(p) if scaled.sampled else np.zeros((p, p))
        A, B = np.block([[A, np.zeros((model.order, p))], [C, memory]]), np.vstack([B, D])
        sums = outputs / scaled.speed
        state_weight = linalg.block_diag(state_weight, sum_weight * np.outer(sums, sums))
        cross = np.vstack([cross, np.zeros_like(D)])
    input_weight = R + D.T @ Q @ D
    return riccati_regulator(A, B, state_weight, input_weight, sampled=scaled.sampled, cross=cross)
