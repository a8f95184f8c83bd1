"""Appending to do-mpc's data in constant time."""

from typing import Any

import numpy as np

from .._checks import Array


class Log:
    """Keeps each field of a `do_mpc.data.Data` as a view of a buffer that doubles when full.

    do-mpc's own ``update`` copies the whole history at every step.
    """

    def __init__(self, data: Any) -> None:
        self._data = data
        self._buffers: dict[str, Array] = {}

    def append(self, rows: dict[str, Any]) -> None:
        fields = self._data.__dict__
        for name in self._data.data_fields:
            stored, buffer = fields[name], self._buffers.get(name)
            count = len(stored)
            # A field that was cleared or replaced is no longer a view of its buffer.
            if buffer is None or stored.base is not buffer or count == len(buffer):
                buffer = self._buffers[name] = np.empty((2 * count + 64, stored.shape[1]))
                buffer[:count] = stored
            buffer[count] = rows.get(name, 0)
            fields[name] = buffer[: count + 1]
