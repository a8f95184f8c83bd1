"""Linear-quadratic regulators from data."""

from ._output_feedback import frd_output_lqr
from ._state_feedback import frd_lqr

__all__ = ["frd_lqr", "frd_output_lqr"]
