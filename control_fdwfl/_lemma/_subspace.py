"""From data to the subspace of trajectories: units, weights, and the cut to the lemma's rank."""

from dataclasses import dataclass, replace

import numpy as np

from .._checks import Array
from ._data_matrix import LemmaData
from ._spectra import Spectra

_BALANCING_SWEEPS = 10  # units need only be right within a factor of a few


@dataclass(frozen=True, eq=False)
class Balanced:
    """Data in units in which every channel is near one, so that an SVD treats them alike."""

    data: LemmaData
    input_scale: Array
    output_scale: Array


@dataclass(frozen=True, eq=False)
class Subspace:
    """Orthonormal bases of a matrix's leading columns and of all that is orthogonal to them."""

    basis: Array
    complement: Array
    condition: float  # the largest singular value over the last one kept


def cut_to_rank(matrix: Array, rank: int) -> Subspace:
    """Return the nearest column space of this rank. Noise gives a data matrix more than its due."""
    rows, columns = matrix.shape
    directions, values, _ = np.linalg.svd(matrix, full_matrices=columns < rows)
    condition = values[0] / values[rank - 1] if rank <= np.count_nonzero(values) else np.inf
    return Subspace(directions[:, :rank], directions[:, rank:], float(condition))


def balanced(data: LemmaData) -> Balanced:
    """Rescale the channels and weigh the experiments. Neither changes what exact data span."""
    if not isinstance(data, Spectra):
        inputs, outputs = (_sizes(np.hstack(signals)) for signals in zip(*data, strict=True))
        records = [(u / inputs[:, None], y / outputs[:, None]) for u, y in data]
        return Balanced(records, inputs, outputs)
    if data.is_frf:
        return _balanced_frf(data)
    inputs, outputs = _sizes(data.inputs), _sizes(data.outputs)
    spectra = replace(
        data,
        inputs=data.inputs / inputs[:, None, None],
        outputs=data.outputs / outputs[:, None, None],
    )
    return Balanced(spectra, inputs[: data.input_count], outputs)


def _sizes(signals: Array) -> Array:
    peaks = np.abs(signals).reshape(len(signals), -1).max(axis=1)
    return np.where(peaks > 0, peaks, 1.0)


def _balanced_frf(frf: Spectra) -> Balanced:
    gains = np.median(np.abs(frf.outputs), axis=2)
    inputs = np.ones(frf.input_count)
    for _ in range(_BALANCING_SWEEPS):
        outputs = _sizes(gains * inputs)
        inputs = 1 / _sizes((gains / outputs[:, None]).T)
    factors = np.outer(1 / outputs, inputs)[..., None]
    response = factors * frf.outputs

    # An FRF's error mostly grows with its size, so each experiment counts as one unit vector.
    spread = 1 + np.sum(np.abs(response) ** 2, axis=0)
    if frf.variance is not None:
        stated = np.sum(factors**2 * frf.variance, axis=0)
        spread = stated + np.median(stated / spread) * spread
    weights = frf.emphasis.min(axis=0) / np.sqrt(spread / spread.max())
    spectra = replace(frf, inputs=weights * frf.inputs, outputs=weights * response, is_frf=False)
    return Balanced(spectra, inputs, outputs)
