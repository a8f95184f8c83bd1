"""A file as a plant: its diagnosis and its step response."""

import re
import warnings

from matplotlib.figure import Figure

import control_fdwfl as fd

from ._flags import with_flags
from ._step import add_step_response


def report_plant(data: fd.FrdData, *, stable: bool | None) -> Figure:
    """Print the diagnosis, and plot it above the step response."""
    behavior = fd.FreqBehavior.from_frd(data, stable=stable)
    plot = print_diagnosis(behavior).plot()
    step = fd.frd_step_response(behavior)
    add_step_response(plot, step, title="Step response", highest=data.omega.max())
    return plot.figure


def print_diagnosis(behavior: fd.FreqBehavior) -> fd.Diagnosis:
    """Print the diagnosis, and keep its warnings from being shown a second time."""
    diagnosis = behavior.diagnose()
    print(with_flags(diagnosis))
    for shown in diagnosis.warnings:
        warnings.filterwarnings("ignore", re.escape(shown))
    return diagnosis
