"""The real data matrices of the lemma, and the order of excitation."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._checks import Array
from ..exceptions import InputError
from ._spectra import Spectra

MAX_ENTRIES = 50_000_000
_MOST_COUNTED = 600  # rows up to which a rank is computed; each more costs cubic time


def frequency_matrix(spectra: Spectra, depth: int) -> Array:
    """Return ``[Re F_L, Im F_L]`` of the inputs above that of the outputs."""
    m = len(spectra.inputs) - spectra.transients
    signals = spectra.inputs[:m], spectra.outputs, spectra.inputs[m:]
    _check_size(depth * sum(map(len, signals)), 2 * spectra.inputs[0].size)
    powers = np.exp(1j * np.outer(np.arange(depth), spectra.omega))
    inputs, outputs, transients = (
        _real_columns(powers[:, None, None] * signal, spectra) for signal in signals
    )
    matrix = np.vstack([inputs, outputs])
    if spectra.transients:
        # Keep the combinations of columns that hold the transient inputs at zero.
        _, values, rows = np.linalg.svd(transients, full_matrices=False)
        rows = rows[values > 1e-10 * values[0]]
        matrix -= matrix @ rows.T @ rows
    return matrix


def _real_columns(blocks: Array, spectra: Spectra) -> Array:
    """Turn ... × experiments × frequencies into real rows, with one block a frequency."""
    rows = blocks.reshape(-1, *spectra.inputs.shape[1:]).transpose(0, 2, 1)
    second = _has_second_column(spectra)
    return np.hstack([rows.real.reshape(len(rows), second.size), rows.imag[:, second]])


def _has_second_column(spectra: Spectra) -> Array:
    """A real frequency has one column, unless the experiment was given a complex phase there."""
    turned = np.abs(spectra.inputs.imag).max(axis=0) > 1e-9 * np.abs(spectra.inputs).max(axis=0)
    return (~spectra.is_real | turned).T


def conjugate_columns(spectra: Spectra) -> Array:
    """Return the index of each real part's column above that of its imaginary part, or -1."""
    second = _has_second_column(spectra).ravel()
    return np.array(
        [np.arange(len(second)), np.where(second, len(second) + second.cumsum() - 1, -1)]
    )


def hankel_matrix(records: Sequence[tuple[Array, Array]], depth: int) -> Array:
    """Return the Hankel matrices of the inputs above those of the outputs, records side by side."""
    long_enough = [record for record in records if record[0].shape[1] >= depth]
    if not long_enough:
        longest = max(u.shape[1] for u, _ in records)
        raise InputError(f"depth {depth} needs a record that long, and the longest has {longest}")
    columns = sum(u.shape[1] - depth + 1 for u, _ in long_enough)
    _check_size(depth * sum(map(len, records[0])), columns)
    return np.hstack([np.vstack([_hankel(x, depth) for x in record]) for record in long_enough])


def _hankel(signal: Array, depth: int) -> Array:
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


def frequency_excitation(spectra: Spectra, enough: int | None = None) -> int:
    """Return the order of collective excitation, counting no further than `enough`."""
    m = len(spectra.inputs)
    if spectra.as_frf() is not None:
        return int(np.where(spectra.is_real, 1, 2).sum())
    # Powers of z are orthogonalised as they are made: the rank of the plain matrix would show
    # the grid's conditioning, not its excitation.
    block = spectra.inputs / (np.linalg.norm(spectra.inputs, axis=(1, 2), keepdims=True) + 1e-300)
    shift = np.exp(1j * spectra.omega) - np.exp(1j * spectra.omega).real.mean()
    shift = shift / (np.abs(shift).max() + 1e-300)
    block = np.ascontiguousarray(block)
    limit = enough or max(_MOST_COUNTED // m, 1)
    basis = np.zeros((0, 2 * block[0].size))
    for order in range(limit):
        rows = block.reshape(m, -1).view(float)
        for _ in range(2):
            rows = rows - rows @ basis.T @ basis
        _, values, rows = np.linalg.svd(rows, full_matrices=False)
        if len(values) < m or values[-1] < 1e-8:
            return order
        basis = np.vstack([basis, rows])
        block = np.ascontiguousarray(rows).view(complex).reshape(block.shape) * shift
    return limit


def time_excitation(inputs: Sequence[Array], enough: int | None = None) -> int:
    """Return the order of collective excitation, counting no further than `enough`."""
    m = len(inputs[0])
    scale = np.max([np.abs(u).max(axis=1) for u in inputs], axis=0)[:, None] + 1e-300

    def excites(depth: int) -> bool:
        blocks = [_hankel(u / scale, depth) for u in inputs if u.shape[1] >= depth]
        wide = sum(block.shape[1] for block in blocks) >= depth * m
        return wide and np.linalg.matrix_rank(np.hstack(blocks)) == depth * m

    samples = sum(u.shape[1] for u in inputs)
    low, high = 0, enough or max(min(_MOST_COUNTED, MAX_ENTRIES // samples) // m, 1)
    depth = high
    while low < high:
        low, high = (depth, high) if excites(depth) else (low, depth - 1)
        depth = (low + high + 1) // 2
    return low
