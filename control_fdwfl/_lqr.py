"""Linear-quadratic regulators from data."""

import warnings

import control as ct
import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from ._checks import Array, as_choice, as_weight
from ._fitting import Predictor, identify
from ._statespace import Observer, Realization, input_noise
from .behavior import Data, PlantData, as_plant_data
from .exceptions import FdwflError, InputError, warn


def frd_lqr(
    data: Data, Q: ArrayLike, R: ArrayLike, *, method: str = "riccati", dt: float | None = None
) -> tuple[Array, Array, Array]:
    """Design the state feedback that minimises the sum of ``x'Qx + u'Ru``, like `control.dlqr`.

    Parameters
    ----------
    data : control.FrequencyResponseData or behavior
        From the inputs to the full state. For other outputs use `frd_output_lqr`.
    Q, R : array_like
        Weights on the states and inputs: a scalar, a diagonal or a matrix.
    method : {"riccati", "sdp"}
        "sdp" solves the semidefinite program of the paper's Proposition 3. "riccati" gives the
        same result, faster and with more digits.
    dt : float, optional
        Sample time for continuous data.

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
    plant_data = as_plant_data(data, dt)
    m, p = plant_data.sizes
    Q, R = as_weight(Q, "Q", p), as_weight(R, "R", m, definite=True)
    A, B, states, inputs = _state_equation(plant_data)
    Q, R = Q * np.outer(states, states), R * np.outer(inputs, inputs)
    K, S = _riccati(A, B, Q, R)
    if method == "sdp":
        S = _semidefinite_program(A, B, Q, R)
        K = np.linalg.solve(R + B.T @ S @ B, B.T @ S @ A)
    return inputs[:, None] * K / states, S / np.outer(states, states), np.linalg.eigvals(A - B @ K)


def frd_output_lqr(
    data: Data,
    Q: ArrayLike,
    R: ArrayLike,
    *,
    integral_weight: ArrayLike | None = None,
    dt: float | None = None,
) -> ct.StateSpace:
    """Design the output feedback that minimises the sum of ``y'Qy + u'Ru``.

    It is the optimal feedback from the predictor's state, which a Kalman filter estimates from
    past samples.

    Parameters
    ----------
    data : control.FrequencyResponseData or behavior
    Q, R : array_like
        Weights on the outputs and inputs: a scalar, a diagonal or a matrix.
    integral_weight : array_like, optional
        Weight on the running sum of the outputs. It adds integral action.
    dt : float, optional
        Sample time for continuous data.

    Returns
    -------
    control.StateSpace
        The controller for negative feedback, as in ``control.feedback(plant, C)``.

    Examples
    --------
    >>> plant = fd.plants.batch_reactor()
    >>> C = fd.frd_output_lqr(ct.frd(plant, np.logspace(-1, 1.4, 60)), Q=1, R=0.01)
    >>> print(max(abs(ct.feedback(plant, C).poles())) < 1)
    True
    """
    plant_data = as_plant_data(data, dt)
    m, p = plant_data.sizes
    Q, R = as_weight(Q, "Q", p), as_weight(R, "R", m, definite=True)
    sums, sum_weight = 0, np.zeros((0, 0))
    if integral_weight is not None:
        sums, sum_weight = p, as_weight(integral_weight, "integral_weight", p, definite=True)
        if p > m:
            raise InputError(
                f"integral action on {p} outputs needs {p} inputs, and the data have {m}; "
                "leave out integral_weight, or some outputs"
            )
    predictor = plant_data.trusted_predictor()
    model, outputs, inputs = predictor.model, predictor.output_scale, predictor.input_scale
    A, B, C, D, n = model.A, model.B, model.C, model.D, model.order
    Q, R = Q * np.outer(outputs, outputs), R * np.outer(inputs, inputs)
    K = _riccati(
        np.block([[A, np.zeros((n, sums))], [C[:sums], np.eye(sums)]]),
        np.vstack([B, D[:sums]]),
        linalg.block_diag(C.T @ Q @ C, sum_weight * np.outer(outputs, outputs)[:sums, :sums]),
        R + D.T @ Q @ D,
        np.vstack([C.T @ Q @ D, np.zeros((sums, m))]),
    )[0]
    # The filter keeps pace with the feedback: no faster than the plant is moved.
    pace = np.clip(np.abs(np.linalg.eigvals(K[:, :n] @ B)).max(), 1e-7, 0.05)
    L = Observer.design(model, input_noise(model, pace)).gain
    steered = np.vstack([B - L @ D, np.zeros((sums, m))]) @ K
    controller = Realization(
        linalg.block_diag(A - L @ C, np.eye(sums)) - steered,
        np.vstack([L, np.eye(sums, p)]),
        K,
        np.zeros((m, p)),
    )
    _check_bandwidth(predictor, controller)
    controller = controller.scaled(inputs, 1 / outputs)
    return ct.StateSpace(
        *(controller.A, controller.B, controller.C, controller.D),
        plant_data.dt,
        inputs=plant_data.output_labels,
        outputs=plant_data.input_labels,
    )


def _check_bandwidth(predictor: Predictor, controller: Realization) -> None:
    """Warn if the loop still acts where noisy data have ended."""
    top = predictor.band[1]
    if predictor.error and top < 0.8 * np.pi:
        points = np.exp(1j * np.geomspace(top, np.pi, 30))
        loop = np.einsum(
            "ijk,jlk->kil", controller.response(points), predictor.model.response(points)
        )
        if (gain := np.abs(np.linalg.eigvals(loop)).max()) > 0.5:
            warn(
                f"this loop rests on frequencies outside the measured band: its gain there is up "
                f"to {gain:.2g}. Measure a wider band, or raise R"
            )


def _state_equation(plant_data: PlantData) -> tuple[Array, Array, Array, Array]:
    """Return A and B in scaled units, and those units, if the outputs are a full state."""
    found = predictor = plant_data.trusted_predictor()
    p = plant_data.sizes[1]
    if found.error and found.model.order > p:
        # Measurement flaws may have earned extra states. Depth two must then do nearly as well.
        shallow = identify(plant_data.spectra, plant_data.stable, past=1)
        if shallow.learned.held_out_error < 1.5 * found.error:
            predictor = shallow.predictor(float(plant_data.dt), plant_data.method)
    model = predictor.model
    direct = np.abs(model.D).max()
    if model.order != p or np.linalg.cond(model.C) > 1e9 or direct > 1e-8 + predictor.error:
        how = " and feedthrough" * bool(direct > 1e-8 + predictor.error)
        raise InputError(
            f"the outputs are not a full state: the data have {p} output(s), and show order "
            f"{found.model.order}{how}. Use frd_output_lqr for input-output data"
        )
    A = np.linalg.solve(model.C.T, (model.C @ model.A).T).T
    return A, model.C @ model.B, predictor.output_scale, predictor.input_scale


def _riccati(
    A: Array, B: Array, Q: Array, R: Array, cross: Array | None = None
) -> tuple[Array, Array]:
    cross = np.zeros_like(B) if cross is None else cross
    if not len(A):
        return B.T, A
    size = np.abs(Q).max() or np.abs(R).max()
    Q, R, cross = (Q + Q.T) / (2 * size), (R + R.T) / (2 * size), cross / size
    try:
        S = linalg.solve_discrete_are(A, B, Q, R, s=cross)
        K = np.linalg.solve(R + B.T @ S @ B, B.T @ S @ A + cross.T)
        if np.abs(np.linalg.eigvals(A - B @ K)).max() < 1 - 1e-12:
            return K, S * size
    except (np.linalg.LinAlgError, ValueError):
        pass
    raise InputError(
        "no stabilising regulator exists for these weights: Q must weigh every mode on the unit "
        "circle, and integral action needs a plant without a zero at DC"
    )


def _semidefinite_program(A: Array, B: Array, Q: Array, R: Array) -> Array:
    """Maximise trace P subject to ``Δ' diag(Q - P, P, R) Δ ⪰ 0``, with ``Δ = [X0; X1; U]``.

    The data give Δ hundreds of columns but only rank n + m, and the inequality depends on their
    span alone. So the solver gets an orthonormal basis of that span, free of the data's noise.
    """
    import cvxpy as cp

    n, m = B.shape
    size = np.abs(Q).max() or np.abs(R).max()
    basis = np.linalg.qr(np.vstack([np.eye(n, n + m), np.hstack([A, B]), np.eye(m, n + m, n)]))[0]
    X0, X1, U = np.split(basis, [n, 2 * n])
    P = cp.Variable((n, n), PSD=True)
    form = X0.T @ (Q / size - P) @ X0 + X1.T @ P @ X1 + U.T @ (R / size) @ U
    problem = cp.Problem(cp.Maximize(cp.trace(P)), [(form + form.T) / 2 >> 0])
    for tolerance in (1e-11, 1e-8):
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                limits = dict.fromkeys(["tol_gap_abs", "tol_gap_rel", "tol_feas"], tolerance)
                problem.solve(cp.CLARABEL, **limits)
        except cp.SolverError:
            continue
        if problem.status == cp.OPTIMAL and P.value is not None:
            return P.value * size
    raise FdwflError("the semidefinite program was not solved accurately; use method='riccati'")
