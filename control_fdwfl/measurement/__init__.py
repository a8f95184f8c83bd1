"""From records and files to `FrdData`, and back to files."""

from ._estimation import estimate_frd
from ._files import Notation, read_frd, read_with_notation, write_frd
from ._frd_data import FrdData, uncertainty_of
from ._multisine import multisine

__all__ = [
    "FrdData",
    "Notation",
    "estimate_frd",
    "multisine",
    "read_frd",
    "read_with_notation",
    "uncertainty_of",
    "write_frd",
]
