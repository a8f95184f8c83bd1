"""The controller as a python-control block."""

from time import perf_counter
from typing import Any

import control as ct
import numpy as np

from .._checks import Array, as_finite
from ..exceptions import InputError
from ._engine import Engine, Outcome


class _Block:
    """Update and output functions whose state is the window's change from its start.

    python-control calls them several times a step, and takes any jitter in the result for an
    algebraic loop. So the input is remembered for as long as its arguments stay the same.
    """

    def __init__(self, engine: Engine, memory: Array) -> None:
        self._engine, self._start = engine, memory
        self._inputs: dict[bytes, Array] = {}
        self._last: Outcome | None = None

    def output(self, time: float, state: Array, signals: Array, params: Any) -> Array:
        m, q, p = self._engine.situation.sizes
        key = state.tobytes() + signals[p:].tobytes()
        if key not in self._inputs:
            request = self._engine.request(
                signals[p : 2 * p], None, signals[2 * p :] if q else None
            )
            known, last = self._engine.situation.past, self._last
            self._last = self._engine.solve_past(
                self._memory(state), known, request, perf_counter(), lambda: last
            )
            if len(self._inputs) > 8:
                del self._inputs[next(iter(self._inputs))]
            self._inputs[key] = self._last.solution.signals[:m]
        return self._inputs[key].copy()

    def update(self, time: float, state: Array, signals: Array, params: Any) -> Array:
        layout = self._engine.situation
        p = layout.sizes[2]
        inputs = np.r_[self.output(time, state, signals, params), signals[2 * p :]]
        slot = layout.slots(inputs[:, None], as_finite(signals[:p, None], "the measured output"))
        window = np.vstack([layout.window(self._memory(state))[1:], slot])
        return (window - layout.window(self._start)).ravel()

    def _memory(self, state: Array) -> Array:
        memory = self._start.copy()
        memory[: len(state)] += state
        return memory


def as_iosystem(engine: Engine, memory: Array) -> ct.NonlinearIOSystem:
    channels, block = engine.settings.channels, _Block(engine, memory)
    references = [f"r[{i}]" for i in range(len(channels.outputs))]
    names = channels.outputs + references + channels.disturbances + channels.inputs
    if clashes := sorted({name for name in names if names.count(name) > 1}):
        raise InputError(
            f"the block would have two signals named {clashes}; rename those of the data"
        )
    return ct.NonlinearIOSystem(
        block.update,
        block.output,
        inputs=channels.outputs + references + channels.disturbances,
        outputs=channels.inputs,
        states=engine.situation.window(memory).size,
        dt=engine.settings.dt,
    )
