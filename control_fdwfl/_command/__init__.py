"""What ``python -m control_fdwfl`` does. Each function prints a report and returns its figure."""

from ._demonstration import demonstrate
from ._flags import READER_FLAGS, with_flags
from ._loop import report_loop
from ._plant import report_plant

__all__ = ["READER_FLAGS", "demonstrate", "report_loop", "report_plant", "with_flags"]
