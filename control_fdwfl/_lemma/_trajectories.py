"""Theorems 1 and 2, which say what is a trajectory, and Proposition 1, which continues one.

Each returns its result with the condition number of the matrix that it rests on.
"""

import numpy as np
from scipy import linalg

from .._checks import Array
from ._data_matrix import LemmaData, data_matrix
from ._subspace import balanced, cut_to_rank


def nearest_outputs(
    data: LemmaData, inputs: Array, outputs: Array, *, order: int
) -> tuple[Array, float]:
    """Theorems 1 and 2: return the nearest outputs that make a trajectory with these inputs.

    Signals of L samples are a trajectory if and only if some g solves ::

        [u]   [F_L(U)]
        [y] = [F_L(Y)] g

    so the result equals `outputs` just then. Theorem 1 has one experiment, and Theorem 2 several.
    The matrix is cut to the rank ``m L + order``.
    """
    scaled, depth = balanced(data), inputs.shape[1]
    u, y = (inputs.T / scaled.input_scale).ravel(), (outputs.T / scaled.output_scale).ravel()
    span = cut_to_rank(data_matrix(scaled.data, depth), u.size + order)
    input_rows, output_rows = np.split(span.basis, [u.size])
    forced = output_rows @ np.linalg.lstsq(input_rows, u, rcond=None)[0]
    free = linalg.svd(input_rows)[2][u.size :] @ output_rows.T
    nearest = forced + free.T @ (free @ (y - forced))
    return (nearest.reshape(depth, -1) * scaled.output_scale).T, span.condition


def continued_outputs(
    data: LemmaData, inputs: Array, *, past_inputs: Array, past_outputs: Array
) -> tuple[Array, float]:
    """Proposition 1: return the outputs that follow a past trajectory under these inputs.

    With L₀ past and L future samples, solve ::

        [u_past; u]   [F_{L₀+L}(U)]
        [y_past   ] = [F_{L₀}(Y)  ] g

    for the g of least norm. The outputs are the last L block rows of ``F_{L₀+L}(Y) g``.
    """
    scaled, u = balanced(data), np.hstack([past_inputs, inputs])
    depth = u.shape[1]
    # Units only: the experiments keep the weights that they have in the paper.
    units = np.r_[np.tile(scaled.input_scale, depth), np.tile(scaled.output_scale, depth)]
    matrix = data_matrix(data, depth) / units[:, None]
    known = np.r_[u.T.ravel(), past_outputs.T.ravel()]
    known_rows, future_rows = np.split(matrix, [known.size])
    g = np.linalg.lstsq(known_rows, known / units[: known.size], rcond=None)[0]
    outputs = (future_rows @ g).reshape(inputs.shape[1], -1) * scaled.output_scale
    input_rows = matrix[: u.size] / np.linalg.norm(matrix[: u.size], axis=1, keepdims=True)
    return outputs.T, float(np.linalg.cond(input_rows))
