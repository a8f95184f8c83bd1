"""The regulator of a state equation, sampled or continuous."""

import numpy as np
from scipy import linalg

from .._checks import Array
from .._lemma import Regulator
from ..exceptions import InputError

_ROUND_OFF = 1e-12  # a pole this near to the stability boundary is on it


def riccati_regulator(
    A: Array, B: Array, Q: Array, R: Array, *, sampled: bool, cross: Array | None = None
) -> Regulator:
    """Return the stabilising feedback that minimises ``x'Qx + 2 x' cross u + u'Ru`` over time."""
    if not len(A):
        return Regulator(gain=B.T, cost=A, poles=np.zeros(0))
    cross = np.zeros_like(B) if cross is None else cross
    size = np.abs(Q).max() or np.abs(R).max()
    Q, R, cross = (Q + Q.T) / (2 * size), (R + R.T) / (2 * size), cross / size
    try:
        if sampled:
            S = linalg.solve_discrete_are(A, B, Q, R, s=cross)
            K = np.linalg.solve(R + B.T @ S @ B, B.T @ S @ A + cross.T)
        else:
            S = linalg.solve_continuous_are(A, B, Q, R, s=cross)
            K = np.linalg.solve(R, B.T @ S + cross.T)
        poles = np.linalg.eigvals(A - B @ K)
        growth = np.abs(poles) - 1 if sampled else poles.real
        if growth.max() < -_ROUND_OFF:
            return Regulator(gain=K, cost=S * size, poles=poles)
    except (np.linalg.LinAlgError, ValueError):
        pass
    boundary = "unit circle" if sampled else "imaginary axis"
    raise InputError(
        f"no stabilising regulator exists for these weights: Q must weigh every mode on the "
        f"{boundary}, and integral action needs a plant without a zero at DC"
    )
