"""The picture of a diagnosis."""

from dataclasses import dataclass
from typing import Any

import control as ct
import matplotlib.pyplot as plt
import numpy as np

from .._checks import Array
from .._fitting import Identified
from .._lemma import Spectra
from .._plotting import control_plot


@dataclass(frozen=True, eq=False)
class Evidence:
    """The data behind a diagnosis."""

    spectra: Spectra
    identified: Identified
    dt: float
    labels: tuple[list[str], list[str]]
    record: tuple[Array, Array] | None  # measured and predicted outputs

    @property
    def omega(self) -> Array:
        return self.spectra.omega / (self.dt if self.spectra.sampled else 1)


def plot_evidence(evidence: Evidence, singular_values: Array) -> ct.ControlPlot:
    """Draw magnitude and phase for each output, above the singular values and the record."""
    inputs, outputs = evidence.labels
    figure, axes = plt.subplots(
        len(outputs) + 1, 2, figsize=(10, 2.4 * len(outputs) + 2.6), layout="constrained"
    )
    omega, measured, predicted, names = _spectra_to_compare(evidence)
    scale = "log" if omega.size and omega[-1] > 5 * omega[0] else "linear"
    for label, row, data, fit in zip(outputs, axes, measured, predicted, strict=False):
        for k, name in enumerate(names or inputs):
            phase = np.unwrap(np.angle(fit[k]))
            dots: dict[str, Any] = {"color": f"C{k}", "alpha": 0.4, "markersize": 4}
            row[0].semilogy(omega, np.abs(data[k]) + 1e-300, ".", **dots)
            row[0].semilogy(omega, np.abs(fit[k]) + 1e-300, f"C{k}", linewidth=1, label=name)
            row[1].plot(omega, np.degrees(phase + np.angle(data[k] * fit[k].conj())), ".", **dots)
            row[1].plot(omega, np.degrees(phase), f"C{k}", linewidth=1)
        top = np.abs(data).max(initial=1e-290)
        row[0].set_ylim(max(np.abs(data).min(initial=top) / 2, 1e-9 * top), 2 * top)
        for ax, quantity in zip(row, ("magnitude", "phase [deg]"), strict=True):
            ax.set(xscale=scale, xlabel="Frequency [rad/s]", ylabel=f"{label}, {quantity}")
    axes[0, 0].legend(fontsize="small")
    figure.suptitle("Data (dots) and predictor (lines)")

    kept = evidence.identified.learned.best.model.order
    states = np.arange(1, len(singular_values) + 1)
    axes[-1, 0].semilogy(states[:kept], singular_values[:kept], "o", markersize=4, label="kept")
    axes[-1, 0].semilogy(states[kept:], singular_values[kept:], "x", label="rejected")
    axes[-1, 0].set(xlabel="State", ylabel="Singular value")
    axes[-1, 0].xaxis.get_major_locator().set_params(integer=True)
    axes[-1, 0].legend(fontsize="small")
    if evidence.record is None:
        misses = np.linalg.norm(measured - predicted, axis=1) / (
            np.linalg.norm(measured, axis=1) + 1e-300
        )
        axes[-1, 1].semilogy(
            omega,
            misses.T + 1e-17,
            ".",
            markersize=3,
            label=outputs if len(outputs) > 1 else outputs[0],
        )
        axes[-1, 1].set(xscale=scale, xlabel="Frequency [rad/s]", ylabel="Relative error")
    else:
        time = evidence.dt * np.arange(evidence.record[0].shape[1])
        for k, (label, data, fit) in enumerate(zip(outputs, *evidence.record, strict=True)):
            axes[-1, 1].plot(time, data, f"C{k}.", alpha=0.4, markersize=4)
            axes[-1, 1].plot(time, fit, f"C{k}", linewidth=1, label=label)
        axes[-1, 1].set(xlabel="Time [s]", ylabel="Record")
    axes[-1, 1].legend(fontsize="small")
    return control_plot(axes)


def _spectra_to_compare(evidence: Evidence) -> tuple[Array, Array, Array, list[str]]:
    """Return frequencies, measured and predicted outputs, and names if not the inputs'."""
    spectra = evidence.spectra.as_frf() or evidence.spectra
    shown = spectra.omega > 0
    spectra = spectra.subset(shown)
    response = evidence.identified.response(
        np.exp(1j * spectra.omega) if spectra.sampled else 1j * spectra.omega
    )
    predicted = np.einsum("ijk,jek->iek", response, spectra.inputs[: response.shape[1]])
    names = [f"experiment {e + 1}" for e in range(predicted.shape[1])] * (not spectra.is_frf)
    if spectra.transients:
        names = ["records; the prediction leaves out their transients"]
    return evidence.omega[shown], spectra.outputs, predicted, names
