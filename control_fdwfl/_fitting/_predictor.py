"""The sampled predictor: it simulates, and says how far a result can be trusted."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np
from scipy import fft

from .._checks import Array
from .._statespace import Observer, Realization, input_noise
from ..exceptions import InputError, warn
from ._rivals import SHRINK


def _distance(rival: Array, outputs: Array) -> float:
    peak = np.abs(outputs).max() or 1.0
    size = np.linalg.norm(outputs / peak) or 1.0
    return float(np.nan_to_num(np.linalg.norm((rival - outputs) / peak) / size, nan=9))


def doubt_among(draws: Iterable, larger: Iterable, distance: Callable[[Any], Any]) -> Array:
    """Return a standard error, from the distance of each rival to the chosen predictor."""
    spread = np.sqrt(np.mean([distance(draw) ** 2 for draw in draws] or [0], axis=0)) / SHRINK
    # A larger rival carries more noise of its own, so its distance overstates the error.
    return reduce(np.maximum, (0.5 * distance(other) for other in larger), spread)


@dataclass(frozen=True, eq=False)
class _Run:
    """One simulation in scaled units, to be repeated on rival models."""

    inputs: Array
    window: tuple[Array, Array] | None
    observer: Observer | None
    prior: float

    def forced(self, model: Realization) -> Array:
        return np.stack([model.simulate(u) for u in self.inputs.transpose(1, 0, 2)], axis=1)

    def free(self, model: Realization) -> Array | float:
        if self.observer is None or self.window is None:
            return 0.0
        # A draw whose dead time crosses a whole sample has other states, and is left out.
        model = model if model.order == self.observer.model.order else self.observer.model
        state = self.observer.watching(model).state_after(*self.window, self.prior)
        return model.simulate(0 * self.inputs[:, 0], state)[:, None]


@dataclass(frozen=True, eq=False)
class Predictor:
    """A predictor in scaled units, with rivals that fit the data as well."""

    model: Realization
    draws: list[Realization]
    larger: list[Realization]
    output_scale: Array
    input_scale: Array
    error: float  # at held-out frequencies; zero for exact data
    band: tuple[float, float]  # rad/sample

    @cached_property
    def plant(self) -> Realization:
        """The predictor in the user's units."""
        return self.model.scaled(self.output_scale, 1 / self.input_scale)

    def deviation(self, measure: Callable[[Realization], Array]) -> Array:
        """Return the standard deviation that the data's noise gives to a measure of the model."""
        centre = measure(self.model)
        squares = sum((np.abs(measure(draw) - centre) ** 2 for draw in self.draws), 0 * centre.real)
        return np.sqrt(squares / max(len(self.draws), 1)) / SHRINK

    def simulate(self, inputs: Array, past: tuple[Array, Array] | None = None) -> Array:
        """Return outputs × traces × time for such inputs, and warn if the data cannot say."""
        run = self._run(inputs, past)
        with np.errstate(all="ignore"):
            from_rest, from_past = run.forced(self.model), run.free(self.model)
            outputs = from_rest + from_past
            if not np.isfinite(outputs).all():
                step = np.argmin(np.isfinite(outputs).all(axis=(0, 1)))
                raise InputError(
                    f"the response overflows after about {step} steps, as that of an unstable "
                    "plant does in the end; simulate fewer"
                )
            draws = (run.forced(draw) + run.free(draw) for draw in self.draws)
            # A larger rival may need a longer past than was given, so it keeps this one's state.
            larger = (run.forced(other) + from_past for other in self.larger)
            concern = self._concern(outputs, draws, larger)
            unaided = replace(run, prior=0).free(self.model)
            if past is not None and _distance(from_rest + unaided, outputs) > 0.1:
                concern = "the past trajectory is too short to fix the state well; pass more of it"
        if concern:
            warn(concern)
        return outputs * self.output_scale[:, None, None]

    def response_deviation(self, inputs: Array, past: tuple[Array, Array] | None = None) -> Array:
        """Return the standard deviation of what `simulate` returns: zeros for exact data."""
        if not self.error:
            return np.zeros((len(self.output_scale), *inputs.shape[1:]))
        run = self._run(inputs, past)
        with np.errstate(all="ignore"):
            spread = self.deviation(lambda model: run.forced(model) + run.free(model))
        return spread * self.output_scale[:, None, None]

    def _run(self, inputs: Array, past: tuple[Array, Array] | None) -> "_Run":
        scaled = inputs / self.input_scale[:, None, None]
        if past is None:
            return _Run(scaled, None, None, self.error)
        window = self._window(*past)
        # The filter should remember most of the past that it was given.
        pace = min(1 / window[0].shape[1], 0.05)
        observer = Observer.design(self.model, input_noise(self.model, pace))
        return _Run(scaled, window, observer, self.error)

    def check_step_response(self, steps: int) -> None:
        """Warn if the data do not support a step response of this length."""
        # An unstable response is judged while it is moderate, as feedback will keep it.
        growth = np.log(np.abs(self.model.poles).max(initial=1))
        steps = min(steps, int(5 / max(growth, 1e-9)) + self.model.lag + 1)
        self.simulate(np.diag(self.input_scale)[:, :, None] * np.ones(steps))

    def unexplained(self, inputs: Array, outputs: Array) -> Array:
        """Return what no initial state explains of a record's outputs, in the user's units."""
        # Almost no process noise: a free run, except that unstable modes are kept from diverging.
        observer = Observer.design(self.model, 1e-5 * self.model.B)
        scale = self.output_scale[:, None]
        return observer.unexplained(inputs / self.input_scale[:, None], outputs / scale) * scale

    def _window(self, inputs: Array, outputs: Array) -> tuple[Array, Array]:
        lag = self.model.lag
        if inputs.shape[1] < lag:
            raise InputError(
                f"the past trajectory has {inputs.shape[1]} sample(s), and at least {lag} are "
                "needed to fix the plant's state; pass a longer one"
            )
        recent = slice(-max(5000, 2 * lag), None)
        return inputs[:, recent] / self.input_scale[:, None], outputs[
            :, recent
        ] / self.output_scale[:, None]

    def _concern(self, outputs: Array, draws: Iterable[Array], larger: Iterable[Array]) -> str:
        if not outputs.any():
            return ""
        if self.error and self._share_beyond_band(outputs / np.abs(outputs).max()) > 1:
            return (
                "this response rests on frequencies outside the measured band, of "
                f"{self.band[0] / np.pi:.3g} to {self.band[1] / np.pi:.3g} times the Nyquist "
                "frequency; measure a wider band, or keep the input and the duration within it"
            )
        doubt = float(doubt_among(draws, larger, lambda rival: _distance(rival, outputs)))
        amount = f"about {doubt:.0%}" if doubt < 1 else "over 100%"
        return (doubt > 0.027) * (
            f"the data leave this response uncertain by {amount}: predictors that fit them "
            "equally well disagree on it. Measure a wider band or with less noise, or simulate "
            "a shorter time"
        )

    def _share_beyond_band(self, outputs: Array) -> float:
        """Return the part of a response that is extrapolated, over the part that may be."""
        steps, (low, high) = outputs.shape[-1], self.band
        # The cosine transform, since a record that ends far from its start must not leak.
        energy = (fft.dct(outputs, norm="ortho") ** 2).sum(axis=(0, 1))
        omega = np.pi * np.maximum(np.arange(steps), 0.5) / steps
        grid = np.geomspace(omega[0], np.pi, 200)
        response = self.model.response(
            np.exp(1j * np.r_[grid, max(low, omega[0]), min(high, np.pi)])
        )
        gain = np.linalg.norm(response, axis=(0, 1)) + 1e-300
        change = np.linalg.norm(response - response[..., -2:-1], axis=(0, 1)) / gain
        # Below the band, a gain that merely stays level is safe. Above it, one that falls off
        # is far safer than a resonance that no measured frequency shows.
        below = np.minimum(change[:-2], 1) / 0.5
        above = np.where(gain[:-2] > 1.5 * gain[-1], 1 / 0.1, 1 / 0.5)
        risk = np.where(omega < low / 8, np.interp(omega, grid, below), 0)
        risk = np.where(omega > 1.1 * high, np.interp(omega, grid, above), risk)
        return float(np.sqrt(energy @ risk**2 / energy.sum()))
