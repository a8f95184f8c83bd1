"""The frequency-domain Willems' lemma: spectra, data matrices and the paper's results.

================  ===================
Theorems 1 and 2  `nearest_outputs`
Proposition 1     `continued_outputs`
Proposition 2     `transfer_matrix`
Proposition 3     `optimal_regulator`
================  ===================

Nothing here fits a model. Where a result needs the plant's order or a window, it is an argument.
"""

from ._data_matrix import LemmaData, conjugate_columns, frequency_matrix, hankel_matrix
from ._evaluation import transfer_matrix
from ._excitation import frequency_excitation, time_excitation
from ._intake import spectra_of_arrays, spectra_of_frd, spectra_of_records
from ._regulator import Regulator, optimal_regulator
from ._spectra import Spectra, frf_spectra
from ._trajectories import continued_outputs, nearest_outputs

__all__ = [
    "LemmaData",
    "Regulator",
    "Spectra",
    "conjugate_columns",
    "continued_outputs",
    "frequency_excitation",
    "frequency_matrix",
    "frf_spectra",
    "hankel_matrix",
    "nearest_outputs",
    "optimal_regulator",
    "spectra_of_arrays",
    "spectra_of_frd",
    "spectra_of_records",
    "time_excitation",
    "transfer_matrix",
]
