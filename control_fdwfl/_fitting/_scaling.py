"""Bring the spectra to units in which the fit is well conditioned, and the result back."""

from dataclasses import dataclass

import numpy as np

from .._checks import Array
from .._lemma import Spectra
from ._fit import DelayedModel, Fit
from ._samples import Samples

_TYPICAL_GAIN = 0.9  # a quantile: neither a resonance nor a wild point should set a unit
_ONLY_NOISE = 0.7  # an entry that jumps by this share of itself from line to line is noise
_ROUND_OFF_ENTRY = 1e-11  # of the largest entry in its row and in its column
_CROSS_TALK = np.exp(-1.5)  # an entry this far below what the others imply has no say in the units


@dataclass(frozen=True, eq=False)
class Scaling:
    """The fit is of ``diag(outputs)⁻¹ H diag(inputs)`` or its transpose, at ``omega / speed``."""

    outputs: Array
    inputs: Array
    speed: float
    transposed: bool

    @classmethod
    def of(cls, spectra: Spectra) -> "Scaling":
        """Choose the channels' units as powers of two, which cost no digits."""
        if spectra.is_frf:
            sizes = _frf_units(np.where(spectra.emphasis > 0, spectra.outputs, 0))
        else:
            driven = spectra.inputs[: spectra.input_count]
            sizes = _rms(spectra.outputs), _rms(driven)
        outputs, inputs = (2 ** np.rint(np.log2(np.where(x > 0, x, 1))) for x in sizes)
        speed = 1.0 if spectra.sampled else float(spectra.omega[-1]) or 1.0
        # With fewer outputs the denominator is smaller, and for one it is a plain polynomial.
        return cls(outputs, inputs, speed, transposed=spectra.is_frf and len(outputs) > len(inputs))

    def samples(self, spectra: Spectra) -> Samples:
        """Return the spectra in these units, with the user's weights alone."""
        factor = 1 / self.outputs[:, None, None]
        if spectra.is_frf:
            factor = factor * self.inputs[:, None]
            size = len(self.outputs if self.transposed else self.inputs)
            unit_vectors = np.eye(size, dtype=complex)[..., None]
            inputs = np.broadcast_to(unit_vectors, (size, size, len(spectra.omega)))
        else:
            inputs = spectra.inputs / np.r_[self.inputs, np.ones(spectra.transients)][:, None, None]
        variance = spectra.variance
        return Samples(
            omega=spectra.omega / self.speed,
            sampled=spectra.sampled,
            inputs=inputs,
            outputs=self._oriented(spectra.outputs * factor),
            emphasis=self._oriented(spectra.emphasis),
            weights=self._oriented(spectra.emphasis),
            variance=None if variance is None else self._oriented(variance * factor**2),
            is_frf=spectra.is_frf,
            transients=spectra.transients,
        )

    def restored(self, fit: Fit) -> DelayedModel:
        """Return a fit from the plant's own inputs to its outputs, still in scaled units."""
        model, delay = fit.model, fit.delay
        if self.transposed:
            model, delay = model.transposed, delay.T
        model = model.of_inputs(slice(len(self.inputs)))
        return DelayedModel(model, delay * np.ones(model.D.shape))

    def _oriented(self, values: Array) -> Array:
        return np.ascontiguousarray(values.transpose(1, 0, 2)) if self.transposed else values


def _rms(spectra: Array) -> Array:
    return np.sqrt((np.abs(spectra) ** 2).mean(axis=(1, 2)))


def _frf_units(response: Array) -> tuple[Array, Array]:
    """Return output and input units in which an FRF's entries are near one.

    Least squares on the logarithms does not depend on the user's units. Entries that are far
    smaller than the rest allow are cross-talk or round-off, and have no say.
    """
    gains = np.quantile(np.abs(response), _TYPICAL_GAIN, axis=2, method="higher")
    jumps = np.abs(np.diff(response, append=response[..., -1:]))
    rough = np.median(jumps, axis=2) > _ONLY_NOISE * np.median(np.abs(response), axis=2)
    beside = np.minimum(gains.max(axis=0), gains.max(axis=1, keepdims=True))
    noise = (rough | (gains < _ROUND_OFF_ENTRY * beside)).ravel()
    p, m = gains.shape
    design = np.hstack([np.repeat(np.eye(p), m, axis=0), np.tile(np.eye(m), (p, 1))])
    present = gains.ravel() > 0
    logs = np.log(np.where(present, gains.ravel(), 1))
    while True:
        solution = np.linalg.lstsq(design[present], logs[present], rcond=None)[0]
        negligible = present & (logs - design @ solution < np.log(_CROSS_TALK))
        if not negligible.any():
            break
        smallest = np.argmin(np.where(negligible, logs, np.inf))
        present[negligible & noise if (negligible & noise).any() else smallest] = False
    inputs = np.exp(-solution[p:])
    outputs = (gains * inputs).max(axis=1)
    return np.where(outputs > 0, outputs, 1.0), inputs
