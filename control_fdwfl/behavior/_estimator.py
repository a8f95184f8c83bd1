"""The state that explains a past window best."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from .._checks import Array
from ._realization import Realization


def typical_gains(model: Realization, slowest: float = 0.05) -> Array:
    """Return each input's gain over the decade up from `slowest` rad/sample."""
    omega = np.geomspace(slowest, min(10 * slowest, 3.0), 9)
    gains = np.median(np.linalg.norm(model.response(np.exp(0.01 + 1j * omega)), axis=0), axis=1)
    return np.where(gains > 0, gains, 1.0)


def input_noise(model: Realization) -> Array:
    """Return noise at the inputs that shows a few times as much as unit sensor noise.

    Nothing is known of the real noise. A slower filter would pass less sensor noise, but would
    trust the predictor too far: its errors would then show as an offset.
    """
    return 4 * model.B / typical_gains(model)


@dataclass(frozen=True, eq=False)
class Observer:
    """A steady-state Kalman filter, as a system from ``[y, u]`` to whitened innovations."""

    model: Realization
    gain: Array
    correction: Array  # from a whitened innovation to the state at the same instant
    filter: Realization

    @classmethod
    def design(cls, model: Realization, noise: Array) -> "Observer":
        """Design it for unit sensor noise, and unit noise through the columns of `noise`."""
        A, B, C, D = model.A, model.B, model.C, model.D
        covariance = np.zeros_like(A)
        if model.order:
            drive = noise @ noise.T
            drive = drive + 1e-10 * (np.trace(drive) / len(A) + 1e-6) * np.eye(len(A))
            covariance = linalg.solve_discrete_are(A.T, C.T, drive, np.eye(len(C)), balanced=False)
        innovation = C @ covariance @ C.T + np.eye(len(C))
        gain = np.linalg.solve(innovation, C @ covariance @ A.T).T
        whiten = np.linalg.inv(np.linalg.cholesky(innovation))
        feed = np.hstack([gain, B - gain @ D])
        direct = whiten @ np.hstack([np.eye(len(C)), -D])
        kalman = Realization(A - gain @ C, feed, -whiten @ C, direct)
        return cls(model, gain, covariance @ C.T @ whiten.T, kalman)

    def window_map(self, steps: int, prior: float = 0, *, newest: bool = False) -> Array:
        """Return the matrix from the stacked pairs ``[y, u]`` of a window to the state after it.

        With `newest` the window ends with one more output, which D must not reach. The state
        before the window is a free parameter, so a true trajectory gives the true state. `prior`
        pulls it towards a steady state, which keeps noise out of what the window hardly shows.
        """
        kalman, model = self.filter, self.model
        p, width = kalman.D.shape
        seen = steps + newest
        columns = steps * width + newest * p
        innovations = kalman.toeplitz(seen)[:, :columns]
        first_input = np.eye(width, columns)[p:]
        drift = model.A - np.eye(model.order)
        start = np.linalg.lstsq(
            np.vstack([kalman.observability(seen).reshape(seen * p, model.order), prior * drift]),
            -np.vstack([innovations, prior * model.B @ first_input]),
            rcond=1e-12,
        )[0]
        reach = kalman.transposed.observability(steps)[::-1].reshape(steps * width, model.order).T
        state = np.linalg.matrix_power(kalman.A, steps) @ start
        state[:, : steps * width] += reach
        if newest:
            # The last innovation corrects the predicted state, as in a current estimator.
            last = innovations[-p:] + kalman.observability(seen)[-1] @ start
            state += self.correction @ last
        return state

    def unexplained(self, inputs: Array, outputs: Array) -> Array:
        """Return the innovations of a record, for the best state to start it from."""
        kalman, steps = self.filter, inputs.shape[1]
        innovations = kalman.simulate(np.vstack([outputs, inputs]))
        head = min(steps, 5000)
        free = kalman.observability(head).reshape(head * len(outputs), kalman.order)
        start = np.linalg.lstsq(free, -innovations[:, :head].T.ravel(), rcond=1e-13)[0]
        return kalman.simulate(np.vstack([outputs, inputs]), start)
