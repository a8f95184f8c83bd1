"""From records and files to `FrdData`, and back to files."""

from ._estimation import estimate_frd
from ._files import read_frd, write_frd

# The names that are imported as themselves are for the other rooms, and no promise to users.
from ._files import read_with_notation as read_with_notation
from ._frd_data import FrdData
from ._frd_data import uncertainty_of as uncertainty_of
from ._multisine import multisine

__all__ = ["FrdData", "estimate_frd", "multisine", "read_frd", "write_frd"]
