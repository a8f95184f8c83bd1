"""Measured records, checked and brought to one layout and one scale."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._checks import Array, as_signal
from ...exceptions import InputError


@dataclass(frozen=True)
class Records:
    """One array per experiment, with the rows of inputs, outputs and any reference stacked.

    Each row is divided by its `scale`, so that no threshold depends on a channel's unit.
    """

    signals: list[Array]
    scale: Array
    inputs: slice
    outputs: slice
    excitation: slice  # the reference if there is one, else the inputs

    @property
    def ninputs(self) -> int:
        return len(self.scale[self.inputs])

    @property
    def nsources(self) -> int:
        """The number of channels in the excitation."""
        return len(self.scale[self.excitation])

    @property
    def has_reference(self) -> bool:
        return self.excitation != self.inputs

    @property
    def excitations(self) -> list[Array]:
        """The excitation of each experiment."""
        return [signal[self.excitation] for signal in self.signals]

    @property
    def source(self) -> str:
        """What to call the excitation in a message."""
        return "reference" if self.has_reference else "inputs"

    def having(self, signals: list[Array]) -> "Records":
        """Return the same channels with other samples."""
        return replace(self, signals=signals)


def as_records(inputs: Any, outputs: Any, reference: Any) -> Records:
    """Check the arguments of `estimate_frd`."""
    given = {"inputs": inputs, "outputs": outputs}
    if reference is not None:
        given["reference"] = reference
    groups = {name: _as_experiments(value, name) for name, value in given.items()}
    for name, group in groups.items():
        if len(group) != len(groups["inputs"]):
            raise InputError(
                f"inputs holds {len(groups['inputs'])} experiment(s) and {name} {len(group)}; pass "
                "a list with one record per experiment, and the channels of a record as a 2-D array"
            )
        for index, (record, u) in enumerate(zip(group, groups["inputs"], strict=True)):
            if record.shape[1] != u.shape[1]:
                raise InputError(
                    f"records of unequal length in experiment {index}: inputs has {u.shape[1]} "
                    f"samples and {name} {record.shape[1]}; cut them to the same instants"
                )
    m, p = len(groups["inputs"][0]), len(groups["outputs"][0])
    if reference is not None and len(groups["reference"][0]) < m:
        raise InputError(
            f"reference has {len(groups['reference'][0])} channel(s), which cannot span "
            f"{m} inputs; pass one per input, with zeros where it is off"
        )
    signals = [np.vstack(parts) for parts in zip(*groups.values(), strict=True)]
    scale = np.max([np.ptp(signal, axis=1) for signal in signals], axis=0)
    if not scale[:m].all():
        raise InputError(
            f"the experiments do not span the inputs: input {np.argmin(scale[:m])} never changes; "
            "excite it or leave it out. For a step test that starts at the step, use "
            "FreqBehavior.from_records with at_rest=True"
        )
    if reference is not None and not scale[m + p :].any():
        raise InputError("reference never changes; pass the injected signal, or leave it out")
    scale[scale == 0] = 1
    for signal in signals:
        signal /= scale[:, None]
    excitation = slice(0, m) if reference is None else slice(m + p, None)
    return Records(
        signals, scale, inputs=slice(0, m), outputs=slice(m, m + p), excitation=excitation
    )


def _as_experiments(value: Any, name: str) -> list[Array]:
    if isinstance(value, list | tuple):
        several = bool(value) and not np.isscalar(value[0]) and getattr(value[0], "ndim", 1) > 0
    else:
        several = getattr(value, "ndim", 0) == 3 and len(value) > 0
    if several:
        records = [as_signal(record, f"{name}[{index}]") for index, record in enumerate(value)]
    else:
        records = [as_signal(value, name)]
    for record in records:
        if record.shape[1] <= len(record):
            raise InputError(
                f"{name} must be channels × time, but a record has {len(record)} channel(s) of "
                f"{record.shape[1]} sample(s); transpose it"
            )
        if len(record) != len(records[0]):
            raise InputError(
                f"{name} has {len(records[0])} channel(s) in one experiment and {len(record)} in "
                "another; record all channels every time"
            )
    return records
