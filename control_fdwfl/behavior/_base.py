"""What frequency-domain and time-domain behaviors share."""

from dataclasses import replace

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, as_choice, as_count, as_finite, as_scalar, as_trajectory
from .._statespace import reduced
from ..measurement import FrdData
from ._diagnosis import Diagnosis, diagnosis_of
from ._direct import is_trajectory_directly
from ._plant_data import PlantData
from ._scaled_model import scaled_model

# What a trajectory may leave unexplained: round-off, or else a multiple of the held-out error.
_EXACT_TOLERANCE = 1e-7
_TOLERATED_ERRORS = 2
# Outputs below this share of the inputs, as within a dead time, are judged by the inputs' size.
_LEAST_GAIN = 1e-6


class Behavior:
    """The trajectories of a plant, as far as data show them."""

    def __init__(self, plant_data: PlantData) -> None:
        self._data = plant_data

    def __plant_data__(self) -> PlantData:
        """Hand the inside to `as_plant_data`, without a name that users would come to rely on."""
        return self._data

    @property
    def dt(self) -> float:
        """Sample time: 0 for continuous data that have none yet, True if unspecified."""
        return self._data.dt

    @property
    def input_labels(self) -> list[str]:
        """Names of the inputs."""
        return list(self._data.input_labels)

    @property
    def output_labels(self) -> list[str]:
        """Names of the outputs."""
        return list(self._data.output_labels)

    def __repr__(self) -> str:
        signals = f"{self.input_labels} -> {self.output_labels}"
        return f"<{type(self).__name__}: {signals}, dt={self.dt}>"

    def data_matrix(self, depth: int) -> Array:
        """Return the real matrix whose columns span the trajectories of `depth` samples.

        Parameters
        ----------
        depth : int
            Length of the trajectories.

        Returns
        -------
        ndarray
            The inputs' rows above the outputs' rows, each ordered by time and then by channel.
            For spectra these are ``[Re F_L, Im F_L]`` of Theorems 1 and 2, and for a
            `TimeBehavior` the Hankel matrices.

        Examples
        --------
        >>> data = ct.frd(fd.plants.four_tanks(), np.pi * np.arange(50) / 50)
        >>> fd.FreqBehavior.from_frd(data).data_matrix(10).shape
        (40, 198)
        """
        return self._data.data_matrix(as_count(depth, "depth"))

    def excitation_order(self) -> int:
        """Return the order to which the inputs are (collectively) persistently exciting.

        Returns
        -------
        int
            For an FRF this is two a frequency, and one each for DC and Nyquist. Where it takes
            a rank test, counting stops at 600 divided by the number of inputs.

        Examples
        --------
        >>> data = ct.frd(fd.plants.four_tanks(), np.pi * np.arange(40) / 40)
        >>> fd.FreqBehavior.from_frd(data).excitation_order()
        79
        """
        return self._data.excitation(None)

    def is_trajectory(
        self,
        inputs: ArrayLike,
        outputs: ArrayLike,
        *,
        tolerance: float | None = None,
        method: str = "auto",
    ) -> bool:
        """Tell whether the plant can produce these signals, from some initial state.

        Parameters
        ----------
        inputs, outputs : array_like
            Channels × time.
        tolerance : float, optional
            The share of the outputs that may stay unexplained. By default 1e-7 for exact data,
            and otherwise twice the error at held-out frequencies.
        method : {"auto", "direct"}
            "auto" asks the predictor, at any length. "direct" is the paper's Theorems 1 and 2: it
            asks whether the data matrix spans the signals, after an SVD has cut it to the rank
            that the lemma expects. That needs an even grid, and limits the length.

        Returns
        -------
        bool

        Examples
        --------
        >>> behavior = fd.FreqBehavior.from_frd(ct.frd(ct.tf(1, [1, -0.5], 1), [0, 1, 2, 3]))
        >>> behavior.is_trajectory([1, 0, 0], [0, 1, 0.5])
        True
        >>> behavior.is_trajectory([1, 0, 0], [0, 1, 0.6], method="direct")
        False
        """
        u, y = as_trajectory(inputs, outputs, self._data.sizes)
        tolerance = None if tolerance is None else as_scalar(tolerance, "tolerance")
        method = as_choice(method, "method", ["auto", "direct"])
        predictor = self._data.trusted_predictor()
        peak = max(np.abs(u).max(), np.abs(y).max()) or 1.0
        u, y, scale = u / peak, y / peak, predictor.output_scale[:, None]
        size = np.linalg.norm(y / scale) + _LEAST_GAIN * np.linalg.norm(u.T / predictor.input_scale)
        allowed = size * (tolerance or max(_TOLERATED_ERRORS * predictor.error, _EXACT_TOLERANCE))

        def is_negligible(unexplained: Array) -> bool:
            return bool(np.linalg.norm(unexplained / scale) <= allowed)

        if method == "direct":
            return is_trajectory_directly(self._data, u, y, is_negligible)
        return is_negligible(predictor.unexplained(u, y))

    def to_frd(self, omega: ArrayLike | None = None) -> FrdData:
        """Return the frequency response.

        Parameters
        ----------
        omega : array_like, optional
            Frequencies in rad/s at which to evaluate the predictor. By default the result is
            the data themselves, if they fix the response at each of their frequencies.

        Returns
        -------
        FrdData

        Examples
        --------
        >>> behavior = fd.FreqBehavior.from_frd(ct.frd(ct.tf(1, [1, -0.5], 1), [0.5, 1, 2, 3]))
        >>> print(behavior.to_frd([0.0]).frdata.real.round(6))
        [[[2.]]]
        """
        step, variance = float(self._data.dt) or 1.0, None
        if omega is None:
            spectra = self._data.own_spectra()
            frf = spectra.as_frf()
            grid = np.unique(spectra.omega) / step
            variance = spectra.variance if spectra.is_frf else None
        else:
            frf, grid = None, as_finite(omega, "omega").ravel()
        points = np.exp(1j * grid * step) if self._data.dt else 1j * grid
        response = self._data.evaluate(points) if frf is None else frf.outputs
        names = {"inputs": self.input_labels, "outputs": self.output_labels}
        return FrdData(response, grid, self._data.dt, variance=variance, **names)

    def to_statespace(self, order: int | None = None) -> ct.StateSpace:
        """Return the predictor as a python-control system.

        Parameters
        ----------
        order : int, optional
            Reduce it to this order by balanced truncation, which needs slycot. By default the
            result is minimal.

        Returns
        -------
        control.StateSpace
            Continuous if the data are and have no sample time.

        Examples
        --------
        >>> data = ct.frd(fd.plants.four_tanks(), np.logspace(-3, 0, 50))
        >>> print(np.sort(fd.FreqBehavior.from_frd(data).to_statespace().poles().real).round(6))
        [0.918 0.921 0.924 0.937]
        """
        order = None if order is None else as_count(order, "order")
        scaled = scaled_model(self._data, self._data.trusted())
        if order is not None:
            scaled = replace(scaled, model=reduced(scaled.model, order, sampled=scaled.sampled))
        plant = scaled.plant()
        return ct.StateSpace(
            *(np.array(matrix) for matrix in (plant.A, plant.B, plant.C, plant.D)),
            self._data.dt,
            inputs=self.input_labels,
            outputs=self.output_labels,
        )

    def diagnose(
        self, inputs: ArrayLike | None = None, outputs: ArrayLike | None = None
    ) -> Diagnosis:
        """Report how far the data can be trusted.

        Parameters
        ----------
        inputs, outputs : array_like, optional
            A measured time record, channels × time, to score the predictor on.

        Returns
        -------
        Diagnosis
            It prints and plots.

        Examples
        --------
        >>> data = ct.frd(fd.plants.batch_reactor(), np.logspace(-1, 1.4, 60))
        >>> report = fd.FreqBehavior.from_frd(data).diagnose()
        >>> report.order, report.past, report.stability
        (4, 2, 'unstable')
        """
        return diagnosis_of(self._data, inputs, outputs)
