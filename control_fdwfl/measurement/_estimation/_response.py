"""What every method of estimation returns."""

from typing import NamedTuple

from ..._checks import Array


class Estimate(NamedTuple):
    """A response in the scaled units of `Records`, with frequency as the first axis."""

    cycles: Array  # per sample
    response: Array  # frequencies × outputs × inputs
    variance: Array | None
    freedom: Array  # complex degrees of freedom behind the variance, per frequency
    independent: Array | None = None  # where neighbours share errors, marks some that do not
