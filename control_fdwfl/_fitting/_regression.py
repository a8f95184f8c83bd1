"""Regress the newest output on the past window, in a basis that keeps the digits.

At depth L + 1 the lemma gives a one-step predictor ``A(z) y = B(z) u``. The rows of the data
matrix, ``zᵏ U`` and ``zᵏ Y``, are nearly dependent on a logarithmic grid. Divided by the
predictor's own denominator they span the same space as ``Φ U`` and ``Φ Y``, with
``Φ = C (zI - A)⁻¹``, and those are well apart. The regression

    Y = Φ (B U + K Y) + D U

then gives the next predictor, ``A + K C``. With the measured Y on the right this is a
Sanathanan–Koerner step, which finds exact data at once. With the predicted Y it is a
Gauss–Newton step, which noise does not bias.
"""

from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np
from scipy import linalg

from .._checks import Array
from .._statespace import Realization
from ._samples import Samples

ROUND_OFF = 2e-16
EXACT = 1e-10  # a relative misfit below this is taken for round-off, not noise


@dataclass(frozen=True, eq=False)
class Fit:
    """A candidate predictor on some samples."""

    samples: Samples
    model: Realization
    feedthrough: Array  # which entries of D are free
    delay: Array  # dead time of each entry, in the samples' time unit
    delay_patterns: Array  # the directions in which `delay` is free: count × outputs × inputs

    @cached_property
    def basis(self) -> Array:
        return self.model.resolvent(self.samples.points)

    @cached_property
    def advance(self) -> Array | float:
        """The factor that takes the dead time out of the outputs."""
        return np.exp(1j * self.delay[..., None] * self.samples.omega) if self.delay.any() else 1.0

    @cached_property
    def predicted(self) -> Array:
        if len(self.samples.omega) > 2000:  # too many to keep the basis for
            dynamic = self.model.response(self.samples.points).transpose(1, 0, 2)
        else:
            dynamic = np.tensordot(self.model.B, self.basis, (0, 0)) + self.model.D.T[..., None]
        return (dynamic[:, :, None] * self.samples.inputs[:, None]).sum(axis=0)

    @cached_property
    def residual(self) -> Array:
        return self.samples.outputs * self.advance - self.predicted

    @property
    def error(self) -> Array:
        """The residual with the dead time put back."""
        return self.residual / self.advance

    @property
    def plain_error(self) -> float:
        """The unweighted residual over the data, for the worst output."""
        counted = self.samples.emphasis > 0
        size = np.linalg.norm(self.samples.outputs * counted, axis=(1, 2))
        return float(np.max(np.linalg.norm(self.residual * counted, axis=(1, 2)) / (size + 1e-300)))

    @cached_property
    def misfit(self) -> float:
        """The weighted residual over the weighted data."""
        weighted = (self.samples.weights * self.residual).ravel()
        value = np.sqrt(np.vdot(weighted, weighted).real / self.samples.energy)
        return max(float(value), ROUND_OFF) if np.isfinite(value) else np.inf

    @property
    def parameters(self) -> int:
        dynamic = self.model.order * sum(self.model.D.shape)
        return dynamic + int(self.feedthrough.sum()) + len(self.delay_patterns)

    def on(self, samples: Samples) -> "Fit":
        return replace(self, samples=samples)

    def using(self, model: Realization) -> "Fit":
        return replace(self, model=model)


class Regression:
    """One linear regression around a fit, factored so that any damping is cheap to try.

    Parameters
    ----------
    fit : Fit
    feedback : {"none", "measured", "predicted"}
        The outputs on the right-hand side. With none, the poles stay where they are.
    turn_outputs : bool
        Let C move too. Feedback alone is slow if some outputs see far fewer modes than others.
    """

    def __init__(self, fit: Fit, feedback: str, *, turn_outputs: bool = False) -> None:
        self.fit = fit
        samples, n = fit.samples, fit.model.order
        signals = samples.inputs
        if feedback != "none":
            outputs = fit.predicted + (fit.residual if feedback == "measured" else 0)
            signals = np.concatenate([signals, outputs])
        self._signals = signals
        self._patterns = fit.delay_patterns[: None if feedback == "predicted" else 0]
        self._whiten = _whitening(fit.basis * np.sqrt((samples.weights**2).sum(axis=1)))
        self._states = np.zeros((0, *signals.shape[1:]))
        self._whiten_states = np.zeros((0, n))
        if turn_outputs and len(fit.model.C) > 1 and (n <= 16 or fit.misfit < 1e-4):
            reach = fit.model.transposed.resolvent(samples.points)
            states = (reach[:, :, None] * samples.inputs).sum(axis=1)
            self._whiten_states = _whitening(states * np.sqrt((samples.weights**2).sum(axis=0)))
            self._states = np.tensordot(self._whiten_states, states, 1)
        self._sizes = [
            n * len(signals),
            int(fit.feedthrough.sum()),
            len(self._patterns),
            len(self._states) * len(fit.model.C),
        ]
        size = sum(self._sizes)
        span = max(2**21 // ((size + 1) * samples.weights[..., 0].size), 1)
        chunks = (self._rows(slice(k, k + span)) for k in range(0, len(samples.omega), span))
        if fit.misfit > 1e-4:
            gram = reduce(np.add, (rows @ rows.T for rows in chunks))
            self._norms = _unit_where_zero(np.sqrt(np.diag(gram)[:-1]))
            squares, self._directions = np.linalg.eigh(
                gram[:-1, :-1] / np.outer(self._norms, self._norms)
            )
            self._values = np.sqrt(np.maximum(squares, 0))
            self._gradient = self._directions.T @ (gram[:-1, -1] / self._norms)
            self.least_damping = 3e-7
        else:
            # Normal equations would lose the last digits, which only precise data have.
            factor = np.zeros((size + 1, size + 1))
            for rows in chunks:
                factor = _triangle(np.hstack([factor.T, rows]))
            self._norms = _unit_where_zero(np.linalg.norm(factor[:, :-1], axis=0))
            # The default driver now and then fails to converge on nearly singular triangles.
            scaled = np.nan_to_num(factor[:-1, :-1] / self._norms)
            try:
                left, self._values, right = np.linalg.svd(scaled)
            except np.linalg.LinAlgError:
                left, self._values, right = linalg.svd(scaled, lapack_driver="gesvd")
            self._directions = right.T
            self._gradient = self._values * (left.T @ factor[:-1, -1])
            self.least_damping = 1e-15

    def _rows(self, band: slice) -> Array:
        """Return the weighted regressors, then the residual, as real rows."""
        fit, samples = self.fit, self.fit.samples
        weights, signals = samples.weights[..., band], self._signals[..., band]
        basis = np.tensordot(self._whiten, fit.basis[..., band], (1, 0))
        rows = np.zeros((sum(self._sizes) + 1, *weights.shape), complex)
        gains, direct, delays, outputs = np.split(rows[:-1], np.cumsum(self._sizes)[:-1])
        gains = gains.reshape(len(basis), len(signals), *weights.shape)
        np.multiply(basis[:, None, :, None], signals[:, None] * weights, out=gains)
        for row, (i, j) in zip(direct, np.argwhere(fit.feedthrough), strict=True):
            row[i] = weights[i] * signals[j]
        if len(delays):
            slope = -1j * samples.omega[band] * fit.predicted[..., band] * weights
            delays[:] = self._patterns[..., None] * slope
        for i, block in enumerate(np.split(outputs, len(weights))):
            block[:, i] = self._states[..., band] * weights[i]
        rows[-1] = weights * fit.residual[..., band]
        return rows.reshape(len(rows), -1).view(float)

    def step(self, damping: float = 0) -> Fit:
        ridge = max(damping, self.least_damping) ** 2
        return self.moved(self._directions @ (self._gradient / (self._values**2 + ridge)))

    def spread(self) -> Array:
        """Return a square root of the parameters' covariance, in the units of `moved`."""
        fit = self.fit
        freedom = max(fit.samples.equations - fit.parameters, 1)
        noise = fit.misfit * np.sqrt(fit.samples.energy / freedom)
        # Directions that no datum sees only change the state's coordinates.
        seen = self._values > 10 * self.least_damping
        return noise * self._directions[:, seen] / self._values[seen]

    def split(self, change: Array) -> list[Array]:
        """Return columns of parameter changes as those of ``[B K]``, D, the dead time and C."""
        gains, *rest = np.split(change / self._norms[:, None], np.cumsum(self._sizes)[:-1])
        gains = gains.reshape(self.fit.model.order, len(self._signals), change.shape[1])
        return [np.tensordot(self._whiten, gains, (0, 0)), *rest]

    def moved(self, change: Array) -> Fit:
        fit, old = self.fit, self.fit.model
        gains, direct, delays, outputs = (part[..., 0] for part in self.split(change[:, None]))
        p, m = old.D.shape
        A, B, D = old.A, old.B + gains[:, :m], old.D.copy()
        D[fit.feedthrough] += direct
        if gains.shape[1] > m:
            A, B = A + gains[:, m:] @ old.C, B + gains[:, m:] @ D
        C = old.C + outputs.reshape(p, len(self._states)) @ self._whiten_states
        delay = fit.delay
        if len(delays):
            delay = np.maximum(delay + np.tensordot(delays, self._patterns, 1), 0)
        result = replace(fit, model=Realization(A, B, C, D), delay=delay)
        if A is old.A:
            result.__dict__["basis"] = fit.basis  # same poles, so fill the cached property
        return result


def refit_inputs(fit: Fit) -> Fit:
    """Return the best B and D for the poles and output directions."""
    return Regression(fit, "none").step() if fit.parameters and fit.misfit < np.inf else fit


def triangular_factor(basis: Array) -> Array:
    """Return R with ``RᵀR = Re(Φ Φᴴ)``, for states × anything."""
    rows = np.ascontiguousarray(basis).reshape(len(basis), -1).view(float)
    guard = np.diag(1e-14 * _unit_where_zero(np.linalg.norm(rows, axis=1)))
    return _triangle(np.hstack([guard, rows]))


def _triangle(rows: Array) -> Array:
    return np.asarray(np.linalg.qr(rows.T, mode="r"))


def _whitening(basis: Array) -> Array:
    if not len(basis):
        return np.zeros((0, 0))
    return linalg.lapack.dtrtri(triangular_factor(basis))[0].T


def _unit_where_zero(norms: Array) -> Array:
    return np.where(norms > 0, norms, 1.0)
