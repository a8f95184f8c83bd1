"""The running loop: each step stores a sample, plans, and moves the window on."""

from math import isfinite
from time import perf_counter
from typing import Any

import numpy as np

from .._checks import Array, as_vector
from ._engine import Engine, Outcome
from ._history import History, filled_memory


class Loop:
    """An engine with a history. Every call in `step` costs a tenth of it, so there are few."""

    history: History
    _blank: bool
    _last: Any  # an Outcome, or for a step that took the shortcut just what makes one

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        feedthrough = engine.situation.feedthrough
        self._feedthrough = feedthrough if feedthrough.any() else None
        self.forget()

    @property
    def status(self) -> str | None:
        return "optimal" if isinstance(self._last, tuple) else self._last and self._last.status

    def step(
        self,
        output: Any,
        reference: Any,
        input_reference: Any,
        disturbance: Any,
        applied_input: Any,
    ) -> Array:
        started, engine, history = perf_counter(), self._engine, self.history
        layout = engine.situation
        if applied_input is not None:
            applied = as_vector(applied_input, "applied_input", len(history.input))
            history = history.copy()
            history.last_inputs[: len(applied)] = applied
        # These writes go to the present's slot, which is not history until the step succeeds.
        if not _store(output, history.output):
            history.output[:] = as_vector(output, "output", len(history.output))
        if self._feedthrough is not None:
            history.output -= self._feedthrough.dot(history.last_inputs)
        if self._blank:
            history = history.copy()
            layout.window(history.memory)[:, : len(history.output)] = history.output
        constant = _store(reference, history.reference) and (
            _store(disturbance, history.disturbance) if layout.sizes[1] else disturbance is None
        )
        constant = constant and (input_reference is None or _store(input_reference, history.input))
        request = None if constant else engine.request(reference, input_reference, disturbance)
        if input_reference is not None and engine.settings.offset_free:
            engine.warn_once(
                "input_reference replaces the steady input that offset_free corrects for loads, "
                "so an offset may remain; leave it out",
                UserWarning,
            )
        held = history.map.dot(history.memory)

        result = None
        if request is None:
            if input_reference is not None:
                held[layout.held_inputs] = history.input
                held[layout.held_outputs] = history.reference
            if engine.shortcut is not None:
                # Most steps end here: the unconstrained optimum breaks no bound.
                values, m = engine.shortcut.dot(held), layout.sizes[0]
                excesses = values[m:]
                if excesses[excesses.argmax()] <= 0:
                    result = values[:m].copy()
                    last: Any = (
                        held,
                        history.reference.copy(),
                        engine.bounds,
                        perf_counter() - started,
                    )
        if result is None:
            if request is None:
                situation, course = held[layout.spread], history.reference.copy()
            else:
                situation, course = layout.previewed(held, *request), request.reference
                history.disturbance[:] = request.disturbance[0]
            own = input_reference is None
            last = engine.solve(
                situation, history.memory, course, self.outcome, started, own_inputs=own
            )
            result = last.solution.signals[: len(history.input)].copy()

        history.input[:] = result
        history.older[:] = history.newer
        if history.filling:
            history.count_sample()
        self.history, self._last, self._blank = history, last, False
        return result

    def forget(self) -> None:
        """Start without a history: the plant is taken to have rested at its first output."""
        self.restart(self._engine.situation.resting_slot[None], known=0)
        # The paper's window ends before the present, so there the rest is the operating point.
        self._blank = not self._engine.settings.regularization

    def restart(self, slots: Array, known: int) -> None:
        """Start from these slots, of which the last `known` were measured."""
        layout = self._engine.situation
        # With the newest output, one sample fewer than the lag fixes the state.
        known = known if known >= layout.lag - 1 else layout.past
        self.history = History(layout, filled_memory(layout, slots), known)
        self._last, self._blank = None, False
        self._engine.warned.clear()

    def is_at_rest(self) -> bool:
        layout = self._engine.situation
        return bool((layout.window(self.history.memory) == layout.resting_slot).all())

    def outcome(self) -> Outcome | None:
        if not isinstance(self._last, tuple):
            return self._last
        held, *rest = self._last
        situation = held[self._engine.situation.spread]
        return Outcome(self._engine.planner.unconstrained(situation), situation, *rest)


def _store(value: Any, slot: Array) -> bool:
    """Copy one finite number for each channel into `slot`, quickly. Return False for all else."""
    if type(value) is np.ndarray:
        value = value.tolist() if value.ndim < 2 or value.shape[1] != 1 else value[:, 0].tolist()
    try:
        if isinstance(value, float | int):
            value = [value]
        if type(value) not in (list, tuple) or len(value) != len(slot):
            return False
        total = sum(value)
        if not isinstance(total, float | int) or not isfinite(total):
            return False
    except (TypeError, ValueError, OverflowError):
        return False
    slot[:] = value
    return True
