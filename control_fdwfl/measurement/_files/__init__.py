"""Between files and `FrdData`."""

from ._read import read_frd, read_with_notation
from ._write import write_frd

__all__ = ["read_frd", "read_with_notation", "write_frd"]
