"""Between files and `FrdData`."""

from ._read import read_frd

__all__ = ["read_frd"]
