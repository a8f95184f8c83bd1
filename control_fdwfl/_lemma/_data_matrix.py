"""The real data matrices of the lemma."""

from typing import TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._checks import Array
from ..exceptions import InputError
from ._spectra import LEAST_PHASE, Records, Spectra

MAX_ENTRIES = 50_000_000
_ROUND_OFF = 1e-10  # of the largest singular value

LemmaData: TypeAlias = Spectra | Records


def data_matrix(data: LemmaData, depth: int) -> Array:
    """Return the matrix whose columns span the trajectories, in the data's own domain."""
    if isinstance(data, Spectra):
        return frequency_matrix(data, depth)
    return hankel_matrix(data, depth)


def frequency_matrix(spectra: Spectra, depth: int) -> Array:
    """Return ``[Re F_L, Im F_L]`` of the inputs above that of the outputs.

    A column of ``F_L(V)`` is ``(1, z, …, z^{L-1}) ⊗ V`` for one experiment at one frequency. For
    continuous data s takes the place of z, so that the block rows are derivatives.
    """
    m = spectra.input_count
    signals = spectra.inputs[:m], spectra.outputs, spectra.inputs[m:]
    _check_size(depth * sum(map(len, signals)), 2 * spectra.inputs[0].size)
    exponents, s = np.arange(depth)[:, None], 1j * spectra.omega
    powers = np.exp(exponents * s) if spectra.sampled else s**exponents
    inputs, outputs, transients = (
        _real_columns(powers[:, None, None] * signal, spectra) for signal in signals
    )
    matrix = np.vstack([inputs, outputs])
    if spectra.transients:
        # Keep the combinations of columns that hold the transient inputs at zero.
        _, values, rows = np.linalg.svd(transients, full_matrices=False)
        rows = rows[values > _ROUND_OFF * values[0]]
        matrix -= matrix @ rows.T @ rows
    return matrix


def _real_columns(blocks: Array, spectra: Spectra) -> Array:
    """Turn ... × experiments × frequencies into real rows, with one block a frequency."""
    rows = blocks.reshape(-1, *spectra.inputs.shape[1:]).transpose(0, 2, 1)
    second = _has_second_column(spectra)
    return np.hstack([rows.real.reshape(len(rows), second.size), rows.imag[:, second]])


def _has_second_column(spectra: Spectra) -> Array:
    """A real frequency has one column, unless the experiment was given a complex phase there."""
    size = np.abs(spectra.inputs).max(axis=0)
    turned = np.abs(spectra.inputs.imag).max(axis=0) > LEAST_PHASE * size
    return (~spectra.is_real | turned).T


def conjugate_columns(spectra: Spectra) -> Array:
    """Return the index of each real part's column above that of its imaginary part, or -1."""
    second = _has_second_column(spectra).ravel()
    return np.array(
        [np.arange(len(second)), np.where(second, len(second) + second.cumsum() - 1, -1)]
    )


def hankel_matrix(records: Records, depth: int) -> Array:
    """Return the Hankel matrices of the inputs above those of the outputs, records side by side."""
    long_enough = [record for record in records if record[0].shape[1] >= depth]
    if not long_enough:
        longest = max(u.shape[1] for u, _ in records)
        raise InputError(f"depth {depth} needs a record that long, and the longest has {longest}")
    columns = sum(u.shape[1] - depth + 1 for u, _ in long_enough)
    _check_size(depth * sum(map(len, records[0])), columns)
    return np.hstack([np.vstack([hankel_rows(x, depth) for x in record]) for record in long_enough])


def hankel_rows(signal: Array, depth: int) -> Array:
    """Return the Hankel matrix of one signal."""
    return (
        sliding_window_view(signal, depth, axis=1)
        .transpose(2, 0, 1)
        .reshape(depth * len(signal), -1)
    )


def _check_size(rows: int, columns: int) -> None:
    if rows * columns > MAX_ENTRIES:
        raise InputError(
            f"a data matrix of {rows} × {columns} is above the limit of {MAX_ENTRIES} entries; "
            "use a smaller depth or fewer data, or the default method, which needs none so large"
        )
