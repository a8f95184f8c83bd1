"""The controller as C for a microcontroller. The C itself is in ``c/``."""

from ._export import export_c
from ._report import CExport

__all__ = ["CExport", "export_c"]
