"""do-mpc and casadi, imported quietly, and the conversions at their border."""

import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np


@contextmanager
def quietly() -> Iterator[None]:
    """do-mpc warns of optional features on import, and of casadi's future on set-up."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


with quietly():
    import casadi
    import casadi.tools
    import do_mpc

__all__ = ["casadi", "declare", "do_mpc", "numbers", "quietly"]


def numbers(value: Any) -> Any:
    """Return casadi's numeric types as arrays, and anything else as it is."""
    if isinstance(value, np.ndarray):
        return value
    value = getattr(value, "cat", value)
    return (
        np.array(value.elements()).reshape(value.shape, order="F")
        if isinstance(value, casadi.DM)
        else value
    )


def declare(model: Any, kind: str, labels: Sequence[str]) -> Any:
    """Add a variable for each label, or one vector ``u`` for labels ``u[0], u[1], ...``."""
    base = re.sub(r"\[0\]$", "", labels[0])
    if list(labels) == [f"{base}[{k}]" for k in range(len(labels))]:
        return model.set_variable(kind, base, len(labels))
    return casadi.vertcat(*(model.set_variable(kind, label) for label in labels))
