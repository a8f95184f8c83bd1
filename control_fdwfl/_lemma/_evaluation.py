"""Proposition 2: the transfer matrix anywhere in the complex plane."""

from dataclasses import replace

import numpy as np

from .._checks import Array
from ._data_matrix import LemmaData, data_matrix
from ._spectra import Spectra
from ._subspace import balanced, cut_to_rank


def transfer_matrix(
    data: LemmaData, points: Array, *, order: int, past: int
) -> tuple[Array, float]:
    """Proposition 2: return H as outputs × inputs × points, and a condition number.

    With ``L = past + 1`` and ``W = (1, z, …, z^{L-1})``, the equations ::

        [  0       F_L(U)] [H(z)]   [W ⊗ I]
        [-W ⊗ I    F_L(Y)] [ G  ] = [  0  ]

    fix H(z). The data matrix is cut to the rank ``m L + order``. The rows ``[N_u, N_y]`` that
    annihilate it then remove G, and leave ``N_y (W ⊗ I) H(z) = -N_u (W ⊗ I)``.
    """
    scaled, depth = balanced(data), past + 1
    m, p = len(scaled.input_scale), len(scaled.output_scale)
    data, W = _on_unit_circle(scaled.data, points, depth)
    span = cut_to_rank(data_matrix(data, depth), m * depth + order)
    N_u, N_y = np.split(span.complement, [m * depth])
    left = np.einsum("kl,lir->kri", W, N_y.reshape(depth, p, -1))
    right = np.einsum("kl,ljr->krj", W, N_u.reshape(depth, m, -1))
    values = -np.linalg.pinv(left) @ right * np.outer(scaled.output_scale, 1 / scaled.input_scale)
    return values.transpose(1, 2, 0), span.condition


def _on_unit_circle(data: LemmaData, points: Array, depth: int) -> tuple[LemmaData, Array]:
    """Return sampled data, and a multiple of W for each point, as points × depth.

    A continuous plant is a sampled one of the same order in ``z = (a + s) / (a - s)``.
    """
    numerator, denominator = points, np.ones(len(points))
    if isinstance(data, Spectra) and not data.sampled:
        a = data.middle_frequency
        data = replace(data, omega=2 * np.arctan(data.omega / a), sampled=True)
        numerator, denominator = a + points, a - points
    # Kept as a fraction, no power of z overflows.
    size, powers = np.maximum(np.abs(numerator), np.abs(denominator)), np.arange(depth)
    above, below = (numerator / size)[:, None], (denominator / size)[:, None]
    return data, above**powers * below ** powers[::-1]
