"""Decide whether the means of the records measure the DC gain or only offsets."""

import numpy as np

from .._checks import Array
from ._periodic import Estimate

_LINES = 40  # the lowest lines, from which the DC gain is predicted
_ORDERS = 8
_ROUNDING = 1e-7


def vet_dc(estimate: Estimate) -> Estimate:
    """Keep the first line, DC, only if the lines above it predict its value.

    An offset smaller than the doubt of that prediction cannot be seen, so this doubt is added
    to the variance.
    """
    rest = estimate.take(slice(1, None))
    low = rest.take(np.flatnonzero(rest.cycles < 0.45)[:_LINES])
    if len(low.cycles) < 4:
        return rest
    measured = estimate.response[0].real
    spread = np.ones(low.response.shape) if low.variance is None else low.variance
    fits = [
        _extrapolate(low.cycles, low.response[:, row], spread[:, row])
        for row in range(len(measured))
    ]
    predicted, doubt = np.array(fits).swapaxes(0, 1)
    size = np.linalg.norm(predicted, axis=1, keepdims=True)
    miss = (measured - predicted) ** 2
    if estimate.variance is None:  # with no variance to own up in, only an exact match will do
        return estimate if (miss <= (_ROUNDING * size) ** 2).all() else rest
    variance = estimate.variance.copy()
    if (doubt > (0.25 * size) ** 2).any():
        return rest
    if (miss > 25 * (doubt + variance[0]) + (_ROUNDING * size) ** 2).any():
        return rest
    variance[0] += doubt + miss
    return estimate._replace(variance=variance)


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
