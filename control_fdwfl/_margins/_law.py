"""A linear controller, from whatever the user passes as one."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import control as ct
import numpy as np
from scipy import linalg

from .._checks import Array, as_finite
from .._statespace import Realization
from ..exceptions import InputError

# An ideal derivative gets a lag this many times above its fastest pole or zero, where no
# measured plant responds.
_DERIVATIVE_FILTER = 1e6


@dataclass(frozen=True, eq=False)
class Law:
    """``u = -K y`` in the user's units."""

    model: Realization
    dt: float | None  # 0 if continuous, True if unspecified, None if it suits any data
    drives: Sequence[str] = ()  # names of the plant's inputs, which matter if it has further ones
    reads_first: bool = False  # it reads ``C x[k] + D u[k-1]``, before its new input is applied


def as_law(controller: Any) -> Law:
    """Return the law of a predictive controller, a python-control system or a gain."""
    if hasattr(controller, "__linear_law__"):
        return controller.__linear_law__()
    if isinstance(controller, ct.StateSpace):
        model = Realization(*(as_finite(x, "the controller") for x in ct.ssdata(controller)))
    elif isinstance(controller, ct.TransferFunction):
        model = _realized(controller)
    elif isinstance(controller, ct.InputOutputSystem) or callable(controller):
        raise InputError(
            "controller must be a FreePC, a StateSpace, a TransferFunction or a gain, got "
            f"{type(controller).__name__}; its poles are needed to judge stability"
        )
    else:
        gain = np.atleast_2d(as_finite(controller, "controller"))
        if gain.ndim != 2:
            raise InputError(f"a gain must be inputs × outputs, got shape {gain.shape}")
        return Law(Realization.static(gain), None)
    return Law(model, controller.dt if model.order else None, controller.output_labels)


def _realized(controller: ct.TransferFunction) -> Realization:
    """Realize entry by entry, since python-control needs slycot for several channels."""
    rows, columns = np.eye(controller.noutputs), np.eye(controller.ninputs)
    parts = []
    for i, j in np.ndindex(len(rows), len(columns)):
        numerator, denominator = (
            as_finite(x[i][j], "the controller") for x in (controller.num, controller.den)
        )
        if numerator.any():
            A, B, C, D = _companion(*_proper(numerator, denominator, controller.dt))
            parts.append(
                Realization(A, B * columns[j], rows[:, [i]] * C, rows[:, [i]] * D * columns[j])
            )
    parts.append(Realization.static(np.zeros((len(rows), len(columns)))))
    model = Realization(
        linalg.block_diag(*(part.A for part in parts)),
        np.vstack([part.B for part in parts]),
        np.hstack([part.C for part in parts]),
        np.sum([part.D for part in parts], axis=0),
    )
    if model.order:
        _, (scale, _) = linalg.matrix_balance(model.A, permute=False, separate=True)
        model = model.projected(np.diag(1 / scale), np.diag(scale))
    # Entries that share an integrator would each bring a copy, which no loop could move.
    return model if controller.issiso() else model.minimal()


def _companion(numerator: Array, denominator: Array) -> tuple[Array, Array, Array, Array]:
    """As `scipy.signal.tf2ss`, which would drop coefficients that the units make small."""
    order, lower = len(denominator) - 1, denominator[1:] / denominator[0]
    padded = np.pad(numerator, (order + 1 - len(numerator), 0)) / denominator[0]
    B = np.eye(order, 1)
    return (
        np.eye(order, k=-1) - B * lower,
        B,
        padded[None, 1:] - padded[0] * lower,
        padded[None, :1],
    )


def _proper(numerator: Array, denominator: Array, dt: float | None) -> tuple[Array, Array]:
    excess = len(numerator) - len(denominator)
    if excess <= 0:
        return numerator, denominator
    if dt:
        raise InputError(
            "the controller is not causal: its numerator has a higher degree than its "
            "denominator. Write a derivative as a backward difference"
        )
    fastest = np.abs(np.r_[np.roots(numerator), np.roots(denominator)]).max() or 1.0
    for _ in range(excess):
        denominator = np.polymul(denominator, [1 / (_DERIVATIVE_FILTER * fastest), 1])
    return numerator, denominator
