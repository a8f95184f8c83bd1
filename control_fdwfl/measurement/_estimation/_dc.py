"""Decide whether the means of the records measure the DC gain or only offsets."""

from dataclasses import replace

import numpy as np

from ..._checks import Array
from ...exceptions import InputError
from ._periodic import Estimate, estimate_periodic
from ._records import Records
from ._steady import SteadyState

_LINES = 40  # the lowest lines, from which the DC gain is predicted
_ORDERS = 8
_ROUNDING = 1e-7


def estimate_with_dc(
    states: list[SteadyState], records: Records, lines: Array, period: int, dc: bool | None
) -> Estimate:
    """Estimate at `lines`, and at DC too if the caller vouches for it or the data do."""
    ends = np.array([state.spectra[:, :, [0, lines[0]]].mean(axis=0) for state in states]).T
    level, first = np.linalg.svd(ends[:, records.excitation], compute_uv=False)[:, -1]
    moved = np.linalg.svd(ends[0, records.inputs], compute_uv=False)
    excited = level > (1e-6 if dc else 0.2) * first and moved[-1] > 1e-8 * moved[0]
    if dc and not excited:
        raise InputError(
            f"dc is True, but the means of the {records.source} do not span the inputs; "
            "excite line 0 or leave dc out"
        )
    doubt = None
    if dc is None and excited and not any(state.drifts for state in states):
        doubt = _offset_doubt(states, records, lines, period)
    if not dc and doubt is None:
        return estimate_periodic(states, records, lines, period)
    estimate = estimate_periodic(states, records, np.r_[0, lines], period)
    if doubt is not None and estimate.variance is not None:
        if records.source == "reference":
            # Carry the doubt about the closed loop's gains over to the plant's.
            loop = ends[0, records.inputs] @ np.linalg.pinv(ends[0, records.excitation])
            doubt = doubt[records.outputs] + abs(estimate.response[0]) ** 2 @ doubt[records.inputs]
            doubt = doubt @ np.abs(np.linalg.pinv(loop)) ** 2
        estimate.variance[0] += doubt
    return estimate


def _offset_doubt(
    states: list[SteadyState], records: Records, lines: Array, period: int
) -> Array | None:
    """Check the DC gains from the excitation against those that the lowest lines predict.

    Returns None if they disagree. Otherwise an offset may still hide in the uncertainty of the
    prediction, and the result is the variance that allows for it.
    """
    low = lines[lines < 0.45 * period][:_LINES]
    if len(low) < 4:
        return None
    if records.source == "reference":
        # The closed loop is stable and its errors are linear in the noise; the plant's need not be.
        both = slice(0, records.outputs.stop)
        records = replace(records, inputs=records.excitation, outputs=both)
    cycles, response, variance, _ = estimate_periodic(states, records, np.r_[0, low], period)
    spread = np.ones(response.shape) if variance is None else variance
    fits = [
        _extrapolate(cycles[1:], response[1:, row], spread[1:, row])
        for row in range(response.shape[1])
    ]
    predicted, doubt = np.array(fits).swapaxes(0, 1)
    size = np.linalg.norm(np.c_[predicted, response[1]], axis=1, keepdims=True)
    miss = (response[0].real - predicted) ** 2
    # With no variance to own up in, only an exact match will do.
    allowed = 0 if variance is None else 25 * (doubt + variance[0])
    confirmed = (miss <= allowed + (_ROUNDING * size) ** 2) & (allowed <= (0.5 * size) ** 2)
    return doubt + miss if confirmed.all() else None


def _extrapolate(cycles: Array, response: Array, variance: Array) -> tuple[Array, Array]:
    """Fit b(x) / a(x) to one output's response, lines × inputs; return its DC value and variance.

    The order is chosen by the Bayesian information criterion.
    """
    count, inputs = response.shape
    x = 1j * np.tan(np.pi * cycles)
    x /= np.sqrt(np.abs(x[0] * x[-1]))
    sigma = np.sqrt(variance + (1e-13 * np.abs(response).max()) ** 2 + np.finfo(float).tiny)
    sigma /= sigma.max()
    best = np.inf, np.zeros(inputs), np.full(inputs, np.inf)
    for order in range(1, min(_ORDERS, count // 2) + 1):
        powers = x[:, None] ** np.arange(order + 1)
        numerators = np.einsum("ko,ij->kioj", powers, np.eye(inputs)).reshape(count, inputs, -1)
        denominator, model = (1 + x) ** order, response
        # Sanathanan–Koerner steps, then Gauss–Newton steps, which have no bias from noise.
        for step in range(6):
            slope = response if step < 4 else model
            columns = np.concatenate([numerators, -slope[..., None] * powers[:, None, 1:]], axis=2)
            target = slope + (response - slope) * denominator[:, None]
            weight = 1 / (sigma * denominator[:, None])
            matrix = (columns * weight[..., None]).reshape(count * inputs, -1)
            matrix, vector = np.r_[matrix.real, matrix.imag], (target * weight).ravel()
            norms = np.linalg.norm(matrix, axis=0) + np.finfo(float).tiny
            inverse = np.linalg.pinv(matrix / norms, 1e-13) / norms[:, None]
            solution = inverse @ np.r_[vector.real, vector.imag]
            denominator = 1 + powers[:, 1:] @ solution[-order:]
            model = numerators @ solution[:-order] / denominator[:, None]
        rows, unknowns = matrix.shape
        cost = (np.abs((response - model) / sigma) ** 2).sum() + np.finfo(float).tiny
        score = rows * np.log(cost) + unknowns * np.log(rows)
        if score < best[0]:
            doubt = cost / (rows - unknowns) * (inverse[:inputs] ** 2).sum(axis=1)
            best = score, solution[:inputs], doubt
    return best[1], best[2]
