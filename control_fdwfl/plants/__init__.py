"""The paper's two plants and its experiment, for trying the package without a rig."""

from ._experiment import measure_batch_reactor
from ._models import batch_reactor, four_tanks

__all__ = ["batch_reactor", "four_tanks", "measure_batch_reactor"]
