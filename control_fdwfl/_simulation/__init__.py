"""Time responses and the transfer function, from data."""

from ._evaluation import frd_evaluate
from ._time_responses import frd_impulse_response, frd_simulate, frd_step_response

__all__ = ["frd_evaluate", "frd_impulse_response", "frd_simulate", "frd_step_response"]
