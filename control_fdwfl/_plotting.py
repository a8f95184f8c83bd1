"""Pieces that several plots share."""

from collections.abc import Sequence

import control as ct
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from ._checks import Array


def control_plot(axes: Array) -> ct.ControlPlot:
    """Wrap a grid of axes the way python-control's plot functions do."""
    lines = np.empty(axes.shape, dtype=object)
    for index, ax in np.ndenumerate(axes):
        ax.grid(True, alpha=0.3)
        lines[index] = list(ax.lines)
    return ct.ControlPlot(lines, axes, axes.flat[0].figure)


def signal_axes(labels: Sequence[str], title: str) -> Array:
    """Return a column of time axes, one for each signal."""
    size = (8, 1.6 * len(labels) + 1)
    figure, axes = plt.subplots(
        len(labels), squeeze=False, sharex=True, figsize=size, layout="constrained"
    )
    for ax, label in zip(axes[:, 0], labels, strict=True):
        ax.set_ylabel(label)
    axes[-1, 0].set_xlabel("Time [s]")
    figure.suptitle(title)
    return axes


def draw_bounds(ax: Axes, bounds: Array) -> None:
    """Draw the finite ones of a channel's lower and upper bound."""
    for index, bound in enumerate(bounds[np.isfinite(bounds)]):
        ax.axhline(bound, color="C3", linestyle=":", label=None if index else "bounds")
