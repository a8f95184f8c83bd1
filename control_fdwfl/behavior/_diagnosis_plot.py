"""The picture of a diagnosis."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import control as ct
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from .._checks import Array
from .._fitting import Identified
from .._lemma import Spectra
from .._plotting import Units, control_plot

_WIDE_BAND = 5  # ratio of the highest to the lowest frequency from which the axis is logarithmic
_DEPTH = 1e-9  # of the largest magnitude: the lowest that is shown
_DOTS: dict[str, Any] = {"marker": ".", "linestyle": "", "alpha": 0.4, "markersize": 4}
_CROSSES: dict[str, Any] = {"marker": "x", "linestyle": "", "color": "C3", "markersize": 7}


class Record(NamedTuple):
    """The outputs of a time record."""

    measured: Array
    predicted: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Evidence:
    """The data behind a diagnosis."""

    spectra: Spectra
    identified: Identified
    dt: float
    input_labels: list[str]
    output_labels: list[str]
    record: Record | None

    @property
    def omega(self) -> Array:
        """The frequencies in rad/s."""
        return self.spectra.omega / (self.dt if self.spectra.sampled else 1)


class _Comparison(NamedTuple):
    """Measured and predicted spectra, as outputs × traces × frequencies above zero."""

    frequency: Array
    measured: Array
    predicted: Array
    outliers: Array
    traces: list[str]


def plot_evidence(evidence: Evidence, singular_values: Array, units: Units) -> ct.ControlPlot:
    """Draw magnitude and phase for each output, above the singular values and the errors."""
    outputs = evidence.output_labels
    figure, axes = plt.subplots(
        len(outputs) + 1, 2, figsize=(10, 2.4 * len(outputs) + 2.6), layout="constrained"
    )
    figure.suptitle("Data (dots) and predictor (lines)")
    comparison = _comparison(evidence, units)
    for output, (label, row) in enumerate(zip(outputs, axes[:-1], strict=True)):
        _draw_bode(row, comparison, output, units)
        row[0].set_ylabel(f"{label}, magnitude [dB]" if units.dB else f"{label}, magnitude")
        row[1].set_ylabel(f"{label}, phase [{'deg' if units.deg else 'rad'}]")
    axes[0, 0].legend(fontsize="small")
    _draw_singular_values(axes[-1, 0], singular_values, evidence.identified)
    over_frequency = list(axes[:-1].flat)
    if evidence.record is None:
        _draw_errors(axes[-1, 1], comparison, outputs)
        over_frequency.append(axes[-1, 1])
    else:
        _draw_record(axes[-1, 1], evidence.record, evidence.dt, outputs)
    frequency = comparison.frequency
    wide = frequency.size and frequency[-1] > _WIDE_BAND * frequency[0]
    for ax in over_frequency:
        ax.set(xscale="log" if wide else "linear", xlabel=f"Frequency [{units.frequency_unit}]")
    return control_plot(axes)


def _draw_bode(row: Array, comparison: _Comparison, output: int, units: Units) -> None:
    frequency, aside = comparison.frequency, comparison.outliers
    measured, predicted = comparison.measured[output], comparison.predicted[output]
    phase = np.unwrap(np.angle(predicted))
    dots = units.magnitude(measured), units.phase(phase + np.angle(measured * predicted.conj()))
    lines = units.magnitude(predicted), units.phase(phase)
    for ax, data, fit in zip(row, dots, lines, strict=True):
        for k, name in enumerate(comparison.traces):
            ax.plot(frequency, data[k], color=f"C{k}", **_DOTS)
            ax.plot(frequency, fit[k], color=f"C{k}", linewidth=1, label=name)
        if aside.any():
            where = np.tile(frequency[aside], len(data))
            ax.plot(where, data[:, aside].ravel(), label="set aside", **_CROSSES)
    top = np.abs(measured).max(initial=0) or 1.0
    bottom = max(np.abs(measured).min(initial=top) / 2, _DEPTH * top)
    row[0].set(yscale="linear" if units.dB else "log", ylim=units.magnitude([bottom, 2 * top]))


def _draw_singular_values(ax: Axes, values: Array, identified: Identified) -> None:
    kept = identified.learned.best.model.order
    states = np.arange(1, len(values) + 1)
    ax.semilogy(states[:kept], values[:kept], "o", markersize=4, label="kept")
    ax.semilogy(states[kept:], values[kept:], "x", label="rejected")
    ax.set(xlabel="State", ylabel="Singular value")
    ax.locator_params(axis="x", integer=True)
    ax.legend(fontsize="small")


def _draw_errors(ax: Axes, comparison: _Comparison, labels: list[str]) -> None:
    sizes = np.linalg.norm(comparison.measured, axis=1)
    misses = np.linalg.norm(comparison.measured - comparison.predicted, axis=1)
    errors = np.maximum(misses / np.where(sizes > 0, sizes, np.inf), np.finfo(float).eps / 10)
    for label, error in zip(labels, errors, strict=True):
        ax.semilogy(comparison.frequency, error, ".", markersize=3, label=label)
    if (aside := comparison.outliers).any():
        ax.plot(comparison.frequency[aside], errors[:, aside].max(axis=0), **_CROSSES)
    ax.set_ylabel("Relative error")
    ax.legend(fontsize="small")


def _draw_record(ax: Axes, record: Record, dt: float, labels: list[str]) -> None:
    time = dt * np.arange(record.measured.shape[1])
    for k, (label, measured, predicted) in enumerate(zip(labels, *record, strict=True)):
        ax.plot(time, measured, color=f"C{k}", **_DOTS)
        ax.plot(time, predicted, color=f"C{k}", linewidth=1, label=label)
    ax.set(xlabel="Time [s]", ylabel="Record")
    ax.legend(fontsize="small")


def _comparison(evidence: Evidence, units: Units) -> _Comparison:
    spectra = evidence.spectra.as_frf() or evidence.spectra
    response = evidence.identified.unchecked_response(spectra.points)
    shown = (spectra.omega > 0) & np.isfinite(response).all(axis=(0, 1))
    spectra, response = spectra.subset(shown), response[..., shown]
    predicted = np.einsum("ijk,jek->iek", response, spectra.inputs[: response.shape[1]])
    if spectra.is_frf:
        traces = evidence.input_labels
    elif spectra.transients:
        traces = ["records; the prediction leaves out their transients"]
    else:
        traces = [f"experiment {e + 1}" for e in range(predicted.shape[1])]
    frequency, outliers = units.frequency(evidence.omega), evidence.identified.outliers
    return _Comparison(frequency[shown], spectra.outputs, predicted, outliers[shown], traces)
