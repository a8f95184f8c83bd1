"""A controller's memory of the loop."""

from typing import Any

import numpy as np

from .._checks import Array, as_trajectory
from ._settings import Channels
from ._situation import Situation


def past_slots(situation: Situation, channels: Channels, inputs: Any, outputs: Any) -> Array:
    """Return the caller's past trajectory as slots of memory, no more than fit the window."""
    sizes = len(channels.order), len(channels.outputs)
    # One value for each of several channels is a single sample.
    signals = [
        np.reshape(x, (-1, 1)) if size > 1 and _is_flat(x, size) else x
        for x, size in zip((inputs, outputs), sizes, strict=True)
    ]
    u, y = as_trajectory(signals[0], signals[1], sizes, "past_")
    return situation.slots(u[channels.order], y)[-situation.past :]


def _is_flat(value: Any, size: int) -> bool:
    return hasattr(value, "__len__") and len(value) == size and all(np.ndim(x) == 0 for x in value)


def filled_memory(situation: Situation, slots: Array) -> Array:
    """Return a memory that ends with these slots, and holds the oldest of them before that."""
    memory = situation.blank_memory()
    situation.window(memory)[:] = slots[np.maximum(np.arange(-situation.past, 0) + len(slots), 0)]
    return memory


class History:
    """The memory, named views into it, and how much of it is real."""

    def __init__(self, situation: Situation, memory: Array, known: int) -> None:
        self._situation, self.memory, self.known = situation, memory, known
        (m, _, p), width = situation.sizes, situation.width
        present = situation.past * width
        self.older, self.newer = memory[:present], memory[width : present + width]
        self.last_inputs = memory[present - width + p : present]
        self.output, self.input = (
            memory[present : present + p],
            memory[present + p : present + p + m],
        )
        self.disturbance = memory[present + p + m : present + width]
        self.reference = memory[present + width : -1]
        # While the window fills, only its real part is used. All those maps are made now, so
        # that no step has to.
        lengths = [known]
        while lengths[-1] < situation.past:
            lengths.append(min(2 * lengths[-1] + 1, situation.past))
        self._maps = {length: situation.map(length, True) for length in lengths}
        self.map = self._maps[known]
        self.filling = known < situation.past

    def __reduce__(self) -> tuple:
        # Copied one by one, the views would no longer share the memory.
        return _restore, (self._situation, self.memory, min(self._maps), self.known)

    def copy(self) -> "History":
        return _restore(self._situation, self.memory.copy(), min(self._maps), self.known)

    def count_sample(self) -> None:
        self.known += 1
        self.map = self._maps.get(self.known, self.map)
        self.filling = self.known < self._situation.past


def _restore(situation: Situation, memory: Array, first: int, known: int) -> History:
    history = History(situation, memory, first if known < situation.past else known)
    while history.known < known:
        history.count_sample()
    return history
