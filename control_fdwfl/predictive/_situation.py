"""From the past window and the references to what a plan depends on.

A controller's *memory* is one vector: a slot ``[output, inputs, disturbances]`` for each past
sample and one for the present, then the reference, then a one. Outputs are stored less their
feedthrough, so a sample read before the new input and one read after it are the same number.

The *situation* is ``[state, last input, 1, input references, references, disturbances]``, where
the last three are either held or given for each step. Both are in the user's units, with the
operating point carried by the ones, so that a step is nothing but products.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg

from .._checks import Array
from .._fitting import Predictor
from .._statespace import Observer, Realization, input_noise, typical_gains
from ..exceptions import InputError
from ._settings import Settings
from ._steady_state import Allocation, disturbance_entry, target_map

_MAX_WINDOW = 6000  # numbers in the window


class Situation:
    """The linear maps from a controller's memory to its situation."""

    def __init__(self, predictor: Predictor, settings: Settings, past: int | None) -> None:
        channels = settings.channels
        m, q, p = self.sizes = channels.sizes
        self.width, self.horizon = p + m + q, settings.horizon
        self._prior = predictor.error
        self.units = np.r_[predictor.output_scale, predictor.input_scale[channels.order]]
        self.plant = predictor.model.of_inputs(channels.order)
        self.model, noise = _with_loads(predictor, settings, 1 / max(past or 0, 20))
        self._observer = Observer.design(replace(self.model, D=0 * self.model.D), noise)
        self.feedthrough = predictor.plant.D[:, channels.order]
        self.origin = channels.origin
        self.resting_slot = self.slots(self.origin[p:, None], self.origin[:p, None])[0]
        self.lag = self.model.lag
        self.past = self._window_length(past, settings)
        self.targets = self._target_map(predictor, settings)
        self._maps: dict[tuple[int, bool], Array] = {}

        n = self.model.order
        self.head = n + m + 1
        self.last_input, self.one = slice(n, n + m), n + m
        self.held_inputs = slice(self.head, self.head + m)
        self.held_outputs = slice(self.head + m, self.head + m + p)
        starts = self.head + np.cumsum([0, m, p])
        held = [
            np.tile(a + np.arange(k), self.horizon) for a, k in zip(starts, (m, p, q), strict=True)
        ]
        self.spread = np.concatenate([np.arange(self.head), *held])
        ends = self.head + self.horizon * np.cumsum([0, m, p, q])
        self.references, self.disturbances = slice(ends[0], ends[2]), slice(ends[2], ends[3])

    def slots(self, inputs: Array, outputs: Array) -> Array:
        """Return a trajectory, channels × time, as a row of memory for each sample."""
        return np.vstack([outputs - self.feedthrough @ inputs, inputs]).T

    def blank_memory(self) -> Array:
        return np.r_[np.tile(self.resting_slot, self.past + 1), self.origin[: self.sizes[2]], 1.0]

    def window(self, memory: Array) -> Array:
        """Return a view of the past slots, one a row."""
        return memory[: self.past * self.width].reshape(self.past, self.width)

    def map(self, known: int, newest: bool) -> Array:
        """Return the matrix from memory to the held situation, using `known` past samples."""
        if (known, newest) not in self._maps:
            if len(self._maps) > 40:
                self._maps.clear()
            self._maps[known, newest] = self._build_map(known, newest)
        return self._maps[known, newest]

    def previewed(
        self, held: Array, reference: Array, input_reference: Array | None, disturbance: Array
    ) -> Array:
        """Return the situation for courses that have one row, or a row for each step."""
        m, _, p = self.sizes
        state = np.r_[held[: self.model.order], 1]
        split = np.cumsum([len(state), p])
        of_state, of_reference, of_disturbance = np.split(self.targets.T, split)
        steady = state @ of_state + reference @ of_reference + disturbance @ of_disturbance
        inputs = steady[:, :m] if input_reference is None else input_reference
        # A constant reference that cannot be held is replaced by the nearest one that can.
        outputs = steady[:, m:] if input_reference is None and len(reference) == 1 else reference
        courses = [
            np.broadcast_to(x, (self.horizon, x.shape[1])) for x in (inputs, outputs, disturbance)
        ]
        return np.concatenate([held[: self.head], *(course.ravel() for course in courses)])

    def _build_map(self, known: int, newest: bool) -> Array:
        (m, q, p), n, width = self.sizes, self.model.order, self.width
        present = self.past * width
        size = present + width + p + 1
        estimate = self._observer.window_map(known, self._prior, newest=newest)
        used = estimate.shape[1]
        estimate = estimate / np.resize(self.units, used)
        state = np.zeros((n, size))
        state[:, present - known * width :][:, :used] = estimate
        state[:, -1] = -estimate @ np.resize(self.resting_slot, used)
        last_input = np.eye(m, size, present - width + p)
        disturbance = np.eye(q, size, present + p + m)
        one, reference = np.eye(1, size, size - 1), np.eye(p, size, present + width)
        steady = self.targets @ np.vstack([state, one, reference, disturbance])
        return np.vstack([state, last_input, one, steady, disturbance])

    def _target_map(self, predictor: Predictor, settings: Settings) -> Array:
        """Return the matrix from ``[state, 1, reference, disturbances]`` to steady signals."""
        (m, _, p), n, model = self.sizes, self.plant.order, self.model
        y_unit, u_unit, v_unit = np.split(self.units, [p, p + m])
        y_origin, u_origin, v_origin = np.split(self.origin, [p, p + m])
        loads = (
            np.hstack([model.A[:n, n:], model.B[:n, m:] / v_unit]),
            np.hstack([model.C[:, n:], model.D[:, m:] / v_unit]),
        )
        Q, R = settings.Q * np.outer(y_unit, y_unit), settings.R * np.outer(u_unit, u_unit)
        scaled, idle = target_map(predictor, settings.channels.order[:m], loads, Q, R)
        self.allocation = Allocation(idle, u_unit) if idle.size else None
        of_reference, of_loads, of_disturbance = np.split(
            np.r_[u_unit, y_unit][:, None] * scaled, [p, p + model.order - n], axis=1
        )
        of_reference = of_reference / y_unit
        constant = np.r_[u_origin, y_origin] - of_reference @ y_origin - of_disturbance @ v_origin
        return np.column_stack(
            [np.zeros((m + p, n)), of_loads, constant, of_reference, of_disturbance]
        )

    def _window_length(self, past: int | None, settings: Settings) -> int:
        if past is None:
            # The shortest window that rejects sensor noise nearly as well as a long one.
            shortest = max(20, min(3 * self.lag, self.lag + 60))
            lengths = [shortest * 2**k for k in range(5) if shortest * 2**k * self.width <= 1000]
            noise = [self._noise_gain(length) for length in lengths]
            past = next(
                (k for k, x in zip(lengths, noise, strict=True) if x <= 1.3 * noise[-1]), shortest
            )
        if past < self.lag:
            raise InputError(
                f"past is {past}, but at least {self.lag} samples are needed to fix the plant's "
                f"state{' and its loads' * settings.offset_free}; raise it, or leave it out"
            )
        if past * self.width > _MAX_WINDOW:
            raise InputError(
                f"a past of {past} samples of {self.width} signals is above the limit of "
                f"{_MAX_WINDOW} values; use a shorter past or a longer sample time"
            )
        return past

    def _noise_gain(self, length: int) -> float:
        from_outputs = np.arange(length * self.width) % self.width < self.sizes[2]
        estimate = self._observer.window_map(length, self._prior)[:, from_outputs]
        return float(np.linalg.norm(self.model.observability(10) @ estimate))


def _with_loads(predictor: Predictor, settings: Settings, pace: float) -> tuple[Realization, Array]:
    """Return the model to estimate, with constant loads if asked, and its process noise.

    The noise is sized for a filter that forgets at `pace` or faster, in rad/sample.
    """
    order, m = settings.channels.order, len(settings.channels.inputs)
    plant = predictor.model.of_inputs(order)
    # The predictor's own errors act as process noise too.
    noise = input_noise(plant, pace) * min(1 + 100 * predictor.error, 2)
    if not settings.offset_free:
        return plant, noise
    at_inputs, at_outputs = disturbance_entry(predictor, order[:m])
    A, B, C, D, p = plant.A, plant.B, plant.C, plant.D, len(plant.C)
    loads = Realization(A, B[:, :m] @ at_inputs, C, D[:, :m] @ at_inputs + at_outputs)
    loads = loads.scaled(np.ones(p), 1 / typical_gains(loads, pace))
    model = Realization(
        np.block([[A, loads.B], [np.zeros((p, len(A))), np.eye(p)]]),
        np.vstack([B, np.zeros((p, len(order)))]),
        np.hstack([C, loads.D]),
        D,
    )
    # Loads wander slowly beside the noise, so their estimate is the smoother one.
    return model, linalg.block_diag(noise, 8 * pace * np.eye(p))
