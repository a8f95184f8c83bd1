"""The behavior that frequency-domain data span."""

from typing import Any, Self, TypeAlias

import control as ct
from numpy.typing import ArrayLike

from .._checks import as_choice, as_scalar
from .._lemma import (
    spectra_of_arrays,
    spectra_of_frd,
    spectra_of_records,
)
from ._base import Behavior
from ._plant_data import PlantData, missing_sample_time
from ._time import as_records


class FreqBehavior(Behavior):
    """All trajectories of a plant, from frequency-domain data.

    Make one with `from_frd`, `from_spectra` or `from_records`. Every ``frd_*`` function and
    `FreePC` take it in place of an FRD, and then share its predictor, which is computed once.

    Examples
    --------
    >>> data = ct.frd(fd.plants.four_tanks(), np.logspace(-3, 0, 100))
    >>> behavior = fd.FreqBehavior.from_frd(data)
    >>> fd.frd_step_response(behavior, 100).outputs.shape
    (2, 2, 101)
    """

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        raise TypeError("use FreqBehavior.from_frd, .from_spectra or .from_records")

    @classmethod
    def from_frd(
        cls,
        frd: ct.FrequencyResponseData,
        *,
        dt: float | None = None,
        method: str = "zoh",
        past: int | None = None,
        stable: bool | None = None,
        weights: ArrayLike | None = None,
    ) -> Self:
        """Make the behavior of a frequency response, on any grid.

        Parameters
        ----------
        frd : control.FrequencyResponseData
            Sampled or continuous. The variance of an `FrdData` sets how far each value counts.
        dt : float, optional
            Sample time for continuous data.
        method : {"zoh", "tustin"}
            How continuous data are sampled, as in `control.sample_system`.
        past : int, optional
            Past samples that the predictor may use, which limits its order to `past` times the
            number of outputs. By default the data decide.
        stable : bool, optional
            True keeps the predictor stable. False never mirrors an unstable pole. By default a
            pole is unstable only where the data demand it.
        weights : array_like, optional
            A factor on the error at each frequency, or at each value of the response. Zero
            leaves it out.

        Returns
        -------
        FreqBehavior

        Examples
        --------
        >>> data = ct.frd(ct.tf(1, [1, 0.2, 1]), np.logspace(-2, 2, 100))
        >>> fd.FreqBehavior.from_frd(data, dt=0.1)
        <FreqBehavior: ['u[0]'] -> ['y[0]'], dt=0.1>
        """
        method = as_choice(method, "method", ["zoh", "tustin"])
        plant_data = PlantData(
            spectra_of_frd(frd, weights),
            frd.dt or 0,
            labels=(frd.input_labels, frd.output_labels),
            method=method,
            past=past,
            stable=stable,
        )
        return cls._of(plant_data.at(dt))

    @classmethod
    def from_spectra(
        cls, omega: ArrayLike, inputs: ArrayLike, outputs: ArrayLike, *, dt: float
    ) -> Self:
        """Make the behavior of steady-state input and output spectra.

        The experiments need not span the inputs at any one frequency.

        Parameters
        ----------
        omega : array_like
            Frequencies in rad/s.
        inputs, outputs : array_like
            Complex, channels × experiments × frequencies. For one experiment, that axis may be
            left out.
        dt : float
            Sample time, or 0 for continuous data.

        Returns
        -------
        FreqBehavior

        Examples
        --------
        >>> omega = np.linspace(0.1, 3, 10)
        >>> U = np.exp(1j * omega**2)
        >>> behavior = fd.FreqBehavior.from_spectra(omega, U, U / (np.exp(1j * omega) - 0.5), dt=1)
        >>> print(fd.frd_evaluate(behavior, 1.5).real.round(6))
        1.0
        """
        dt = dt if dt is True else as_scalar(dt, "dt", zero=True)
        plant_data = PlantData(spectra_of_arrays(omega, inputs, outputs, dt), dt)
        return cls._of(plant_data)

    @classmethod
    def from_records(
        cls, inputs: ArrayLike, outputs: ArrayLike, *, dt: float, at_rest: bool = False
    ) -> Self:
        """Make the behavior of time records that need not be periodic or in steady state.

        The transient of each record becomes one more input of the spectra, which is held at
        zero afterwards. That removes leakage exactly.

        Parameters
        ----------
        inputs, outputs : array_like or list of array_like
            One record as channels × time, or a list of such. Remove offsets first.
        dt : float
            Sample time.
        at_rest : bool
            True if the plant was at rest, with zero inputs and outputs, before each record. A step
            test that starts at the step needs this.

        Returns
        -------
        FreqBehavior

        Examples
        --------
        >>> u = np.random.default_rng(0).normal(size=(2, 60))
        >>> y = ct.forced_response(fd.plants.four_tanks(), None, u, [5, 4, 3, 2]).outputs
        >>> behavior = fd.FreqBehavior.from_records(u, y, dt=1)
        >>> np.allclose(fd.frd_evaluate(behavior, 1j), fd.plants.four_tanks()(1j))
        True
        """
        dt = dt if dt is True else as_scalar(dt, "dt")
        records = as_records(inputs, outputs, at_rest=at_rest)
        return cls._of(PlantData(spectra_of_records(records), dt))

    @classmethod
    def _of(cls, plant_data: PlantData) -> Self:
        behavior = cls.__new__(cls)
        Behavior.__init__(behavior, plant_data.learned())
        return behavior


Data: TypeAlias = ct.FrequencyResponseData | Behavior


def as_plant_data(data: Any, dt: float | None = None, *, sampled: bool = True) -> PlantData:
    """Return what a function's `data` argument stands for. With `sampled` it needs a dt."""
    if isinstance(data, Behavior):
        return data.__plant_data__().at(dt)
    if sampled and dt is None and isinstance(data, ct.FrequencyResponseData) and not data.dt:
        raise missing_sample_time()
    return FreqBehavior.from_frd(data, dt=dt).__plant_data__()
