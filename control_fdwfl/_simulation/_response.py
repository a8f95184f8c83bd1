"""A time response that knows how far the data's noise may have moved it."""

import copy
from collections.abc import Callable
from typing import Any

import control as ct
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from scipy import special

from .._checks import Array, as_probability

_BAND_OPACITY = 0.25
_STEP_STYLES: dict[str, Any] = {
    "steps": "pre",
    "steps-pre": "pre",
    "steps-mid": "mid",
    "steps-post": "post",
}


class UncertainResponse(ct.TimeResponseData):
    """A `control.TimeResponseData` with an error band.

    `deviation` returns the outputs' standard deviation. It takes many simulations, so it is
    called only when the band is asked for.
    """

    def __init__(self, *args: Any, deviation: Callable[[], Array], **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._compute_deviation = deviation
        self._deviation: Array | None = None

    def confidence_radius(self, confidence: float = 0.99) -> Array:
        """Return the half-width of the band around `outputs` that holds the true response.

        It holds at each instant on its own, and covers what the noise in the data leaves open.
        Dynamics that the data do not show are left out, and so is noise on a past trajectory.

        Parameters
        ----------
        confidence : float, optional
            Probability that the band holds the true value, between 0 and 1.

        Returns
        -------
        ndarray
            Shaped like `outputs`. It is zero for exact data.

        Examples
        --------
        >>> response = fd.frd_step_response(fd.plants.measure_batch_reactor(10, seed=0), 1.0)
        >>> response.confidence_radius(0.95).shape
        (2, 2, 11)
        """
        # python-control alone knows how `squeeze` and `transpose` shape the outputs.
        band = copy.copy(self)
        band.y = self._radius(confidence)
        return np.array(band.outputs)

    def plot(self, *args: Any, **kwargs: Any) -> ct.ControlPlot:
        """Plot as `control.time_response_plot` does, with the 99 % band if the data are noisy."""
        plot = super().plot(*args, **kwargs)
        radii = self._radius().reshape(-1, len(self.t))
        # Keywords decide which axes a trace is drawn on, so its line is found by its values.
        lines = [line for cell in plot.lines.flat for line in cell]
        for outputs, radius in zip(self.y.reshape(radii.shape), radii, strict=True):
            line = next((line for line in lines if np.array_equal(line.get_ydata(), outputs)), None)
            if line is not None and radius.any():
                lines.remove(line)
                _draw_band(line, radius)
        return plot

    def _radius(self, confidence: float = 0.99) -> Array:
        quantile = special.ndtri((1 + as_probability(confidence, "confidence")) / 2)
        if self._deviation is None:
            self._deviation = self._compute_deviation().reshape(self.y.shape)
        return quantile * self._deviation


def _draw_band(line: Line2D, radius: Array) -> None:
    ax, times, outputs = line.axes, line.get_xdata(), np.asarray(line.get_ydata())
    assert isinstance(ax, Axes)
    limits = ax.dataLim.frozen()
    ax.fill_between(
        times,
        outputs - radius,
        outputs + radius,
        step=_STEP_STYLES.get(line.get_drawstyle()),
        color=line.get_color(),
        alpha=_BAND_OPACITY,
        linewidth=0,
    )
    # A band that dwarfs the response runs off the axes, and leaves the response readable.
    shown = np.fmin(radius, np.abs(outputs).max())
    ax.dataLim.set(limits)
    for edge in (outputs - shown, outputs + shown):
        ax.update_datalim(np.column_stack([times, edge]))
