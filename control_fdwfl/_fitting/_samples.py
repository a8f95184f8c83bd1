"""The spectra as the regression sees them: scaled, weighted, and thinned if there are many."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import ndimage

from .._checks import Array


@dataclass(frozen=True, eq=False)
class Samples:
    """Spectra in scaled units, as channels × experiments × frequencies."""

    omega: Array  # rad/sample, or continuous frequency over its largest value
    sampled: bool
    inputs: Array
    outputs: Array
    weights: Array  # one over the standard deviation of each output value, up to a factor
    emphasis: Array  # the user's weights
    variance: Array | None
    is_frf: bool  # the inputs are the unit vectors
    transients: int = 0  # trailing inputs that stand for the records' initial states

    @cached_property
    def points(self) -> Array:
        return self.point(1j * self.omega)

    @cached_property
    def equations(self) -> int:
        """How many real numbers the weighted data hold."""
        real = (self.omega == 0) | (self.sampled & (self.omega == np.pi))
        return int(((self.weights > 0) * np.where(real, 1, 2)).sum())

    @cached_property
    def energy(self) -> float:
        return float(np.sum(np.abs(self.weights * self.outputs) ** 2)) or 1.0

    @cached_property
    def spacing(self) -> Array:
        """The width of the band that each frequency stands for."""
        return np.gradient(self.omega) + 1e-9 * self.lowest if len(self.omega) > 1 else np.ones(1)

    @cached_property
    def excitation(self) -> Array:
        """The power of the real inputs at each frequency."""
        return np.sum(np.abs(self.inputs[: len(self.inputs) - self.transients]) ** 2, axis=(0, 1))

    @cached_property
    def lowest(self) -> float:
        return float(self.omega[self.omega > 0].min(initial=1.0))

    def point(self, s: Array) -> Array:
        """Map points of the s-plane to the plane that the poles live in."""
        return np.exp(s) if self.sampled else s

    def growth(self, poles: Array) -> Array:
        """Return how far beyond the stability boundary each pole lies."""
        return np.abs(poles) - 1 if self.sampled else poles.real

    @property
    def _arrays(self) -> dict[str, Array]:
        names = ["omega", "inputs", "outputs", "weights", "emphasis", "variance"]
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}

    def subset(self, keep: Array) -> "Samples":
        parts: dict[str, Any] = {name: x[..., keep] for name, x in self._arrays.items()}
        return replace(self, **parts)

    def joined(self, higher: "Samples") -> "Samples":
        wholes: dict[str, Any] = {
            name: np.concatenate([x, higher._arrays[name]], -1) for name, x in self._arrays.items()
        }
        return replace(self, **wholes)

    def run_starts(self, count: int) -> Array:
        """Split the frequencies into at most `count` runs of neighbours."""
        size = len(self.omega)
        if size <= count:
            return np.arange(size)
        # Runs start at length one, since slow dynamics show in the first few lines alone.
        share = np.linspace(0, 1, count + 1)[:-1]
        return np.rint(count * share + (size - count) * share**1.3).astype(int)

    def thinned(self, count: int, residual: Array | None = None) -> "Samples":
        """Keep one frequency of each run: the best excited one, or else the middle one.

        An FRF's `residual` is averaged over each run. That keeps the noise rejection of all
        the data, without the flattened peaks that averaging the response itself would give.
        """
        if len(self.omega) <= count:
            return self
        starts = self.run_starts(count)
        merit = self.excitation * self.emphasis.mean(axis=(0, 1)) ** 2
        runs = np.split(np.arange(len(merit)), starts[1:])
        runs = [np.roll(run, -(len(run) // 2)) for run in runs]
        keep = np.array([run[np.argmax(merit[run])] for run in runs])
        if not self.is_frf:
            return self.subset(np.union1d(keep, np.argsort(merit)[-count // 2 :]))
        kept = self.subset(keep)
        if residual is None:
            return kept
        total = np.add.reduceat(self.weights**2, starts, axis=2)
        mean = np.add.reduceat(self.weights**2 * residual, starts, axis=2) / (total + 1e-300)
        outputs = kept.outputs - residual[..., keep] + mean
        return replace(kept, outputs=outputs, weights=np.sqrt(total))

    def reweighted(self, residual: Array | None = None, *, is_noise: bool = False) -> "Samples":
        """Weigh by the noise level: at first a guess, later the likeliest for a residual.

        The variance is taken as a floor plus a part proportional to the squared response. The
        floor is the stated variance if there is one, and otherwise constant. If the residual
        `is_noise`, with nothing left to explain, its colour over frequency is followed too.
        """
        counted = self.emphasis > 0
        power = np.abs(self.outputs - (0 if residual is None else residual)) ** 2
        if not self.is_frf:
            # Noise on raw spectra is additive. Weights that fell with the response would distrust
            # just the excited lines, and their misfit would then confirm it.
            power = np.ones_like(power)
        elif residual is None:
            # A notch, or a value that noise made small, must not get all the weight.
            power = np.maximum(power, ndimage.median_filter(power, (1, 1, 5), mode="mirror"))
        power = power + 1e-12 * power.max(axis=(0, 1)) + 1e-24
        floor = np.ones_like(power) if self.variance is None else self.variance
        if residual is None:
            typical = np.median(power, axis=2, keepdims=True)
            variance = power + 1e-2 * typical + 1e-6 * power.max(axis=(0, 1))
            if self.variance is not None:
                variance = floor + 1e-1 * np.median(floor / variance) * variance
        else:
            squares = np.abs(residual * self.emphasis) ** 2
            variance = _likeliest(squares, floor, power, counted)
            variance = variance * _colour(squares / variance, counted) if is_noise else variance
        weights = self.emphasis / np.sqrt(variance)
        return replace(self, weights=weights / weights.max())

    def evened(self) -> "Samples":
        """Lean the weights towards absolute error, which is what a simulation shows."""
        weights = self.weights / np.where(self.emphasis > 0, self.emphasis, 1)
        size = np.abs(self.outputs) ** 2 * (self.emphasis > 0)
        if self.variance is not None:
            size = np.maximum(size - self.variance, 0)
        level = (weights * size).sum(axis=(1, 2)) / (size.sum(axis=(1, 2)) + 1e-300)
        ceiling = 2 * level[:, None, None]
        return replace(self, weights=np.minimum(weights, ceiling) * self.emphasis)


def _likeliest(squares: Array, floor: Array, power: Array, counted: Array) -> Array:
    """Return the likeliest ``a * floor + b * power`` as the variance of each entry."""
    count = np.maximum(counted.sum(axis=2, keepdims=True), 1)
    best, variance = np.full(count.shape, np.inf), power
    # Distortion and drift scale with the whole output rather than with one entry.
    for size in (power, power.mean(axis=1, keepdims=True))[: power.shape[1]]:
        low, high = np.quantile(floor / size, [0, 0.95], axis=2, keepdims=True)
        # From a floor that hides every value's share, to a floor that is hidden by nearly all.
        for position in np.linspace(0, 1, 15):
            shape = floor + (low / 30) ** (1 - position) * (30 * high) ** position * size
            level = np.sum(squares / shape, axis=2, keepdims=True) / count + 1e-300
            loss = np.log(level) + np.sum(np.log(shape) * counted, axis=2, keepdims=True) / count
            variance = np.where(loss < best, level * shape, variance)
            best = np.minimum(loss, best)
    # An entry that is exactly zero would otherwise count without limit.
    loudest = power.max(axis=(0, 1))
    return variance + 1e-6 * np.median(variance.max(axis=(0, 1)) / loudest) * loudest


def _colour(ratios: Array, counted: Array) -> Array:
    """Return the slow trend of squared residuals over their variance, if it is a clear one."""
    width = (1, 1, max(41, ratios.shape[2] // 40))
    total, count = (
        ndimage.uniform_filter(x, width, mode="mirror") for x in (ratios, counted * 1.0)
    )
    trend = np.maximum(total / np.maximum(count, 1e-3), 1e-3)
    return np.where(
        trend.max(axis=2, keepdims=True) > 8 * trend.min(axis=2, keepdims=True), trend, 1
    )


def channel_scales(response: Array) -> tuple[Array, Array]:
    """Return output and input units in which an FRF's entries are near one.

    Least squares on the logarithms does not depend on the user's units. Entries that are far
    smaller than the rest allow are cross-talk or round-off, and have no say.
    """
    # A high quantile, since neither a resonance nor a wild point should set the unit.
    gains = np.quantile(np.abs(response), 0.9, axis=2, method="higher")
    jumps = np.abs(np.diff(response, append=response[..., -1:]))
    rough = np.median(jumps, axis=2) > 0.7 * np.median(np.abs(response), axis=2)
    vanishing = gains < 1e-11 * np.minimum(gains.max(axis=0), gains.max(axis=1, keepdims=True))
    noise = (rough | vanishing).ravel()
    p, m = gains.shape
    design = np.hstack([np.repeat(np.eye(p), m, axis=0), np.tile(np.eye(m), (p, 1))])
    present = gains.ravel() > 0
    logs = np.log(np.where(present, gains.ravel(), 1))
    while True:
        solution = np.linalg.lstsq(design[present], logs[present], rcond=None)[0]
        negligible = present & (logs - design @ solution < -1.5)
        if not negligible.any():
            break
        smallest = np.argmin(np.where(negligible, logs, np.inf))
        present[negligible & noise if (negligible & noise).any() else smallest] = False
    inputs = np.exp(-solution[p:])
    outputs = (gains * inputs).max(axis=1)
    return np.where(outputs > 0, outputs, 1.0), inputs
