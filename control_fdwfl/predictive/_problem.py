"""The optimal control problem, stated on the planned signals.

With ``w`` the stacked inputs and then outputs over the horizon, and ``c`` the situation:

    minimise ‖cost @ w - aim @ c‖²  subject to  lower ≤ rows @ w + shift @ c ≤ upper
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from .._checks import Array
from .._fitting import Predictor
from .._statespace import Observer, Realization, input_noise
from ..exceptions import InputError
from ._settings import Settings, square_root
from ._situation import Situation


@dataclass(frozen=True, eq=False)
class Bounds:
    """Each is 2 × channels: the lower and the upper bound."""

    inputs: Array
    rates: Array
    outputs: Array

    def __post_init__(self) -> None:
        if (self.rates[0] > 0).any() or (self.rates[1] < 0).any():
            raise InputError(
                "rate_bounds must allow an input to stay as it is; pass them as (-fall, rise)"
            )

    def next_input_range(self, last: Array) -> Array:
        """Return the range of the next input. Input bounds win over rate bounds."""
        return np.minimum(np.maximum(last + self.rates, self.inputs[0]), self.inputs[1])


class Problem:
    """Rows for the inputs, their changes, the outputs and the terminal state, in that order."""

    def __init__(self, predictor: Predictor, settings: Settings, situation: Situation) -> None:
        (m, _, p), steps = situation.sizes, settings.horizon
        self.settings, self.situation = settings, situation
        size, known = steps * (m + p), len(situation.spread)
        signals = sparse.eye_array(size, format="csr")
        inputs, outputs = signals[: steps * m], signals[steps * m :]
        references = sparse.eye_array(size, known, k=situation.head, format="csr")
        changes = inputs - sparse.eye_array(steps * m, size, k=-m, format="csr").multiply(
            np.arange(size) < steps * m
        )
        before = sparse.eye_array(steps * m, known, k=situation.last_input.start).multiply(
            (np.arange(steps * m) < m)[:, None]
        )

        def each_step(weight: Array) -> list[Array]:
            return [square_root(weight)] * steps

        last = square_root(settings.Q + settings.terminal_weight)
        tracking = linalg.block_diag(*each_step(settings.R), *each_step(settings.Q)[1:], last)
        smoothing = linalg.block_diag(*each_step(settings.rate_weight))
        self.tracked = len(tracking)
        self.cost = np.vstack([tracking, smoothing @ changes])
        self.aim = np.vstack([tracking @ references, smoothing @ before])

        self.reachable = reachable_outputs(predictor, settings)
        terminal = self._terminal_rows() if settings.terminal_equality else np.zeros((0, size))
        self.rows = np.vstack(
            [inputs.toarray(), changes.toarray(), outputs.toarray()[self.reachable], terminal]
        )
        self.shift = np.zeros((len(self.rows), known))
        self.rates = slice(steps * m, 2 * steps * m)
        self.shift[self.rates] = -before.toarray()
        self.shift[len(self.rows) - len(terminal) :] = -terminal @ references
        self.hard = 2 * steps * m
        # The soft rows, by the output they bound; the terminal rows count as one more.
        self.channel = np.r_[
            np.tile(np.arange(p), steps)[self.reachable], [p] * len(terminal)
        ].astype(int)

    def over_horizon(self, slot: Array) -> Array:
        """Return a value for each planned signal, from one for each output and input."""
        (m, _, p), steps = self.situation.sizes, self.settings.horizon
        return np.r_[np.tile(slot[p : p + m], steps), np.tile(slot[:p], steps)]

    def limits(self, bounds: Bounds) -> Array:
        """Return the lower and upper limit of every row."""
        steps = self.settings.horizon
        soft = np.column_stack([bounds.outputs, np.zeros(2)])[:, self.channel]
        return np.hstack([np.tile(bounds.inputs, steps), np.tile(bounds.rates, steps), soft])

    def widened(self, limits: Array, last_input: Array) -> Array:
        """Let the first change bring an input that is out of bounds back at once."""
        m = len(last_input)
        jump = np.minimum(np.maximum(last_input, limits[0, :m]), limits[1, :m]) - last_input
        if not jump.any():
            return limits
        limits, first = limits.copy(), slice(self.rates.start, self.rates.start + m)
        limits[0, first] = np.minimum(limits[0, first], jump)
        limits[1, first] = np.maximum(limits[1, first], jump)
        return limits

    def typical(self, norms: Array) -> Array:
        """Return for each soft row the largest of `norms` in its channel."""
        largest = np.zeros(self.situation.sizes[2] + 1)
        np.maximum.at(largest, self.channel, norms[self.hard :])
        return largest[self.channel]

    def violated(self, excess: Array) -> tuple[str, ...]:
        """Name the bounds that a plan breaks, from its signed excess on each soft row."""
        names, found = self.settings.channels.outputs, set()
        for row in np.flatnonzero(np.abs(excess) > 1e-3 * np.abs(excess).max(initial=0)):
            side, channel = "upper" if excess[row] > 0 else "lower", self.channel[row]
            terminal = channel == len(names)
            found.add(
                "terminal_equality" if terminal else f"{side} output_bounds of {names[channel]}"
            )
        return tuple(sorted(found))

    def _terminal_rows(self) -> Array:
        """Return the map from the last samples' errors to the error of the state after them."""
        (m, _, p), steps, units = self.situation.sizes, self.settings.horizon, self.situation.units
        model = self.situation.plant.of_inputs(slice(m)).minimal()
        if steps <= model.lag:
            raise InputError(
                f"terminal_equality needs a horizon above {model.lag} to settle in, got {steps}"
            )
        rows = Observer.design(model, input_noise(model)).window_map(model.lag)
        rows = (rows / np.tile(units[: p + m], model.lag)).reshape(model.order, model.lag, p + m)
        rows = np.pad(rows, [(0, 0), (steps - model.lag, 0), (0, 0)])
        return np.hstack(
            [rows[..., p:].reshape(-1, steps * m), rows[..., :p].reshape(-1, steps * p)]
        )


def reachable_outputs(predictor: Predictor, settings: Settings) -> Array:
    """Tell which outputs of the horizon an input can still change, beyond the data's noise."""
    columns, steps = settings.channels.order[: len(settings.channels.inputs)], settings.horizon

    def markov(model: Realization) -> Array:
        model = model.of_inputs(columns)
        return np.concatenate([model.D[None], model.observability(steps - 1) @ model.B])

    with np.errstate(all="ignore"):
        clear = np.abs(markov(predictor.model)) > 4 * predictor.deviation(markov) + 1e-9
    reachable = np.logical_or.accumulate(clear.any(axis=2), axis=0)
    if not reachable.any():
        raise InputError(
            f"no input reaches an output within the horizon of {steps} step(s), of which the "
            "first is the present; use a horizon well beyond the plant's delay"
        )
    return reachable.ravel()
