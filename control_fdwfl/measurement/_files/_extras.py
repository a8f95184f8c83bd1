"""The libraries that only some formats need."""

import importlib
from types import ModuleType

from ...exceptions import FdwflError


def import_extra(module: str, *, package: str, extra: str, kind: str) -> ModuleType:
    """Import a library, or say which extra brings it."""
    try:
        importlib.import_module(module.partition(".")[0])
        return importlib.import_module(module)
    except ImportError:
        raise FdwflError(
            f"reading {kind} needs {package}, from the extra control-fdwfl[{extra}]; "
            f"install it with: pip install {package}"
        ) from None
