"""From records and files to `FrdData`."""

from ._estimate import estimate_frd
from ._frd_data import FrdData
from ._multisine import multisine
from ._read import read_frd

__all__ = ["FrdData", "estimate_frd", "multisine", "read_frd"]
