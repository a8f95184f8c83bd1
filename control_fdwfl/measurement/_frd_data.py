"""Frequency response data that know their own uncertainty."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import control as ct
import numpy as np
from matplotlib.text import Text
from numpy.typing import ArrayLike
from scipy import special

from .._checks import Array, as_finite, as_numbers, as_probability
from ..exceptions import InputError
from ._bands import draw_bands

# The keywords of python-control's class that it keeps as attributes of the same name.
SETTINGS = ("sysname", "title", "plot_type", "plot_phase", "return_magphase", "squeeze")


@dataclass(frozen=True)
class Uncertainty:
    """A variance and how well it is known. `FrdData` takes one wherever it takes a variance."""

    variance: ArrayLike
    # Complex degrees of freedom per frequency, where the variance is itself an estimate.
    freedom: Array | None = None
    # Where neighbouring frequencies share their errors, this marks a subset whose errors are about
    # independent. A fit uses only those.
    independent: Array | None = None


def _on_sorted_copies(operator: str) -> Callable[..., Any]:
    """Guard an operator with which python-control would sort `omega` in place, and nothing else."""

    def apply(self: "FrdData", other: Any) -> Any:
        if isinstance(other, ct.LTI):
            self, other = _sorted(self), _sorted(other)
        return getattr(ct.FrequencyResponseData, operator)(self, other)

    return apply


def _sorted(system: Any) -> Any:
    if not isinstance(system, ct.FrequencyResponseData) or (np.diff(system.omega) >= 0).all():
        return system
    order = np.argsort(system.omega)
    return ct.frd(system.frdata[..., order], system.omega[order], dt=system.dt)


class FrdData(ct.FrequencyResponseData):
    """A measured frequency response with the variance of every entry.

    It goes wherever python-control takes a `control.FrequencyResponseData`. Indexing, copying and
    pickling keep the variance. Arithmetic and `feedback` return python-control's own class, which
    has none.

    Parameters
    ----------
    response : array_like, control.FrequencyResponseData or control.LTI
        Complex values, outputs × inputs × frequencies (1-D for one input and one output); or
        frequency response data to copy; or a model to evaluate at `omega`.
    omega : array_like, optional
        Frequencies in rad/s. Leave it out when copying.
    dt : float, True or None, optional
        Time base, as in python-control. By default that of `response`, and 0 for an array.
    variance : array_like, optional
        The mean of ``abs(error)**2`` for each complex entry, broadcast to the shape of `frdata`.
        By default a copy keeps the variance of its original.
    **kwargs
        Keywords of `control.FrequencyResponseData`, such as `inputs`, `outputs` and `name`.

    See Also
    --------
    estimate_frd : Make one from measured records.

    Examples
    --------
    >>> exact = ct.frd(fd.plants.four_tanks(), [0.01, 0.1, 1.0])
    >>> data = fd.FrdData(exact, variance=1e-4)
    >>> data.variance.shape
    (2, 2, 3)
    >>> data[0, 1].confidence_radius(0.99).round(4)
    array([[[0.0215, 0.0215, 0.0215]]])
    """

    # Pickles hold these by name, and the oldest ones lack the last.
    _variance: Array | None
    _freedom: Array | None
    _independent: Array | None = None

    def __init__(
        self,
        response: Any,
        omega: ArrayLike | None = None,
        dt: Any = ...,
        *,
        variance: ArrayLike | Uncertainty | None = None,
        **kwargs: Any,
    ) -> None:
        order: Array | slice = slice(None)
        if isinstance(response, ct.FrequencyResponseData):
            if omega is not None:
                raise InputError("response has frequencies of its own; leave omega out")
        elif omega is None:
            raise InputError("omega is missing; pass the frequencies of response in rad/s")
        elif isinstance(response, ct.LTI):
            # python-control sorts the frequencies of a model, and the variance has to follow.
            given = as_finite(omega, "omega").ravel()
            response, order = ct.frd(response, given), np.argsort(given, kind="stable")
        if isinstance(response, FrdData) and variance is None:
            variance = uncertainty_of(response)
        if isinstance(response, ct.FrequencyResponseData):
            # Not python-control's copy constructor: that shares arrays and ignores dt.
            kwargs = _keywords_of(response, renamed="name" in kwargs) | kwargs
            response, omega = response.frdata, response.omega
        if dt is not ...:
            kwargs["dt"] = dt
        values = np.atleast_1d(as_numbers(response, "response", complex))
        grid = np.atleast_1d(as_numbers(omega, "omega"))
        if values.ndim not in (1, 3) or grid.shape != values.shape[-1:]:
            raise InputError(
                "response must be 1-D or outputs × inputs × frequencies, with one value of omega "
                f"per frequency; got shapes {values.shape} and {grid.shape}"
            )
        super().__init__(values, grid, **kwargs)
        self.sysname: str = self.sysname or self.name  # or legends would read "None"
        self.variance = variance
        if self._variance is not None:
            self._variance = self._variance[..., order]

    @property
    def variance(self) -> Array | None:
        """Mean of ``abs(error)**2``, outputs × inputs × frequencies, or None if it is unknown."""
        return self._variance

    @variance.setter
    def variance(self, value: ArrayLike | Uncertainty | None) -> None:
        freedom = independent = None
        if isinstance(value, Uncertainty):
            freedom, independent = value.freedom, value.independent
            value = value.variance
        checked = None if value is None else as_finite(value, "variance")
        if checked is not None:
            if (checked < 0).any():
                raise InputError(f"variance must not be negative, got {checked.min():g}")
            try:
                checked = np.broadcast_to(checked, self.frdata.shape).copy()
            except ValueError:
                raise InputError(
                    f"variance has shape {checked.shape}, which does not broadcast to the "
                    f"response's {self.frdata.shape}, outputs × inputs × frequencies"
                ) from None
        self._variance = checked
        self._freedom = None if freedom is None else np.array(freedom, dtype=float)
        self._independent = None if independent is None else np.array(independent, dtype=bool)

    def confidence_radius(self, confidence: float = 0.99) -> Array:
        """Return the radius of the disc around each entry that holds the true value.

        For a known variance it is ``sqrt(-log(1 - confidence) * variance)``. It is wider where
        `estimate_frd` had few residuals to estimate the variance from, and at DC and the Nyquist
        frequency, where the whole error lies along the real axis.

        Parameters
        ----------
        confidence : float, optional
            Probability that a disc holds the true value, between 0 and 1.

        Returns
        -------
        ndarray
            Outputs × inputs × frequencies.

        Examples
        --------
        >>> fd.FrdData([2, 1 - 1j], [0, 1], variance=0.01).confidence_radius().round(3)
        array([[[0.258, 0.215]]])
        """
        level = as_probability(confidence, "confidence")
        if self.variance is None:
            raise InputError("these data have no variance; set .variance or use estimate_frd")
        real = self.omega == 0
        if self.isdtime(strict=True):
            real |= np.isclose(self.omega * self.dt, np.pi, rtol=1e-12, atol=0)
        if self._freedom is None:
            squared = np.where(real, special.chdtri(1, 1 - level), -np.log1p(-level))
        else:
            squared = special.fdtri(np.where(real, 1, 2), 2 * self._freedom, level)
        return np.sqrt(squared * self.variance)

    def plot(
        self,
        plot_type: str | None = None,
        *args: Any,
        confidence: float | None = 0.99,
        **kwargs: Any,
    ) -> ct.ControlPlot:
        """Draw a Bode plot with confidence bands. A second call draws over the first.

        Parameters
        ----------
        plot_type : {'bode', 'nichols', 'svplot'}, optional
            Only the Bode plot, the default, has bands.
        *args, **kwargs
            Passed to `control.bode_plot`, such as `dB`, `Hz`, `deg`, `color`, `label` and `ax`.
        confidence : float or None, optional
            The bands enclose the discs of `confidence_radius`. None leaves them out.

        Returns
        -------
        control.ControlPlot

        Examples
        --------
        >>> data = fd.FrdData(fd.plants.four_tanks(), np.geomspace(0.01, 3, 50), variance=1e-5)
        >>> data.plot(confidence=0.95, dB=True).axes.shape
        (4, 2)
        """
        level = None if confidence is None else as_probability(confidence, "confidence")
        plot = super().plot(plot_type, *args, **kwargs)
        if level and self.variance is not None and (plot_type or self.plot_type) == "bode":
            draw_bands(plot, self, self.confidence_radius(level), kwargs)
        # On an overlay python-control prints the row labels again, a little to the side.
        texts = plot.figure.texts
        for old in [
            a for k, a in enumerate(texts) if a.get_text() in map(Text.get_text, texts[k + 1 :])
        ]:
            old.remove()
        return plot

    __add__ = _on_sorted_copies("__add__")  # and with it the differences
    __mul__, __rmul__ = _on_sorted_copies("__mul__"), _on_sorted_copies("__rmul__")
    __truediv__, __rtruediv__ = _on_sorted_copies("__truediv__"), _on_sorted_copies("__rtruediv__")

    def __getitem__(self, key: Any) -> Any:
        part = super().__getitem__(key)
        if not isinstance(key, Iterable) or not isinstance(part, ct.FrequencyResponseData):
            return part
        result = FrdData(part, name=part.name)
        if self.variance is not None:
            # Let python-control read the key, so that names and slices mean the same for both.
            spread = ct.frd(
                self.variance, self.omega, inputs=self.input_labels, outputs=self.output_labels
            )
            result.variance = Uncertainty(
                spread[key].frdata.real, freedom=self._freedom, independent=self._independent
            )
        return result


def uncertainty_of(data: ct.FrequencyResponseData) -> Uncertainty | None:
    """Return all that is known of the data's errors, or None if they have no variance."""
    if not isinstance(data, FrdData) or data.variance is None:
        return None
    state = vars(data)  # as a pickle sees it; a method for this would be public for good
    return Uncertainty(
        data.variance, freedom=state["_freedom"], independent=state.get("_independent")
    )


def has_own_name(data: ct.FrequencyResponseData) -> bool:
    """Tell a chosen name from one such as ``sys[3]``, which python-control keeps unique."""
    return re.fullmatch(r"sys\[\d*\]", data.name) is None


def is_smooth(data: ct.FrequencyResponseData) -> bool:
    """Tell whether the data were made with ``smooth=True``, which python-control does not say."""
    return vars(data).get("_ifunc") is not None


def _keywords_of(source: ct.FrequencyResponseData, *, renamed: bool) -> dict[str, Any]:
    """Return the keywords that give a copy the names and settings of `source`."""
    keywords = {setting: getattr(source, setting) for setting in SETTINGS}
    keywords |= {"inputs": source.input_labels, "outputs": source.output_labels}
    keywords |= {"dt": source.dt, "smooth": is_smooth(source)}
    if has_own_name(source):
        keywords["name"] = source.name
    if renamed or source.sysname == source.name:
        del keywords["sysname"]  # it follows the name
    return keywords
