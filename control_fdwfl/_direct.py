"""Proposition 1 as printed: one solve with the data matrix of the whole trajectory."""

import numpy as np

from ._checks import Array
from .behavior import PlantData
from .exceptions import InputError, warn

_MAX_ROWS = 4000


def simulate_directly(
    plant_data: PlantData, inputs: Array, past: tuple[Array, Array] | None
) -> Array:
    """Return the outputs that follow a past trajectory, or rest."""
    predictor = plant_data.trusted_predictor()
    m, p = plant_data.sizes
    if past is None:
        rest = plant_data.data_window(inputs.shape[1])
        past = np.zeros((m, rest)), np.zeros((p, rest))
    before, depth = past[0].shape[1], past[0].shape[1] + inputs.shape[1]
    if depth * m + before * p > _MAX_ROWS:
        raise InputError(
            f"method='direct' would solve {depth * m + before * p} equations, above the limit of "
            f"{_MAX_ROWS}; use the default method, which has no limit on the horizon"
        )
    plant_data.require_excitation(depth, "method='direct'")
    chained = predictor.simulate(inputs[:, None], past)[:, 0]

    units = np.r_[np.tile(predictor.input_scale, depth), np.tile(predictor.output_scale, depth)]
    matrix = plant_data.data_matrix(depth) / units[:, None]
    known = np.r_[past[0].T.ravel(), inputs.T.ravel(), past[1].T.ravel()]
    combination = np.linalg.lstsq(matrix[: len(known)], known / units[: len(known)], rcond=None)[0]
    outputs = (matrix[len(known) :] @ combination).reshape(-1, p).T

    condition = np.linalg.cond(matrix[: depth * m])
    scale = predictor.output_scale[:, None]
    gap = np.linalg.norm(outputs - chained / scale) / (np.linalg.norm(chained / scale) + 1e-300)
    if condition > 1e8 or gap > 0.08:
        warn(
            f"method='direct' is ill-conditioned on these data: its input rows have condition "
            f"number {condition:.1e}, and its result is {100 * gap:.2g} % away from the default "
            "method's. It needs an even grid up to Nyquist and little noise; use the default"
        )
    return outputs * scale
