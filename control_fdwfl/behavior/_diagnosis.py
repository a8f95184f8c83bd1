"""The report on how far a behavior can be trusted."""

import textwrap
from dataclasses import dataclass

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, as_trajectory
from ._diagnosis_plot import Evidence, plot_evidence
from ._plant_data import PlantData


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis:
    """What a behavior's data support. `FreqBehavior.diagnose` returns it; print or plot it.

    Attributes
    ----------
    band : tuple of float
        Lowest and highest frequency, in rad/s.
    excitation_order : int
    past : int or None
        Past samples that the one-step predictor uses, so its depth is one more. None for
        continuous data without a sample time.
    order : int
        The estimated order, with the samples of any dead time.
    singular_values : ndarray
        Weight of each state in the measured band, relative to the largest. Values past the
        order belong to states that were rejected.
    stability : {"stable", "marginally stable", "unstable"}
    held_out_error : float
        Relative error at every fifth frequency, after a refit without those.
    record_error : float or None
        RMS error on the time record over its RMS value, averaged over the outputs.
    warnings : list of str
        What a `DataQualityWarning` would say of any use of these data.

    Examples
    --------
    >>> data = ct.frd(fd.plants.four_tanks(), np.logspace(-3, 0, 50))
    >>> print(fd.FreqBehavior.from_frd(data).diagnose())
    Band              0.001 to 1 rad/s (32% of Nyquist), 50 frequencies
    Excitation order  100
    Depth             3 (2 past samples and the new one)
    Order             4
    ...
    """

    band: tuple[float, float]
    excitation_order: int
    past: int | None
    order: int
    singular_values: Array
    stability: str
    held_out_error: float
    record_error: float | None
    warnings: list[str]
    _evidence: Evidence

    def __repr__(self) -> str:
        spectra, identified, dt = (
            self._evidence.spectra,
            self._evidence.identified,
            self._evidence.dt,
        )
        nyquist = f" ({self.band[1] * dt / np.pi:.0%} of Nyquist)" if dt else ""
        values = " ".join(f"{value:.2g}" for value in self.singular_values[:14])
        delay = 0 if spectra.sampled else identified.learned.best.delay.max() / identified.speed
        rows = {
            "Band": f"{self.band[0]:.4g} to {self.band[1]:.4g} rad/s{nyquist}, "
            f"{len(np.unique(spectra.omega))} frequencies",
            "Excitation order": self.excitation_order,
            "Depth": self.past and f"{self.past + 1} ({self.past} past samples and the new one)",
            "Order": self.order,
            "Singular values": values + " ..." * (len(self.singular_values) > 14) or None,
            "Dead time": f"up to {delay:.4g} s" if delay else None,
            "Stability": self.stability,
            "Held-out error": f"{100 * self.held_out_error:.2g} %",
            "Record error": None
            if self.record_error is None
            else f"{100 * self.record_error:.2g} %",
        }
        lines = [f"{name:18}{value}" for name, value in rows.items() if value is not None]
        for text in self.warnings or ["none"]:
            lines.append(
                textwrap.fill(
                    text, 96, initial_indent="Warning".ljust(18), subsequent_indent=" " * 18
                )
            )
        return "\n".join(lines)

    def plot(self) -> ct.ControlPlot:
        """Plot data against prediction, the singular values, and the time record if there is one.

        Returns
        -------
        control.ControlPlot

        Examples
        --------
        >>> data = ct.frd(fd.plants.four_tanks(), np.logspace(-3, 0, 50))
        >>> plot = fd.FreqBehavior.from_frd(data).diagnose().plot()
        """
        return plot_evidence(self._evidence, self.singular_values)


def diagnosis_of(data: PlantData, inputs: ArrayLike | None, outputs: ArrayLike | None) -> Diagnosis:
    """Report on a plant's data, and on how a time record is predicted if one is given."""
    identified, record, record_error = data.identified, None, None
    if inputs is not None or outputs is not None:
        u, y = as_trajectory(inputs, outputs, data.sizes)
        left = data.predictor.unexplained(u, y)
        record = y, y - left
        sizes = np.where(y.any(axis=1), np.linalg.norm(y, axis=1), np.nan)
        record_error = float((np.linalg.norm(left, axis=1) / sizes).mean())
    model = data.predictor.model if data.dt else identified.learned.best.model
    labels = list(data.input_labels), list(data.output_labels)
    evidence = Evidence(data.spectra, identified, float(data.dt), labels, record)
    values = identified.learned.singular_values
    return Diagnosis(
        (float(evidence.omega[0]), float(evidence.omega[-1])),
        data.excitation(None),
        (data.past or model.lag) if data.dt else None,
        model.order,
        values / values.max(initial=1e-300),
        identified.stability,
        identified.learned.held_out_error,
        record_error,
        ([data.shortfall] if data.shortfall else []) + identified.concerns(),
        evidence,
    )
