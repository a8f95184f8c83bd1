"""State-space arithmetic: realizations, sampling, observers, reduction. It knows no data."""

from ._observer import Observer, input_noise, typical_gains
from ._realization import Realization
from ._reduction import reduced
from ._sampling import sampled
from ._threads import one_thread

__all__ = [
    "Observer",
    "Realization",
    "input_noise",
    "one_thread",
    "reduced",
    "sampled",
    "typical_gains",
]
