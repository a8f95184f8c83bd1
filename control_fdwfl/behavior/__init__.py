"""Behaviors: the trajectories that data span, their predictor, and its diagnosis."""

from ._diagnosis import Diagnosis
from ._frequency import FreqBehavior
from ._time import TimeBehavior

__all__ = ["Diagnosis", "FreqBehavior", "TimeBehavior"]
