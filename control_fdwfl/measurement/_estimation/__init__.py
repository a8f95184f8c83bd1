"""From time records to `FrdData`."""

from ._estimate import estimate_frd

__all__ = ["estimate_frd"]
