"""Behaviors: the trajectories that data span, their predictor, and its diagnosis."""

from ._diagnosis import Diagnosis

# The names that are imported as themselves are for the other rooms, and no promise to users.
from ._direct import evaluate_directly as evaluate_directly
from ._direct import regulate_directly as regulate_directly
from ._direct import simulate_directly as simulate_directly
from ._frequency import Data as Data
from ._frequency import FreqBehavior
from ._frequency import as_plant_data as as_plant_data
from ._plant_data import PlantData as PlantData
from ._scaled_model import ScaledModel as ScaledModel
from ._scaled_model import dead_times as dead_times
from ._scaled_model import scaled_model as scaled_model
from ._time import TimeBehavior

__all__ = ["Diagnosis", "FreqBehavior", "TimeBehavior"]
