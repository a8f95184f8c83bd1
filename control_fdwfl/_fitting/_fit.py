"""A candidate predictor, and what it leaves unexplained."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._checks import Array
from .._statespace import Realization
from ._samples import Samples

ROUND_OFF = 2e-16
EXACT = 1e-10  # a relative misfit below this is taken for round-off, not noise
_LARGEST_BASIS = 2000  # frequencies for which keeping the basis is worth its memory


@dataclass(frozen=True, eq=False)
class DelayedModel:
    """A fit without its samples."""

    model: Realization
    delay: Array  # dead time of each entry, in the samples' time unit


@dataclass(frozen=True, eq=False)
class Fit:
    """A candidate predictor on some samples."""

    samples: Samples
    model: Realization
    feedthrough: Array  # which entries of D are free
    delay: Array  # dead time of each entry, in the samples' time unit
    delay_patterns: Array  # the directions in which `delay` is free: count × outputs × inputs
    rejected: bool = False  # it breaks a rule of the search, so it loses to any other fit

    @cached_property
    def basis(self) -> Array:
        return self.model.resolvent(self.samples.points)

    @cached_property
    def advance(self) -> Array | float:
        """The factor that takes the dead time out of the outputs."""
        return np.exp(1j * self.delay[..., None] * self.samples.omega) if self.delay.any() else 1.0

    @cached_property
    def predicted(self) -> Array:
        if len(self.samples.omega) > _LARGEST_BASIS:
            dynamic = self.model.response(self.samples.points).transpose(1, 0, 2)
        else:
            dynamic = np.tensordot(self.model.B, self.basis, (0, 0)) + self.model.D.T[..., None]
        return (dynamic[:, :, None] * self.samples.inputs[:, None]).sum(axis=0)

    @cached_property
    def residual(self) -> Array:
        return self.samples.outputs * self.advance - self.predicted

    @cached_property
    def weighted_residual(self) -> Array:
        return self.samples.weights * self.residual

    @property
    def error(self) -> Array:
        """The residual with the dead time put back."""
        return self.residual / self.advance

    @cached_property
    def misfit(self) -> float:
        """The weighted residual over the weighted data."""
        if self.rejected:
            return np.inf
        weighted = self.weighted_residual.ravel()
        value = np.sqrt(np.vdot(weighted, weighted).real / self.samples.energy)
        return max(float(value), ROUND_OFF) if np.isfinite(value) else np.inf

    @property
    def is_exact(self) -> bool:
        return self.misfit < EXACT

    @property
    def noise(self) -> float:
        """The standard deviation of each real number in the weighted residual."""
        freedom = max(self.samples.equations - self.parameters, 1)
        return float(self.misfit * np.sqrt(self.samples.energy / freedom))

    @property
    def order(self) -> int:
        return self.model.order

    @property
    def fastest_pole(self) -> float:
        return float(np.abs(self.model.poles).max(initial=0))

    @property
    def parameters(self) -> int:
        dynamic = self.order * sum(self.model.D.shape)
        return dynamic + int(self.feedthrough.sum()) + len(self.delay_patterns)

    def on(self, samples: Samples) -> "Fit":
        return self if samples is self.samples else replace(self, samples=samples)

    def using(self, model: Realization) -> "Fit":
        return replace(self, model=model)

    def using_same_poles(self, model: Realization) -> "Fit":
        """Return the fit with another B and D, without computing the basis again."""
        result = self.using(model)
        vars(result)["basis"] = self.basis
        return result
