"""Fit Y = (N U + M) / D in each window: the response N / D and the transient M / D.

With D = 1 this is the local polynomial method. A pole in D follows a mode that is too sharp for
a polynomial. With a reference the fit uses instrumental variables, so that neither feedback nor
noise on the inputs biases it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._checks import Array
from ._records import Records
from ._windows import Windows, powers, projected

# What a complex parameter must add to the log-likelihood. Less lets poles follow the noise,
# and more leaves modes blurred.
_PARAMETER_COST = 4.0
_LEAST_FREEDOM = 4  # residuals that a model with poles must leave
_REWEIGHTINGS = 2  # Sanathanan–Koerner steps, which need no good start
_REFINEMENTS = 2  # Gauss–Newton steps, which have no bias from noise
_RIDGE = 1e-11  # gives what the data cannot fix a huge variance instead of a singular matrix
_ROUNDING = 1e-13  # noise that exact spectra have, as the signals are scaled to a range of 1
_DISTINCT = 1e-3  # share of a reference that must be left after a transient is taken out
_TINY = 1e-100


class LocalFit(NamedTuple):
    """Responses at the targets of each window."""

    response: Array  # windows × targets × outputs × inputs
    variance: Array  # the same
    freedom: Array  # windows × outputs: residuals behind the variance
    noise: Array  # the same: the power of a residual


class _Model(NamedTuple):
    """One model of one output."""

    response: Array  # windows × targets × inputs
    variance: Array
    cost: Array  # per window: the negative log-likelihood, and the cost of the parameters
    freedom: Array  # per window
    noise: Array  # per window


class _Step(NamedTuple):
    """One linear least-squares solution for N and D."""

    coefficients: Array  # windows × parameters: N by input and power, then D from power 1
    covariance_root: Array  # per unit of noise
    denominator: Array  # windows × bins
    output: Array  # of the model, windows × bins


def fit_windows(windows: Windows, records: Records, degree: int) -> LocalFit:
    """Fit models with up to `degree` poles, and average them by their likelihood.

    The variance includes their disagreement, since the data may favour the wrong one by chance.
    """
    outputs = []
    for output in np.moveaxis(windows.spectra[..., records.outputs], 2, 0):
        models = [
            model
            for poles in range(degree + 1)
            for model in _Regression(windows, records, output, degree, poles).models()
        ]
        each = _Model(*(np.array(values) for values in zip(*models, strict=True)))
        weights = np.exp(each.cost.min(axis=0) - each.cost)
        weights /= weights.sum(axis=0)
        response = np.einsum("mw,mwti->wti", weights, each.response)
        spread = each.variance + np.abs(each.response - response) ** 2
        fit = LocalFit(
            response=response[:, :, None],
            variance=np.einsum("mw,mwti->wti", weights, spread)[:, :, None],
            freedom=(each.freedom * weights).sum(axis=0)[:, None],
            noise=(each.noise * weights).sum(axis=0)[:, None],
        )
        outputs.append(fit)
    return LocalFit(
        response=np.concatenate([fit.response for fit in outputs], axis=2),
        variance=np.concatenate([fit.variance for fit in outputs], axis=2),
        freedom=np.hstack([fit.freedom for fit in outputs]),
        noise=np.hstack([fit.noise for fit in outputs]),
    )


def excitation_level(windows: Windows, records: Records, degree: int) -> Array:
    """Return the size of the excitation at each target, net of what a transient could mimic.

    It is the inverse of the gain from noise to a polynomial response, for the weakest input.
    """
    inputs = _terms(windows.spectra[..., records.inputs], windows.positions, degree)
    flat = np.ones(windows.positions.shape)
    inputs = windows.without_transient(inputs, degree, flat)
    if records.has_reference:
        inputs = projected(inputs, onto=_instruments(windows, records, degree, 0, flat))
    root = _least_squares(inputs, np.zeros(flat.shape))[1]
    root = root.reshape(len(root), records.ninputs, degree + 1, -1)
    gain = np.linalg.norm(powers(windows.targets, degree)[:, None] @ root, axis=3)
    return 1 / gain.max(axis=1)


def reference_clarity(windows: Windows, records: Records, degree: int) -> Array:
    """Return how far the reference's effect stands above the rest of an input, as a power ratio.

    It is about 1 where the reference has no effect. The worst input counts.
    """
    # Beyond the ends of a sweep the reference is itself rational, and then passes for a transient.
    reference = windows.spectra[..., records.excitation]
    terms = _terms(reference.sum(axis=2, keepdims=True), windows.positions, degree)
    terms = windows.without_transient(terms, degree, np.ones(windows.positions.shape))
    coefficients = _least_squares(terms[..., 1:], -terms[..., 0])[0]
    denominator = _denominator(windows.positions, coefficients)

    inputs = windows.without_transient(windows.spectra[..., records.inputs], degree, denominator)
    instruments = _terms(reference, windows.positions, degree)
    instruments = windows.without_transient(instruments, degree, denominator)
    explained = projected(inputs, onto=instruments)
    count = instruments.shape[2]
    freedom = windows.free_bins(degree) - count
    rest = _energy(inputs - explained) / freedom + _ROUNDING**2
    distinct = _energy(windows.without_transient(reference, degree, denominator)).sum(axis=1)
    is_distinct = distinct > _DISTINCT**2 * _energy(reference).sum(axis=1)
    return np.where(is_distinct, (_energy(explained) / count / rest).min(axis=1), 0)


@dataclass(frozen=True)
class _Regression:
    """One output, with N and M of one degree, and D with so many poles."""

    windows: Windows
    records: Records
    output: Array  # windows × bins
    degree: int
    poles: int

    @property
    def freedom(self) -> int:
        parameters = self.records.ninputs * (self.degree + 1) + self.poles
        return self.windows.free_bins(self.degree) - parameters

    def models(self) -> Iterator[_Model]:
        """Yield the fit for noise that the poles shape, and then for noise that is flat."""
        if self.poles and self.freedom < _LEAST_FREEDOM:
            return
        flat = np.ones(self.output.shape)
        step = self._solve(flat, self.output)
        # A disturbance or noise at the input rings as the plant does, and D whitens it.
        yield self._model(step, whitening=step.denominator)
        if self.poles:
            for _ in range(_REWEIGHTINGS):
                step = self._solve(step.denominator, self.output)
            for _ in range(_REFINEMENTS):
                step = self._solve(step.denominator, step.output)
            yield self._model(step, whitening=flat)

    def _solve(self, denominator: Array, output: Array) -> _Step:
        """Solve the problem linearised around a denominator and an output."""
        windows, degree = self.windows, self.degree
        rising = powers(windows.positions, self.poles)[..., 1:]
        inputs = _terms(windows.spectra[..., self.records.inputs], windows.positions, degree)
        target = output + denominator * (self.output - output)
        columns = np.concatenate([inputs, -rising * output[..., None], target[..., None]], axis=2)
        columns = windows.without_transient(columns / denominator[..., None], degree, denominator)
        regressors, target = columns[..., :-1], columns[..., -1]
        explained = regressors
        if self.records.has_reference:
            instruments = _instruments(windows, self.records, degree, self.poles, denominator)
            explained = projected(regressors, onto=instruments)
        coefficients, root = _least_squares(explained, target)
        residual = target - (regressors @ coefficients[..., None])[..., 0]
        updated = _denominator(windows.positions, coefficients[:, inputs.shape[2] :])
        modelled = output + denominator / updated * (self.output - output - residual)
        return _Step(coefficients, root, denominator=updated, output=modelled)

    def _model(self, step: _Step, *, whitening: Array) -> _Model:
        """Evaluate a solution at the targets, and judge it by its whitened residual."""
        shape = len(self.output), self.records.ninputs, self.degree + 1, -1
        split = self.records.ninputs * (self.degree + 1)
        terms = powers(self.windows.targets, self.degree)[:, None]
        rising = terms[..., 1 : self.poles + 1]
        denominator = _denominator(self.windows.targets, step.coefficients[:, split:])
        denominator = denominator[:, None, :, None]
        response = terms @ step.coefficients[:, :split].reshape(shape) / denominator
        root = step.covariance_root
        spread = terms @ root[:, :split].reshape(shape) - response * (
            rising @ root[:, None, split:]
        )
        gain = (np.abs(spread / denominator) ** 2).sum(axis=3)

        energy = _energy(whitening * (self.output - step.output)) + self.freedom * _ROUNDING**2
        # The transients are fitted whatever the model, so their bins are no evidence.
        evidence = self.windows.free_bins(self.degree)
        cost = evidence * (np.log(energy) - 2 * np.log(np.abs(whitening)).mean(axis=1))
        cost += _PARAMETER_COST * self.poles * evidence / self.freedom
        variance = gain * (energy / self.freedom)[:, None, None]
        return _Model(
            response=response[..., 0].swapaxes(1, 2),
            variance=variance.swapaxes(1, 2),
            cost=cost,
            freedom=np.full(len(cost), self.freedom),
            noise=_energy(self.output - step.output) / self.freedom + _ROUNDING**2,
        )


def _instruments(
    windows: Windows, records: Records, degree: int, poles: int, denominator: Array
) -> Array:
    """Return columns that are free of noise, and explain the regressors where those have none."""
    reference = windows.spectra[..., records.excitation]
    terms = _terms(reference, windows.positions, degree + poles) / denominator[..., None]
    return windows.without_transient(terms, degree, denominator)


def _denominator(positions: Array, coefficients: Array) -> Array:
    """Evaluate D from its coefficients of power 1 and up. It is never quite zero."""
    rising = powers(positions, coefficients.shape[1])[..., 1:]
    values = 1 + (rising @ coefficients[..., None])[..., 0]
    return np.where(values == 0, _ROUNDING, values)


def _terms(spectra: Array, positions: Array, degree: int) -> Array:
    """Return each channel times each power of the position: windows × bins × terms."""
    products = spectra[..., None] * powers(positions, degree)[:, :, None]
    return products.reshape(*positions.shape, -1)


def _least_squares(regressors: Array, target: Array) -> tuple[Array, Array]:
    """Return the solution for each window, and a square root of its covariance per unit noise."""
    count, _, size = regressors.shape
    norms = np.sqrt(_energy(regressors)) + _TINY
    rows = np.concatenate([regressors / norms[:, None], target[..., None]], axis=2)
    ridge = np.broadcast_to(_RIDGE * np.eye(size, size + 1), (count, size, size + 1))
    factor = np.asarray(np.linalg.qr(np.concatenate([rows, ridge], axis=1), mode="r"))
    root = np.linalg.inv(factor[:, :size, :size]) / norms[..., None]
    return (root @ factor[:, :size, size:])[..., 0], root


def _energy(values: Array) -> Array:
    """Sum the squares over the bins."""
    return (values.real**2 + values.imag**2).sum(axis=1)
