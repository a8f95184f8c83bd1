"""From records and files to `FrdData`."""

from ._estimation import estimate_frd
from ._files import read_frd
from ._frd_data import FrdData
from ._multisine import multisine

__all__ = ["FrdData", "estimate_frd", "multisine", "read_frd"]
