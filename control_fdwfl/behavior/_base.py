"""What frequency-domain and time-domain behaviors share."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, as_count, as_finite, as_flag, as_scalar, as_trajectory
from ..exceptions import InputError, warn
from ..measurement import FrdData
from ._data_matrix import conjugate_columns
from ._diagnosis import Diagnosis
from ._diagnosis_plot import Evidence
from ._identified import Identified, check_no_pole, identify
from ._predictor import Predictor
from ._reduction import reduced
from ._spectra import Spectra, frf_spectra


def missing_sample_time() -> InputError:
    return InputError(
        "the data are continuous-time (dt=0), and this needs a sample time. Pass dt=; or, if they "
        "came from a sampled system, rebuild them with its dt, as in "
        "control.frd(F.frdata, F.omega, dt=...), since FRD arithmetic loses it"
    )


class Behavior(ABC):
    """The trajectories of a plant, as far as data show them."""

    def _start(
        self,
        spectra: Spectra,
        dt: float,
        *,
        labels: tuple[Sequence[str], Sequence[str]] | None = None,
        method: str = "zoh",
        past: int | None = None,
        stable: bool | None = None,
    ) -> None:
        m, p = len(spectra.inputs) - spectra.transients, len(spectra.outputs)
        labels = labels or ([f"u[{j}]" for j in range(m)], [f"y[{i}]" for i in range(p)])
        self._input_labels, self._output_labels = map(list, labels)
        self._spectra, self._dt, self._method = spectra, dt, method
        self._past = None if past is None else as_count(past, "past", most=1000)
        self._stable = None if stable is None else as_flag(stable, "stable")

    @property
    def dt(self) -> float:
        """Sample time: 0 for continuous data that have none yet, True if unspecified."""
        return self._dt

    @property
    def input_labels(self) -> list[str]:
        """Names of the inputs."""
        return list(self._input_labels)

    @property
    def output_labels(self) -> list[str]:
        """Names of the outputs."""
        return list(self._output_labels)

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__}: {self._input_labels} -> {self._output_labels}, dt={self._dt}>"
        )

    @abstractmethod
    def _matrix(self, depth: int) -> Array: ...

    @abstractmethod
    def _excitation(self, enough: int | None) -> int: ...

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
        return self._matrix(as_count(depth, "depth"))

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
        return self._excitation(None)

    def is_trajectory(
        self, inputs: ArrayLike, outputs: ArrayLike, *, tolerance: float | None = None
    ) -> bool:
        """Tell whether the plant can produce these signals, from some initial state.

        Parameters
        ----------
        inputs, outputs : array_like
            Channels × time.
        tolerance : float, optional
            The share of the outputs that may stay unexplained. By default 1e-7 for exact data,
            and otherwise twice the error at held-out frequencies.

        Returns
        -------
        bool

        Examples
        --------
        >>> behavior = fd.FreqBehavior.from_frd(ct.frd(ct.tf(1, [1, -0.5], 1), [0, 1, 2, 3]))
        >>> behavior.is_trajectory([1, 0, 0], [0, 1, 0.5])
        True
        >>> behavior.is_trajectory([1, 0, 0], [0, 1, 0.6])
        False
        """
        u, y = as_trajectory(inputs, outputs, self._sizes)
        tolerance = None if tolerance is None else as_scalar(tolerance, "tolerance")
        predictor = self._trusted_predictor()
        peak = max(np.abs(u).max(), np.abs(y).max()) or 1.0
        u, y, scale = u / peak, y / peak, predictor.output_scale[:, None]
        size = np.linalg.norm(y / scale) + 1e-6 * np.linalg.norm(u.T / predictor.input_scale)
        left = np.linalg.norm(predictor.unexplained(u, y) / scale)
        return bool(left <= (tolerance or max(2 * predictor.error, 1e-7)) * size)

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
        step, variance = float(self._dt) or 1.0, None
        if omega is None:
            spectra = self._own_spectra()
            frf = spectra.as_frf()
            grid = np.unique(spectra.omega) / step
            variance = spectra.variance if spectra.is_frf else None
        else:
            frf, grid = None, as_finite(omega, "omega").ravel()
        points = np.exp(1j * grid * step) if self._dt else 1j * grid
        response = self._evaluate(points) if frf is None else frf.outputs
        names = {"inputs": self.input_labels, "outputs": self.output_labels}
        return FrdData(response, grid, self._dt, variance=variance, **names)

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
        identified = self._trusted()
        speed = 1.0 if self._dt else identified.speed
        needs_dt = self._dt or identified.learned.best.delay.any()
        model = self._predictor.model if needs_dt else identified.learned.best.model
        if order is not None:
            model = reduced(model, order, sampled=bool(self._dt))
        model = model.scaled(identified.output_scale, speed / identified.input_scale)
        return ct.StateSpace(
            *(np.array(x) for x in (model.A * speed, model.B, model.C, model.D / speed)),
            self._dt,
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
        identified, record, record_error = self._identified, None, None
        if inputs is not None or outputs is not None:
            u, y = as_trajectory(inputs, outputs, self._sizes)
            left = self._predictor.unexplained(u, y)
            record = y, y - left
            shares = np.linalg.norm(left, axis=1) / np.where(
                y.any(axis=1), np.linalg.norm(y, axis=1), np.nan
            )
            record_error = float(shares.mean())
        model = self._predictor.model if self._dt else identified.learned.best.model
        labels = self.input_labels, self.output_labels
        evidence = Evidence(self._spectra, identified, float(self._dt), labels, record)
        values = identified.learned.singular_values
        return Diagnosis(
            (float(evidence.omega[0]), float(evidence.omega[-1])),
            self.excitation_order(),
            (self._past or model.lag) if self._dt else None,
            model.order,
            values / values.max(initial=1e-300),
            identified.stability,
            identified.learned.held_out_error,
            record_error,
            [self._shortfall] * bool(self._shortfall) + identified.concerns(),
            evidence,
        )

    @property
    def _sizes(self) -> tuple[int, int]:
        return len(self._input_labels), len(self._output_labels)

    @cached_property
    def _identified(self) -> Identified:
        return identify(self._spectra, self._stable, self._past)

    @cached_property
    def _predictor(self) -> Predictor:
        return self._identified.predictor(self._require_dt(), self._method)

    @cached_property
    def _shortfall(self) -> str:
        """Why the data excite too little for any answer, or nothing."""
        model = self._identified.learned.best.model
        past = self._past or model.lag
        needed = past + 1 + model.order
        reason = f"a predictor of order {model.order} with a past of {past}"
        if needed < 7 and not self._identified.is_exact:
            needed, reason = 7, "a predictor that does not fit the data exactly"
        return self._lack(needed, reason)

    def _lack(self, needed: int, purpose: str) -> str:
        have = self._excitation(needed)
        return (have < needed) * (
            f"the data excite too little: {purpose} needs excitation of order {needed}, and they "
            f"have order {have}. Excite every input, at more frequencies or for longer"
        )

    def _require_excitation(self, depth: int, purpose: str) -> None:
        """Refuse a data matrix that the lemma does not vouch for."""
        needed = depth + self._predictor.model.order
        if lack := self._lack(needed, f"{purpose}, at depth {depth},"):
            raise InputError(f"{lack}, or use a shorter horizon or the default method")

    def _data_window(self, steps: int) -> int:
        """Return a past for the data matrix: the paper's thrice the order, if the data allow."""
        # A window of just the lag would pass the data's noise straight into the initial state.
        model = self._predictor.model
        wanted = min(3 * model.order, 6 * model.lag)
        spare = self._excitation(steps + wanted + model.order + 1) - steps - model.order - 1
        return self._past or max(model.lag, min(wanted, spare))

    def _trusted(self) -> Identified:
        """Return what was learned, after refusing or warning as the data deserve."""
        if self._shortfall:
            raise InputError(self._shortfall)
        for concern in self._identified.concerns():
            warn(concern)
        return self._identified

    def _trusted_predictor(self) -> Predictor:
        self._require_dt()
        self._trusted()
        return self._predictor

    def _evaluate(self, points: Array) -> Array:
        identified = self._trusted()
        if self._spectra.sampled or not self._dt:
            values = identified.response(points)
        else:
            check_no_pole(self._predictor.model, points, 1)
            values = self._predictor.plant.response(points)
            points = np.log(points[points != 0]) / self._dt
        with np.errstate(all="ignore"):
            identified.question(points)
        return values

    def _own_spectra(self) -> Spectra:
        """Return spectra in this behavior's time base, which continuous data are not."""
        if self._spectra.sampled or not self._dt:
            return self._spectra
        omega = self._spectra.omega * self._dt
        omega = 2 * np.arctan(omega / 2) if self._method == "tustin" else omega[omega <= np.pi]
        response = self._predictor.plant.response(np.exp(1j * omega))
        return frf_spectra(omega, True, response, np.ones(response.shape), None)

    def _conjugate_columns(self) -> Array:
        if self._spectra.transients:
            raise InputError(
                "regularizer='modulus' needs steady-state spectra, and these data are time "
                "records; use '1-norm'"
            )
        return conjugate_columns(self._own_spectra())

    def _require_dt(self) -> float:
        if not self._dt:
            raise missing_sample_time()
        return float(self._dt)

    def _at(self, dt: Any) -> Self:
        """Return this behavior at a sample time, sharing what was learned."""
        if dt is None:
            return self
        dt = as_scalar(dt, "dt")
        if self._dt and self._dt is not True:
            if abs(dt / self._dt - 1) > 1e-6:
                raise InputError(
                    f"the time step is {dt:g}, but the data have dt={self._dt:g}; use that"
                )
            return self
        if not self._spectra.sampled and self._looks_sampled(dt):
            top = self._spectra.omega[-1] * dt / np.pi
            warn(
                f"these continuous-time data end at {top:.1%} of the Nyquist frequency for "
                f"dt={dt:g}, and were probably sampled already. If so, rebuild them as "
                f"control.frd(F.frdata, F.omega, dt={dt:g})"
            )
        other = copy.copy(self)
        other._dt = dt
        return other

    def _looks_sampled(self, dt: float) -> bool:
        """Tell whether continuous data end just below Nyquist, or are simpler read as sampled."""
        top = self._spectra.omega[-1] * dt / np.pi
        if not 0.05 < top < 0.895:
            return bool(0.895 <= top < 1 + 1e-9)
        learned = self._identified.learned
        order = learned.best.model.order
        # In s, a sampled response takes poles above the band or a dead time.
        if np.abs(learned.best.model.poles).max(initial=0) < 1 and not learned.best.delay.any():
            return False
        sampled = replace(self._spectra, omega=self._spectra.omega * dt, sampled=True)
        rival = identify(sampled, self._stable, max(order, 1))
        saved = order - rival.learned.best.model.order
        return (
            saved >= 1 if rival.is_exact else saved >= 2 and rival.learned.misfit < learned.misfit
        )
