"""Predictive control from data."""

# The names that are imported as themselves are for the other rooms, and no promise to users.
from ._closed_loop import courses as courses
from ._closed_loop import sampled_plant as sampled_plant
from ._controller import DeePC, FreePC
from ._plan import Plan
from ._plug import ModelObserver as ModelObserver
from ._plug import Plug as Plug
from ._problem import Bounds as Bounds
from ._settings import Settings as Settings
from ._settings import as_course as as_course

__all__ = ["DeePC", "FreePC", "Plan"]
