"""The transfer function, from data."""

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, as_choice, as_finite
from .._timebase import check_length
from ..behavior import Data, as_plant_data, evaluate_directly
from ..exceptions import InputError


def frd_evaluate(data: Data, x: ArrayLike, *, method: str = "auto") -> Array | complex:
    """Evaluate the transfer function anywhere in the complex plane, like ``sys(x)``.

    Parameters
    ----------
    data : control.FrequencyResponseData or behavior
    x : complex or 1-D array_like
        Points z for sampled data, and s for continuous data.
    method : {"auto", "direct"}
        "auto" evaluates the predictor. "direct" is the paper's Proposition 2, on the data matrix
        after an SVD has cut it to the rank that the lemma expects.

    Returns
    -------
    complex or ndarray
        Outputs × inputs × points. As in python-control, the first two axes are left out for one
        input and one output, and the last for a scalar `x`.

    Raises
    ------
    FdwflError
        If a point is a pole.

    Warns
    -----
    DataQualityWarning
        If the data do not support these values.

    Examples
    --------
    >>> data = ct.frd(ct.tf(1, [1, 1]), np.logspace(-1, 1, 20))
    >>> print(fd.frd_evaluate(data, [0, 1, -3]).real.round(6))
    [ 1.   0.5 -0.5]
    """
    method = as_choice(method, "method", ["auto", "direct"])
    points = as_finite(x, "x", complex)
    if points.ndim > 1:
        raise InputError(f"x must be a scalar or 1-D, got shape {points.shape}")
    plant_data = as_plant_data(data, sampled=False)
    check_length(points.size, int(np.prod(plant_data.sizes)))
    if method == "direct":
        values = evaluate_directly(plant_data, np.atleast_1d(points))
    else:
        values = plant_data.evaluate(np.atleast_1d(points))
    values = values if points.ndim else values[..., 0]
    return values[0, 0] if plant_data.sizes == (1, 1) else values
