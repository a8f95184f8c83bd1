"""What was learned from the spectra, in the data's own time base and the user's units."""

from dataclasses import dataclass, replace

import numpy as np

from .._checks import Array
from .._lemma import Spectra
from .._statespace import Realization, sampled
from ..exceptions import InputError, warn
from ._learning import Candidate, Learned, learn
from ._predictor import Predictor, doubt_among
from ._regression import EXACT
from ._samples import Samples, channel_scales
from ._search import MAX_ORDER

_POOR_FIT = 0.15


@dataclass(frozen=True, eq=False)
class Identified:
    """The learned candidates for ``diag(output_scale) H diag(input_scale)⁻¹``."""

    learned: Learned
    sampled: bool
    band: tuple[float, float]  # in the spectra's unit
    speed: float  # the spectra's unit of frequency over the candidates'
    output_scale: Array
    input_scale: Array
    stable: bool | None
    has_phase: bool
    outliers: Array  # for each frequency of the spectra, whether it was set aside

    @property
    def is_exact(self) -> bool:
        return self.learned.misfit < EXACT

    @property
    def stability(self) -> str:
        poles = self.learned.best.model.poles
        growth = (np.abs(poles) - 1 if self.sampled else poles.real).max(initial=-np.inf)
        # Slower than this, the lowest frequency cannot tell a pole from an integrator.
        margin = max(self.band[0] / self.speed, 1e-4) * np.clip(self.learned.misfit, 1e-4, 0.05)
        if growth > min(margin, 1e-6 if self.is_exact else np.inf):
            return "unstable"
        return "marginally stable" if growth > -margin else "stable"

    def concerns(self) -> list[str]:
        """Return what speaks against any answer from these data."""
        learned, found = self.learned, []
        if learned.held_out_error > _POOR_FIT:
            found.append(
                f"poor fit: the predictor misses held-out frequencies by "
                f"{learned.held_out_error:.0%}. The data are noisy, too coarse or not those of a "
                "linear plant, or dt, past or stable do not suit them; see diagnose()"
            )
        if learned.redundancy < 4 and not self.is_exact:
            found.append(
                f"too few frequencies: the data hold {learned.redundancy:.1f} numbers for each "
                "parameter of the predictor, and noisy data need 4 or more; measure more of them"
            )
        if not self.has_phase and learned.best.model.order > 4 * self.is_exact:
            found.append("the response has no phase; pass complex values, not their magnitudes")
        if not self.sampled and _keeps_rising(learned.best.model):
            found.append(
                "the response keeps rising at the top of the band, as an improper one does, so "
                "any jump in the input has an unknown effect; measure until it levels off"
            )
        if learned.stability_in_doubt:
            found.append(
                f"the data hardly tell whether the plant is stable; it is taken as "
                f"{self.stability}. Pass stable=True or False to FreqBehavior.from_frd"
            )
        if self.stable is False and self.stability == "stable":
            found.append(
                "stable=False, but the data show no unstable mode, so the predictor is stable; "
                "measure near the frequency of that mode"
            )
        return found

    def response(self, points: Array) -> Array:
        """Return the transfer matrix at points z, or s for continuous data."""
        best = self.learned.best
        at_origin = self.sampled and bool(best.delay.any())
        check_no_pole(best.model, points / self.speed, self.speed, at_origin=at_origin)
        units = np.outer(self.output_scale, 1 / self.input_scale)[..., None]
        return units * self._response_of(best, points)

    def question(self, points: Array) -> None:
        """Warn if the data do not support the transfer matrix at these points."""
        best = self._response_of(self.learned.best, points)
        # The gain in the band is about one, and an error far below that is no concern.
        size = np.linalg.norm(best, axis=(0, 1)) + 0.01

        def distance(candidate: Candidate) -> Array:
            return np.linalg.norm(self._response_of(candidate, points) - best, axis=(0, 1)) / size

        doubt = doubt_among(self.learned.draws, self.learned.larger, distance)
        frequency = np.abs(np.angle(points) if self.sampled else points)
        beyond = (frequency > 1.5 * self.band[1]) & (not self.is_exact)
        if (unsure := beyond | (doubt > 0.1)).any():
            warn(
                f"the data do not support the value at {unsure.sum()} of {len(points)} points, "
                "which lie too far outside the measured band or too near a pole; measure there"
            )

    def _response_of(self, candidate: Candidate, points: Array) -> Array:
        delay, points = candidate.delay[..., None], points / self.speed
        lag = points**-delay if self.sampled else np.exp(-points * delay)
        return candidate.model.response(points) * lag

    def predictor(self, dt: float, method: str) -> Predictor:
        step, how = (1.0, None) if self.sampled else (dt * self.speed, method)

        def realized(candidate: Candidate) -> Realization:
            with np.errstate(all="ignore"):
                return sampled(candidate.model, candidate.delay, step, how)

        model = realized(self.learned.best)
        draws = [realized(draw) for draw in self.learned.draws]
        if not all(np.isfinite(x.A).all() and np.isfinite(x.B).all() for x in (model, *draws)):
            raise InputError(
                f"an unstable mode of the data overflows within one step of dt={dt:g}; "
                "use a far shorter one, or pass stable=True to FreqBehavior.from_frd"
            )
        band = np.array(self.band) * (1 if self.sampled else dt)
        return Predictor(
            model,
            draws,
            [realized(other) for other in self.learned.larger],
            self.output_scale,
            self.input_scale,
            0.0 if self.is_exact else self.learned.held_out_error,
            (band[0], band[1]),
        )


def _keeps_rising(model: Realization) -> bool:
    """Tell whether a continuous fit grows nearly with frequency far above the band's top, at 1."""
    omega = np.array([1, 3, 10, 30])
    gains = np.abs(model.response(1j * omega)).max(axis=(0, 1))
    return bool(gains[0] > 0.3 and (gains > 0.5 * omega * gains[0]).all())


def check_no_pole(model: Realization, points: Array, unit: float, at_origin: bool = False) -> None:
    """Refuse points at which the transfer matrix is infinite."""
    size = np.abs(model.poles).max(initial=0) + 1e-3
    distance = np.abs(points[:, None] - model.poles).min(axis=1, initial=np.inf)
    # Round-off splits a repeated pole, so near one the resolvent decides, not the distance.
    for point in points[(distance < 1e-3 * size) | (at_origin & (points == 0))]:
        gaps = np.linalg.svd(point * np.eye(model.order) - model.A, compute_uv=False)
        if (at_origin and point == 0) or gaps[-1] < 1e-12 * size:
            raise InputError(
                f"{point * unit:.8g} is a pole of the plant, so the response is infinite "
                "there; leave that point out"
            )


def identify(spectra: Spectra, stable: bool | None, past: int | None) -> Identified:
    """Scale the spectra, learn from them, and undo what only served the search."""
    spectra = spectra.as_frf() or spectra
    p, m = len(spectra.outputs), len(spectra.inputs) - spectra.transients
    speed = 1.0 if spectra.sampled else float(spectra.omega[-1]) or 1.0
    output_scale, input_scale = _scales(spectra)
    units = np.r_[input_scale, np.ones(spectra.transients)][:, None, None]
    factor = (units[:, 0] if spectra.is_frf else 1) / output_scale[:, None, None]
    inputs = spectra.inputs if spectra.is_frf else spectra.inputs / units
    arrays = [spectra.outputs * factor, spectra.emphasis]
    arrays += [] if spectra.variance is None else [spectra.variance * factor**2]
    # With fewer outputs the denominator is smaller, and for one output it is a plain polynomial.
    transposed = spectra.is_frf and p > m
    if transposed:
        arrays = [np.ascontiguousarray(array.transpose(1, 0, 2)) for array in arrays]
        inputs = np.broadcast_to(np.eye(p, dtype=complex)[..., None], (p, p, len(spectra.omega)))
    outputs, emphasis, variance = arrays[0], arrays[1], arrays[2] if len(arrays) > 2 else None
    samples = Samples(
        spectra.omega / speed,
        spectra.sampled,
        inputs,
        outputs,
        emphasis,
        emphasis,
        variance,
        spectra.is_frf,
        spectra.transients,
    )
    learned = learn(
        samples,
        stable=stable,
        max_order=min(MAX_ORDER, p * (past or MAX_ORDER)),
        try_delay=spectra.is_frf and not (past and spectra.sampled),
    )

    def restored(candidate: Candidate) -> Candidate:
        model, delay = candidate.model, candidate.delay
        model, delay = (model.transposed, delay.T) if transposed else (model, delay)
        model = model.of_inputs(slice(m))
        return Candidate(model, delay * np.ones((p, m)))

    learned = replace(
        learned,
        best=restored(learned.best),
        draws=[restored(draw) for draw in learned.draws],
        larger=[restored(other) for other in learned.larger],
    )
    has_phase = bool(spectra.outputs.imag.any() or (spectra.outputs.real < 0).any())
    band = float(spectra.omega[0]), float(spectra.omega[-1])
    outliers = np.zeros(len(spectra.omega), bool)
    return Identified(
        learned,
        spectra.sampled,
        band,
        speed,
        output_scale,
        input_scale,
        stable,
        has_phase,
        outliers,
    )


def _scales(spectra: Spectra) -> tuple[Array, Array]:
    """Return units for the outputs and inputs: powers of two, which cost no digits."""
    if spectra.is_frf:
        scales = channel_scales(np.where(spectra.emphasis > 0, spectra.outputs, 0))
    else:
        driven = spectra.inputs[: len(spectra.inputs) - spectra.transients]
        first, second = (
            np.sqrt((np.abs(x) ** 2).mean(axis=(1, 2))) for x in (spectra.outputs, driven)
        )
        scales = first, second
    outputs, inputs = (2 ** np.rint(np.log2(np.where(x > 0, x, 1))) for x in scales)
    return outputs, inputs
