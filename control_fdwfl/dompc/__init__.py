"""FreePC in do-mpc harnesses, and side by side with model-based MPC."""

from ._compare import compare
from ._comparison import Comparison
from ._controller import FreePCController
from ._window import WindowEstimator, window_model

__all__ = ["Comparison", "FreePCController", "WindowEstimator", "compare", "window_model"]
