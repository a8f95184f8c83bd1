"""The LQR from data whose outputs are the plant's state."""

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, as_choice, as_weight
from .._fitting import identify
from .._lemma import Regulator
from ..behavior import Data, PlantData, ScaledModel, as_plant_data, regulate_directly, scaled_model
from ..exceptions import InputError
from ._riccati import riccati_regulator

# A fit with one state for each output may miss the data by this factor more than the best does.
_NEARLY_AS_GOOD = 1.5
_MAX_CONDITION = 1e9  # of the map from the state to the outputs
_ROUND_OFF = 1e-8  # of the typical gain


def frd_lqr(
    data: Data, Q: ArrayLike, R: ArrayLike, *, method: str = "riccati", dt: float | None = None
) -> tuple[Array, Array, Array]:
    """Design the state feedback that minimises ``x'Qx + u'Ru`` over time.

    The result is that of `control.dlqr`, or of `control.lqr` for continuous data without `dt`.

    Parameters
    ----------
    data : control.FrequencyResponseData or behavior
        From the inputs to the full state. For other outputs use `frd_output_lqr`.
    Q, R : array_like
        Weights on the states and inputs: a scalar, a diagonal or a matrix.
    method : {"riccati", "sdp"}
        "riccati" solves the predictor's Riccati equation. "sdp" is the paper's Proposition 3: a
        semidefinite program on the data matrix, after an SVD has cut that to the rank that the
        lemma expects. On exact data they agree.
    dt : float, optional
        Sample time for continuous data. Without it the design is continuous.

    Returns
    -------
    K : ndarray
        The gain, for ``u = -K x``.
    S : ndarray
        The solution of the Riccati equation.
    E : ndarray
        The closed-loop poles.

    Examples
    --------
    >>> data = ct.frd(ct.ss(2, 1, 1, 0, dt=1), np.linspace(0.1, 3, 10))
    >>> K, S, E = fd.frd_lqr(data, Q=1, R=1)
    >>> print(K.round(6))
    [[1.618034]]
    """
    method = as_choice(method, "method", ["riccati", "sdp"])
    plant_data = as_plant_data(data, dt, sampled=False)
    m, p = plant_data.sizes
    Q, R = as_weight(Q, "Q", p), as_weight(R, "R", m, definite=True)
    regulator = _regulator_of(_full_state_model(plant_data), Q, R)
    if method == "sdp":
        regulator = regulate_directly(plant_data, Q, R, second_opinion=regulator.gain)
    return regulator.gain, regulator.cost, regulator.poles


def _regulator_of(scaled: ScaledModel, Q: Array, R: Array) -> Regulator:
    """Solve in the model's units with its outputs as the state, and return in the user's."""
    model, states, inputs = scaled.model, scaled.output_scale, scaled.input_scale
    A, B = np.linalg.solve(model.C.T, (model.C @ model.A).T).T, model.C @ model.B
    Q, R = Q * np.outer(states, states), R * np.outer(inputs, inputs)
    found = riccati_regulator(A, B, Q, R, sampled=scaled.sampled)
    return Regulator(
        gain=inputs[:, None] * found.gain / states,
        cost=found.cost / np.outer(states, states) / scaled.speed,
        poles=found.poles * scaled.speed,
    )


def _full_state_model(plant_data: PlantData) -> ScaledModel:
    """Return the model, if its outputs are a full state."""
    scaled = best = scaled_model(plant_data, plant_data.trusted())
    p = plant_data.sizes[1]
    if best.error and best.model.order > p:
        # Measurement flaws may have earned extra states. Depth two must then do nearly as well.
        shallow = identify(plant_data.spectra, plant_data.stable, past=1)
        if shallow.learned.held_out_error < _NEARLY_AS_GOOD * best.error:
            scaled = scaled_model(plant_data, shallow)
    model = scaled.model
    has_feedthrough = np.abs(model.D).max() > _ROUND_OFF + scaled.error
    if model.order != p or np.linalg.cond(model.C) > _MAX_CONDITION or has_feedthrough:
        raise InputError(
            f"the outputs are not a full state: the data have {p} output(s), and show order "
            f"{best.model.order}{' and feedthrough' if has_feedthrough else ''}. Use "
            "frd_output_lqr for input-output data"
        )
    return scaled
