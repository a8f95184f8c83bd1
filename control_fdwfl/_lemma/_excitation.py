"""The order to which inputs are collectively persistently exciting."""

from collections.abc import Sequence

import numpy as np

from .._checks import TINY, Array
from ._data_matrix import MAX_ENTRIES, hankel_rows
from ._spectra import Spectra

_MOST_COUNTED = 600  # rows up to which a rank is computed; each more costs cubic time
_LEAST_NEW = 1e-8  # the part of a unit row that must be new for it to count, well above round-off


def frequency_excitation(spectra: Spectra, enough: int | None = None) -> int:
    """Return the largest L for which ``F_L(U)`` has full row rank, counting up to `enough`."""
    m = len(spectra.inputs)
    if spectra.as_frf() is not None:
        return int(np.where(spectra.is_real, 1, 2).sum())
    # Powers of z are orthogonalised as they are made: the rank of the plain matrix would show
    # the grid's conditioning, not its excitation.
    block = spectra.inputs / (np.linalg.norm(spectra.inputs, axis=(1, 2), keepdims=True) + TINY)
    shift = np.exp(1j * spectra.omega) - np.exp(1j * spectra.omega).real.mean()
    shift = shift / (np.abs(shift).max() + TINY)
    block = np.ascontiguousarray(block)
    limit = enough or max(_MOST_COUNTED // m, 1)
    basis = np.zeros((0, 2 * block[0].size))
    for order in range(limit):
        rows = block.reshape(m, -1).view(float)
        for _ in range(2):  # the second pass removes the round-off of the first
            rows = rows - rows @ basis.T @ basis
        _, values, rows = np.linalg.svd(rows, full_matrices=False)
        if len(values) < m or values[-1] < _LEAST_NEW:
            return order
        basis = np.vstack([basis, rows])
        block = np.ascontiguousarray(rows).view(complex).reshape(block.shape) * shift
    return limit


def time_excitation(inputs: Sequence[Array], enough: int | None = None) -> int:
    """Return the largest depth at which the Hankel matrices have full row rank, up to `enough`."""
    m = len(inputs[0])
    scale = np.max([np.abs(u).max(axis=1) for u in inputs], axis=0)[:, None] + TINY

    def excites(depth: int) -> bool:
        blocks = [hankel_rows(u / scale, depth) for u in inputs if u.shape[1] >= depth]
        wide = sum(block.shape[1] for block in blocks) >= depth * m
        return wide and np.linalg.matrix_rank(np.hstack(blocks)) == depth * m

    samples = sum(u.shape[1] for u in inputs)
    low, high = 0, enough or max(min(_MOST_COUNTED, MAX_ENTRIES // samples) // m, 1)
    depth = high
    while low < high:
        low, high = (depth, high) if excites(depth) else (low, depth - 1)
        depth = (low + high + 1) // 2
    return low
