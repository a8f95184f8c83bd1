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

from collections.abc import Iterator
from dataclasses import replace
from enum import Enum, auto
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._checks import Array
from .._statespace import Realization
from ._fit import Fit

PRECISE = 1e-4  # below this misfit, normal equations would lose digits that the data have
_FEW_STATES = 16  # above this order, letting C move costs more time than it saves
_CHUNK = 2**21  # complex regressors held in memory at once


class Feedback(Enum):
    """The outputs on the right-hand side."""

    NONE = auto()  # the poles stay where they are
    MEASURED = auto()  # a Sanathanan–Koerner step
    PREDICTED = auto()  # a Gauss–Newton step


class Parameters(NamedTuple):
    """Parameter vectors, split by matrix. The last axis counts the vectors."""

    gains: Array  # ``[B K]``
    feedthrough: Array
    delays: Array
    outputs: Array  # C, in whitened states


class Regression:
    """One linear regression around a fit, factored so that any damping is cheap to try.

    With `turn_outputs`, C moves too. Feedback alone is slow if some outputs see far fewer modes
    than others.
    """

    def __init__(self, fit: Fit, feedback: Feedback, *, turn_outputs: bool = False) -> None:
        self.fit = fit
        samples, n = fit.samples, fit.order
        self._signals = samples.inputs
        if feedback is not Feedback.NONE:
            outputs = fit.predicted + (fit.residual if feedback is Feedback.MEASURED else 0)
            self._signals = np.concatenate([samples.inputs, outputs])
        self._patterns = fit.delay_patterns[: None if feedback is Feedback.PREDICTED else 0]
        self._whiten = _whitening(fit.basis * np.sqrt((samples.weights**2).sum(axis=1)))
        self._states = np.zeros((0, *self._signals.shape[1:]))
        self._whiten_states = np.zeros((0, n))
        if turn_outputs and len(fit.model.C) > 1 and (n <= _FEW_STATES or fit.misfit < PRECISE):
            reach = fit.model.transposed.resolvent(samples.points)
            states = (reach[:, :, None] * samples.inputs).sum(axis=1)
            self._whiten_states = _whitening(states * np.sqrt((samples.weights**2).sum(axis=0)))
            self._states = np.tensordot(self._whiten_states, states, 1)
        self._sizes = [
            n * len(self._signals),
            int(fit.feedthrough.sum()),
            len(self._patterns),
            len(self._states) * len(fit.model.C),
        ]
        if fit.misfit > PRECISE:
            self._factor_normal_equations()
        else:
            self._factor_rows()

    def _factor_normal_equations(self) -> None:
        gram = reduce(np.add, (rows @ rows.T for rows in map(self._rows, self._bands())))
        self._norms = _unit_where_zero(np.sqrt(np.diag(gram)[:-1]))
        squares, self._directions = np.linalg.eigh(
            gram[:-1, :-1] / np.outer(self._norms, self._norms)
        )
        self._values = np.sqrt(np.maximum(squares, 0))
        self._gradient = self._directions.T @ (gram[:-1, -1] / self._norms)
        self._resolution = 3e-7  # the smallest singular value that this factoring tells from zero

    def _factor_rows(self) -> None:
        factor = np.zeros([sum(self._sizes) + 1] * 2)
        for band in self._bands():
            factor = _triangle(np.hstack([factor.T, self._rows(band)]))
        self._norms = _unit_where_zero(np.linalg.norm(factor[:, :-1], axis=0))
        scaled = np.nan_to_num(factor[:-1, :-1] / self._norms)
        try:
            left, self._values, right = np.linalg.svd(scaled)
        except np.linalg.LinAlgError:
            # The default driver now and then fails to converge on nearly singular triangles.
            left, self._values, right = linalg.svd(scaled, lapack_driver="gesvd")
        self._directions = right.T
        self._gradient = self._values * (left.T @ factor[:-1, -1])
        self._resolution = 1e-15

    def _bands(self) -> Iterator[slice]:
        weights = self.fit.samples.weights
        span = max(_CHUNK // ((sum(self._sizes) + 1) * weights[..., 0].size), 1)
        return (slice(k, k + span) for k in range(0, weights.shape[2], span))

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
        rows[-1] = fit.weighted_residual[..., band]
        return rows.reshape(len(rows), -1).view(float)

    def step(self, damping: float = 0) -> Fit:
        ridge = max(damping, self._resolution) ** 2
        return self.moved(self._directions @ (self._gradient / (self._values**2 + ridge)))

    def spread(self) -> Array:
        """Return a square root of the parameters' covariance, in the units of `moved`."""
        return self.fit.noise * self._inverse_root()

    def changes_for(self, errors: Array) -> Array:
        """Return how each of several errors in the outputs would move the parameters."""
        weighted = errors * self.fit.samples.weights
        gradients = sum(
            self._rows(band)[:-1] @ _real_rows(weighted[..., band]).T for band in self._bands()
        )
        root = self._inverse_root()
        return root @ (root.T @ (gradients / self._norms[:, None]))

    def _inverse_root(self) -> Array:
        # Directions that no datum sees only change the state's coordinates.
        seen = self._values > 10 * self._resolution
        return self._directions[:, seen] / self._values[seen]

    def split(self, changes: Array) -> Parameters:
        """Return columns of parameter changes by the matrix that they change."""
        gains, *rest = np.split(changes / self._norms[:, None], np.cumsum(self._sizes)[:-1])
        gains = gains.reshape(self.fit.order, len(self._signals), changes.shape[1])
        return Parameters(np.tensordot(self._whiten, gains, (0, 0)), *rest)

    def moved(self, change: Array) -> Fit:
        fit, old = self.fit, self.fit.model
        gains, direct, delays, outputs = (part[..., 0] for part in self.split(change[:, None]))
        p, m = old.D.shape
        B, D = old.B + gains[:, :m], old.D.copy()
        D[fit.feedthrough] += direct
        feedback = gains[:, m:]
        if not feedback.shape[1]:
            return fit.using_same_poles(replace(old, B=B, D=D))
        C = old.C + outputs.reshape(p, len(self._states)) @ self._whiten_states
        delay = fit.delay
        if len(delays):
            delay = np.maximum(delay + np.tensordot(delays, self._patterns, 1), 0)
        model = Realization(old.A + feedback @ old.C, B + feedback @ D, C, D)
        return replace(fit, model=model, delay=delay)


def refit_inputs(fit: Fit) -> Fit:
    """Return the best B and D for the poles and output directions."""
    return Regression(fit, Feedback.NONE).step() if fit.parameters and fit.misfit < np.inf else fit


def triangular_factor(basis: Array) -> Array:
    """Return R with ``RᵀR = Re(Φ Φᴴ)``, for states × anything."""
    rows = _real_rows(basis)
    guard = np.diag(1e-14 * _unit_where_zero(np.linalg.norm(rows, axis=1)))
    return _triangle(np.hstack([guard, rows]))


def _real_rows(values: Array) -> Array:
    return np.ascontiguousarray(values).reshape(len(values), -1).view(float)


def _triangle(rows: Array) -> Array:
    return np.asarray(np.linalg.qr(rows.T, mode="r"))


def _whitening(basis: Array) -> Array:
    if not len(basis):
        return np.zeros((0, 0))
    return linalg.lapack.dtrtri(triangular_factor(basis))[0].T


def _unit_where_zero(norms: Array) -> Array:
    return np.where(norms > 0, norms, 1.0)
