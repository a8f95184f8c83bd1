"""The step response of a stable closed loop, from its measured loop gain."""

from dataclasses import replace
from typing import Any

import control as ct
import numpy as np

import control_fdwfl as fd

from .._checks import Array
from ..exceptions import warn
from ..measurement import uncertainty_of

_RISE, _SETTLED_WITHIN = (0.1, 0.9), 0.02
_SHOWN_PAST_SETTLING = 2.0
_LEAST_FINAL_VALUE = 0.05  # of the peak; percentages of a smaller one would mean nothing
# If the lowest line is further from the static gain than this share of the largest gain, the slow
# part of the step was not measured.
_REACHES_DC_WITHIN = 0.15


def report_closed_loop_step(data: fd.FrdData, *, inverted: bool) -> Any:
    """Print the figures of each channel's own step, and return the part that is worth a plot."""
    measured = _closed_loop(data, inverted=inverted)
    closed = fd.FreqBehavior.from_frd(measured, stable=True)
    finals = _final_values(closed, measured)
    response = fd.frd_step_response(closed)
    settled = np.max([0, *(info["SettlingTime"] for info in _figures(response, finals) if info)])
    if 0 < _SHOWN_PAST_SETTLING * settled < response.time[-1]:
        response = fd.frd_step_response(closed, _SHOWN_PAST_SETTLING * settled)
    figures = _figures(response, finals)
    for name, final, info in zip(data.output_labels, finals, figures, strict=True):
        print("Step response of the closed loop" + (f", {name}" if len(finals) > 1 else ""))
        rows = {"Final value": f"{final:.3g}"}
        if info:
            settling = f"{info['SettlingTime']:.3g}"
            if np.isnan(info["SettlingTime"]):
                settling = f"over {response.time[-1]:.3g}"
            rows["Rise time"] = f"{info['RiseTime']:.3g} s, from 10 to 90 %"
            rows["Overshoot"] = f"{info['Overshoot']:.1f} %"
            rows["Settling time"] = f"{settling} s, to within {100 * _SETTLED_WITHIN:g} %"
        print("\n".join(f"{title:18}{value}" for title, value in rows.items()))
    return response


def _closed_loop(data: fd.FrdData, *, inverted: bool) -> fd.FrdData:
    """Close the loop on each measured point. So a dead time in it needs no model of its own."""
    gain = np.moveaxis(-data.frdata if inverted else data.frdata, 2, 0)
    sensitivity = np.linalg.inv(np.eye(data.ninputs) + gain)
    closed = fd.FrdData(
        np.moveaxis(gain @ sensitivity, 0, 2),
        data.omega,
        data.dt,
        inputs=data.input_labels,
        outputs=data.output_labels,
    )
    if uncertainty := uncertainty_of(data):  # an error dL becomes S dL S
        power = np.abs(sensitivity) ** 2
        variance = power @ np.moveaxis(np.asarray(uncertainty.variance), 2, 0) @ power
        closed.variance = replace(uncertainty, variance=np.moveaxis(variance, 0, 2))
    return closed


def _final_values(closed: fd.FreqBehavior, measured: fd.FrdData) -> Array:
    dc = 1.0 if measured.dt else 0.0
    static = np.reshape(fd.frd_evaluate(closed, dc), measured.frdata.shape[:2]).real
    lowest = measured.frdata[..., np.argmin(measured.omega)]
    if np.abs(lowest - static).max() > _REACHES_DC_WITHIN * np.abs(measured.frdata).max():
        warn(
            "the sweep starts too near the crossover to show how the closed loop settles, so its "
            "final value, overshoot and settling time are extrapolated; start it lower"
        )
    return np.diagonal(static)


def _figures(response: Any, finals: Array) -> list[dict[str, float] | None]:
    """Return python-control's figures for each channel that has a rise to judge."""
    figures = []
    for output, final in zip(np.diagonal(response(squeeze=False).outputs).T, finals, strict=True):
        rises = abs(final) > _LEAST_FINAL_VALUE * np.abs(output).max()
        rises = rises and (output / final).max() > _RISE[1]
        limits = {"RiseTimeLimits": _RISE, "SettlingTimeThreshold": _SETTLED_WITHIN}
        figures.append(
            ct.step_info(output, response.time, final_output=final, **limits) if rises else None
        )
    return figures
