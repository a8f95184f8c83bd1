"""From spectra to a predictor with its uncertainty. `identify` is the way in."""

from ._identified import Identified, check_no_pole, identify
from ._predictor import Predictor

__all__ = ["Identified", "Predictor", "check_no_pole", "identify"]
