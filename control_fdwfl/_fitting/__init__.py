"""From spectra to a predictor with its uncertainty. `identify` is the way in."""

from ._concerns import POOR_FIT, concerns
from ._identified import Identified, check_no_pole
from ._identify import identify
from ._predictor import Predictor

__all__ = ["POOR_FIT", "Identified", "Predictor", "check_no_pole", "concerns", "identify"]
