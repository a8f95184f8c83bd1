"""A step response, as a further row of a plot."""

from typing import Any

import control as ct
import numpy as np
from matplotlib.axes import Axes
from matplotlib.gridspec import GridSpec

_ROW_HEIGHT = 2.8  # inches
_MOST_IN_LEGEND = 9
_DWARFS = 2  # times the rest of the curve
_MARGIN = 0.2  # of the curve's range, which leaves room for its band


def add_step_response(plot: ct.ControlPlot, response: Any, *, title: str, highest: float) -> None:
    """Draw all entries of what `frd_step_response` returned in one axes, with their bands.

    `highest` is the top of the measured band, in rad/s.
    """
    figure, (rows, columns) = plot.figure, plot.axes.shape
    height = figure.get_figheight()
    ratios = [height / rows] * rows + [_ROW_HEIGHT]
    grid = GridSpec(rows + 1, columns, figure=figure, height_ratios=ratios)
    for (row, column), ax in np.ndenumerate(plot.axes):
        ax.set_subplotspec(grid[row, column])
    figure.set_figheight(height + _ROW_HEIGHT)

    ax = figure.add_subplot(grid[rows, :])
    response.plot(
        ax=np.array([[ax]]),
        overlay_signals=True,
        overlay_traces=True,
        title=False,
        legend_loc=False,
    )
    entries = [f"{u} to {y}" for u in response.input_labels for y in response.output_labels]
    if 1 < len(entries) <= _MOST_IN_LEGEND:
        ax.legend(ax.lines, entries, fontsize="small")
    if ax.collections:
        title += ", with its 99 % band"
    ax.set(title=title, xlabel="Time [s]", ylabel="Output", xlim=response.time[[0, -1]])
    ax.grid(True, alpha=0.3)
    _crop_first_instants(ax, response, highest)


def _crop_first_instants(ax: Axes, response: Any, highest: float) -> None:
    """What is faster than the band is extrapolated, and must not dwarf the rest of the curve."""
    outputs = np.asarray(response.outputs)
    resolved = outputs[..., response.time * highest >= 1]
    if resolved.size and np.abs(outputs).max() > _DWARFS * np.abs(resolved).max() > 0:
        low, high = min(resolved.min(), 0), max(resolved.max(), 0)
        ax.set_ylim(low - _MARGIN * (high - low), high + _MARGIN * (high - low))
