"""do-mpc and casadi, imported quietly, and the conversions at their border."""

import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import groupby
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
    """Add a variable for each label, but one vector ``u`` for a run ``u[0], u[1], ...``."""
    names = [re.sub(r"\[\d+\]$", "", label) for label in labels]
    variables = []
    for name, pairs in groupby(zip(names, labels, strict=True), key=lambda pair: pair[0]):
        run = [label for _, label in pairs]
        if run == [f"{name}[{k}]" for k in range(names.count(name))]:
            variables.append(model.set_variable(kind, name, len(run)))
        else:
            variables += [model.set_variable(kind, label) for label in run]
    return casadi.vertcat(*variables)
