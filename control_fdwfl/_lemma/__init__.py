"""The frequency-domain Willems' lemma: spectra, data matrices and the paper's results."""

from ._data_matrix import (
    conjugate_columns,
    frequency_excitation,
    frequency_matrix,
    hankel_matrix,
    time_excitation,
)
from ._spectra import Spectra, frf_spectra, spectra_of_arrays, spectra_of_frd, spectra_of_records

__all__ = [
    "Spectra",
    "conjugate_columns",
    "frequency_excitation",
    "frequency_matrix",
    "frf_spectra",
    "hankel_matrix",
    "spectra_of_arrays",
    "spectra_of_frd",
    "spectra_of_records",
    "time_excitation",
]
