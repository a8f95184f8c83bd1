"""Behaviors: the trajectories that data span, their predictor, and its diagnosis."""

from ._diagnosis import Diagnosis

# The names that are imported as themselves are for the other rooms, and no promise to users.
from ._frequency import Data as Data
from ._frequency import FreqBehavior
from ._frequency import as_plant_data as as_plant_data
from ._plant_data import PlantData as PlantData
from ._time import TimeBehavior

__all__ = ["Diagnosis", "FreqBehavior", "TimeBehavior"]
