"""Confidence bands on python-control's Bode plot."""

from typing import Any

import control as ct
import numpy as np
from matplotlib.collections import PolyCollection

from .._checks import Array

_OPACITY = 0.25
_NEAR_ZERO = 1e-12  # of the radius: where a band that reaches zero ends on a logarithmic axis


def draw_bands(
    plot: ct.ControlPlot, data: ct.FrequencyResponseData, radius: Array, options: dict[str, Any]
) -> None:
    """Shade the magnitudes and phases that a disc of `radius` around each entry reaches."""
    decibels, degrees = (
        options.get(key, ct.config.defaults[f"freqplot.{key}"]) for key in ("dB", "deg")
    )
    outputs = 1 if options.get("overlay_outputs") else data.noutputs
    inputs = 1 if options.get("overlay_inputs") else data.ninputs
    kinds = ["magnitude", "phase"]
    if len(plot.lines) == outputs:
        kinds = ["magnitude" if options.get("plot_magnitude", True) else "phase"]

    shown = np.flatnonzero(data.omega > 0)  # DC has no place on a logarithmic axis
    shown = shown[np.argsort(data.omega[shown])]
    # Each axis lists its lines in the order of the entries.
    lines = {cell: iter(plot.lines[cell]) for cell in np.ndindex(plot.lines.shape)}
    for i, j in np.ndindex(data.noutputs, data.ninputs):
        gain, reach = np.abs(data.frdata[i, j, shown]), radius[i, j, shown]
        for row, kind in enumerate(kinds):
            line = next(lines[i % outputs * len(kinds) + row, j % inputs])
            frequency, centre = (np.asarray(values)[shown] for values in line.get_data())
            with np.errstate(divide="ignore", invalid="ignore"):
                if kind == "magnitude":
                    edges = np.array([np.maximum(gain - reach, _NEAR_ZERO * reach), gain + reach])
                    edges = 20 * np.log10(edges) if decibels else edges
                else:
                    # A disc that holds the origin leaves the phase open.
                    angle = np.where(reach < gain, np.arcsin(reach / gain), np.pi)
                    edges = centre + np.outer([-1, 1], np.degrees(angle) if degrees else angle)
            _shade(line, frequency, edges, reach < gain)


def _shade(line: Any, frequency: Array, edges: Array, bounded: Array) -> None:
    """Fill between the edges, without letting a band that reaches zero stretch the axis."""
    axis = line.axes
    outline = np.column_stack([np.r_[frequency, frequency[::-1]], np.r_[edges[0], edges[1, ::-1]]])
    band = PolyCollection([outline], facecolor=line.get_color(), alpha=_OPACITY, linewidth=0)
    axis.add_collection(band, autolim=False)
    axis.update_datalim(outline[np.r_[bounded, bounded[::-1]]])
    axis.autoscale_view(scalex=False)
