"""Proposition 3: the linear-quadratic regulator from input-state data."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg

from .._checks import Array
from ..exceptions import FdwflError
from ._data_matrix import LemmaData, data_matrix
from ._spectra import Spectra
from ._subspace import balanced, cut_to_rank

# The gain has about as many digits as the solver is asked for, but it cannot always give the most.
_SOLVER_TOLERANCES = (1e-11, 1e-9, 1e-7)
# Directions of the state that cost less than this share of the dearest are not magnified further.
_LEAST_COST = 1e-8


@dataclass(frozen=True, eq=False)
class Regulator:
    """The feedback ``u = -gain x``, whose cost from a state x is ``x' cost x``."""

    gain: Array
    cost: Array
    poles: Array


def optimal_regulator(data: LemmaData, Q: Array, R: Array) -> tuple[Regulator, float]:
    """Proposition 3: return the LQR for data whose outputs are the state, and a condition number.

    With ``Δ = [X₀; X₁; U] = [F_2(X); F_1(U)]``, cut to the rank n + m ::

        maximise trace P  subject to  P ⪰ 0  and  M = Δ' diag(Q - P, P, R) Δ ⪰ 0

    The gain is ``-U X₀†``, for the right inverse of X₀ with ``M X₀† = 0``. For continuous data X₁
    is the derivative, and ``X₀' P X₁ + X₁' P X₀`` takes the place of ``X₁' P X₁ - X₀' P X₀``.
    """
    scaled, n, m = balanced(data), len(Q), len(R)
    data, states, inputs = scaled.data, scaled.output_scale, scaled.input_scale
    sampled, speed = True, 1.0
    if isinstance(data, Spectra) and not data.sampled:
        sampled, speed = False, data.middle_frequency
        data = replace(data, omega=data.omega / speed)
    U, _, X0, X1 = np.split(data_matrix(data, 2), [m, 2 * m, 2 * m + n])
    span = cut_to_rank(np.vstack([X0, X1, U]), n + m)
    X0, X1, U = np.split(span.basis, [n, 2 * n])
    X0, X1, U = states[:, None] * X0, states[:, None] * X1, inputs[:, None] * U

    P, M = _largest_cost(X0, X1, X0.T @ Q @ X0 + U.T @ R @ U, sampled=sampled)
    right_inverse = _annihilated_right_inverse(X0 / states[:, None], M) / states
    poles = speed * np.linalg.eigvals(X1 @ right_inverse)
    return Regulator(gain=-U @ right_inverse, cost=P / speed, poles=poles), span.condition


def _annihilated_right_inverse(X0: Array, M: Array) -> Array:
    """Return the right inverse of X₀ that makes ``X₀†' M X₀†`` least, which is ``M X₀† = 0``.

    Unlike a search for the kernel of M, this needs no tolerance on the solver's round-off.
    """
    particular, kernel = np.linalg.pinv(X0), linalg.null_space(X0)
    shift = np.linalg.lstsq(kernel.T @ M @ kernel, kernel.T @ M @ particular, rcond=None)[0]
    return particular - kernel @ shift


def _largest_cost(X0: Array, X1: Array, stage: Array, *, sampled: bool) -> tuple[Array, Array]:
    """Return the program's P and M, where `stage` is ``X₀' Q X₀ + U' R U``.

    P is the largest feasible matrix, so its trace may be taken in any coordinates. A first solution
    gives those in which P is near the identity, and there the solver finds all of its digits.
    """
    size = np.linalg.norm(stage, 2)
    to_unit = np.diag(1 / np.linalg.norm(X0, axis=1))
    P = _solve(to_unit @ X0, to_unit @ X1, stage / size, sampled=sampled, rough=True)
    values, directions = np.linalg.eigh(P)
    values = np.maximum(values, _LEAST_COST * max(values[-1], 1))
    to_unit = (directions * np.sqrt(values)).T @ to_unit
    P = (
        size
        * to_unit.T
        @ _solve(to_unit @ X0, to_unit @ X1, stage / size, sampled=sampled)
        @ to_unit
    )
    return (P + P.T) / 2, stage + _growth(P, X0, X1, sampled=sampled)


def _growth(P: Any, X0: Array, X1: Array, *, sampled: bool) -> Any:
    """Return how ``x' P x`` changes along the data, as a quadratic form in g."""
    if sampled:
        return X1.T @ P @ X1 - X0.T @ P @ X0
    return X0.T @ P @ X1 + X1.T @ P @ X0


def _solve(X0: Array, X1: Array, stage: Array, *, sampled: bool, rough: bool = False) -> Array:
    import cvxpy as cp  # takes a second to import, and most programs never get here

    # The inequality holds in any basis of Δ's columns. In this one its terms are near one.
    sizes, directions = np.linalg.eigh(X0.T @ X0 + X1.T @ X1 + stage)
    basis = directions / np.sqrt(np.maximum(sizes, np.finfo(float).eps * sizes[-1]))
    P = cp.Variable((len(X0), len(X0)), PSD=True)
    M = basis.T @ stage @ basis + _growth(P, X0 @ basis, X1 @ basis, sampled=sampled)
    problem = cp.Problem(cp.Maximize(cp.trace(P)), [(M + M.T) / 2 >> 0])
    for tolerance in _SOLVER_TOLERANCES:
        limits = dict.fromkeys(["tol_gap_abs", "tol_gap_rel", "tol_feas"], tolerance)
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                problem.solve(cp.CLARABEL, **limits)
        except cp.SolverError:
            continue
        if P.value is not None and (rough or problem.status == cp.OPTIMAL):
            return P.value
    raise FdwflError(
        "the semidefinite program was not solved accurately: the plant is hardly stabilisable, "
        "or the weights differ by too many decades; use method='riccati'"
    )
