"""Balanced truncation, through slycot."""

import warnings

from ..exceptions import FdwflError, InputError
from ._realization import Realization

# Poles beyond these count as integrating, and are kept.
_SLOWEST_SAMPLED, _SLOWEST_CONTINUOUS = 1 - 1e-7, -1e-9


def reduced(model: Realization, order: int, *, sampled: bool) -> Realization:
    """Return the model at a lower order, with its unstable and integrating modes kept."""
    if order > model.order:
        raise InputError(f"order is {order}, but the data show only order {model.order}; ask less")
    if order == model.order:
        return model
    try:
        import slycot
    except ImportError:
        raise FdwflError(
            f"reducing from order {model.order} to {order} needs slycot; install it with "
            "`pip install slycot`, or leave order out"
        ) from None
    # control.balred treats every system as continuous, so the routine is called directly.
    p, m = model.D.shape
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", slycot.exceptions.SlycotResultWarning)
        found, A, B, C, stable, _ = slycot.ab09md(
            "D" if sampled else "C",
            "B",
            "N",
            model.order,
            m,
            p,
            *(matrix.copy() for matrix in (model.A, model.B, model.C)),
            alpha=_SLOWEST_SAMPLED if sampled else _SLOWEST_CONTINUOUS,
            nr=order,
        )
    if found > order:
        raise InputError(
            f"order is {order}, but {model.order - stable} modes are unstable or integrating "
            "and must stay; ask for at least that many"
        )
    return Realization(A, B, C, model.D)
