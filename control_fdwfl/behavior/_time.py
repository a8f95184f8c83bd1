"""The behavior that time records span."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, as_flag, as_scalar, as_trajectory
from .._lemma import spectra_of_records
from ..exceptions import InputError
from ._base import Behavior
from ._plant_data import PlantData

# A longer rest pins the first state better. But it is free of noise, so it makes the record look
# cleaner than it is: by a tenth, at this share of the record's length.
_REST_SHARE = 0.25
# A step excites no higher order than the rest before it is long.
_LEAST_REST = 60


class TimeBehavior(Behavior):
    """All trajectories of a plant, from time records: Willems' lemma with Hankel matrices.

    It has the methods of `FreqBehavior`, and serves `DeePC` and comparisons.

    Parameters
    ----------
    inputs, outputs : array_like or list of array_like
        One record as channels × time, or a list of such records, which may differ in length.
    dt : float
        Sample time.
    at_rest : bool
        True if the plant was at rest, with zero inputs and outputs, before each record. A step
        test that starts at the step needs this.

    Examples
    --------
    >>> u = np.random.default_rng(0).normal(size=(2, 100))
    >>> y = ct.forced_response(fd.plants.four_tanks(), None, u).outputs
    >>> behavior = fd.TimeBehavior(u, y, dt=1)
    >>> behavior.data_matrix(10).shape, behavior.excitation_order()
    ((40, 91), 33)
    """

    def __init__(
        self, inputs: ArrayLike, outputs: ArrayLike, *, dt: float, at_rest: bool = False
    ) -> None:
        dt = dt if dt is True else as_scalar(dt, "dt")
        records = as_records(inputs, outputs, at_rest=at_rest)
        super().__init__(PlantData(spectra_of_records(records), dt, records=records))


def as_records(inputs: Any, outputs: Any, *, at_rest: bool) -> list[tuple[Array, Array]]:
    """Return one record, or a list of them, as a list of checked pairs."""
    records = _checked_records(inputs, outputs)
    if as_flag(at_rest, "at_rest"):
        return [(_after_rest(u), _after_rest(y)) for u, y in records]
    return records


def _after_rest(signal: Array) -> Array:
    """Put the rest before a signal: the zeros are as true a part of the trajectory as it is."""
    length = signal.shape[1]
    rest = max(int(_REST_SHARE * length), min(length, _LEAST_REST))
    return np.pad(signal, [(0, 0), (rest, 0)])


def _checked_records(inputs: Any, outputs: Any) -> list[tuple[Array, Array]]:
    if not (_is_several(inputs) or _is_several(outputs)):
        return [as_trajectory(inputs, outputs, (None, None))]
    counts = [len(x) if isinstance(x, list | tuple | np.ndarray) else 0 for x in (inputs, outputs)]
    if counts[0] != counts[1] or not counts[0]:
        raise InputError(f"inputs hold {counts[0]} record(s) and outputs hold {counts[1]}")
    u, y = as_trajectory(inputs[0], outputs[0], (None, None))
    return [as_trajectory(*pair, (len(u), len(y))) for pair in zip(inputs, outputs, strict=True)]


def _is_several(value: Any) -> bool:
    """A list of arrays is a list of records; nested lists of numbers are one array."""
    if isinstance(value, np.ndarray):
        return value.ndim == 3
    return isinstance(value, list | tuple) and any(
        isinstance(x, np.ndarray) and x.ndim for x in value
    )
