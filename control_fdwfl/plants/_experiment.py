"""The paper's closed-loop measurement of the batch reactor."""

import functools
from typing import NamedTuple

import control as ct
import numpy as np
from scipy import signal

from .._checks import Array, as_count, as_scalar
from ..measurement import FrdData, estimate_frd, multisine
from ._models import batch_reactor

_DISCARD = 100  # periods
_AMPLITUDE = 10  # of each cosine


class _Loop(NamedTuple):
    """The modal form of (d, n) → (u, y), where u = d - C y and y = H u + n."""

    poles: Array
    B: Array
    C: Array
    D: Array
    dt: float


def measure_batch_reactor(
    periods: int, *, lines: int = 50, noise: float = 0.1, seed: int | None = None
) -> FrdData:
    """Measure the batch reactor under its stabilising controller, one input at a time.

    Parameters
    ----------
    periods : int
        Periods to keep, after 100 discarded ones.
    lines : int, optional
        Number of frequencies, evenly spaced from DC to just below the Nyquist frequency.
    noise : float, optional
        Standard deviation of the white noise on each output.
    seed : int, optional
        Seed of the phases and the noise.

    Returns
    -------
    FrdData

    Examples
    --------
    >>> data = fd.plants.measure_batch_reactor(10, seed=0)
    >>> data.frdata.shape, data.variance.shape
    ((2, 2, 50), (2, 2, 50))
    """
    d, u, y = record_batch_reactor(periods, lines=lines, noise=noise, seed=seed)
    dt = _closed_loop().dt
    # The simulated sensors have no offset, so DC counts in full, as it does in the paper.
    return estimate_frd(u, y, dt=dt, period=2 * lines, reference=d, dc=True)


def record_batch_reactor(
    periods: int, *, lines: int = 50, noise: float = 0.1, seed: int | None = None
) -> tuple[Array, Array, Array]:
    """Return the kept periods of injection, input and output: experiments × channels × time."""
    periods, lines = as_count(periods, "periods"), as_count(lines, "lines", 2)
    noise = as_scalar(noise, "noise", zero=True)
    generator = np.random.default_rng(seed)
    injected = multisine(
        2 * lines,
        range(lines),
        amplitude=_AMPLITUDE,
        inputs=2,
        design="sequential",
        periods=_DISCARD + periods,
        seed=generator,
    )
    drive = np.concatenate([injected, noise * generator.standard_normal(injected.shape)], axis=1)
    loop = _closed_loop()
    kept = slice(_DISCARD * 2 * lines, None)
    measured = loop.D @ drive[..., kept]
    # One first-order filter a mode: exact, and far faster than stepping through the samples.
    for pole, row, column in zip(loop.poles, loop.B, loop.C.T, strict=True):
        if pole.imag == 0:
            mode = signal.lfilter([0, 1], [1, -pole.real], row.real @ drive)
            measured += column.real[:, None] * mode[:, None, kept]
        elif pole.imag > 0:  # stands for its conjugate too
            mode = signal.lfilter([0, 2], [1, -pole], row.real @ drive + 1j * (row.imag @ drive))
            measured += (column[:, None] * mode[:, None, kept]).real
    return injected[..., kept], measured[:, :2], measured[:, 2:]


@functools.cache
def _closed_loop() -> _Loop:
    """Close the paper's stabilising controller around the reactor."""
    plant = batch_reactor()
    # C(z) = [[0, 1.09 (z - 0.9)], [-2.717 (z - 0.84), 0]] / (z - 0.995)
    pole, zeros, gain = 0.995, np.array([0.9, 0.84]), np.array([[0, 1.09], [-2.717, 0]])
    controller = ct.ss(pole * np.eye(2), gain, np.diag(pole - zeros), gain, plant.dt)
    identity, zero = np.eye(2), np.zeros((2, 2))
    both = ct.ss(
        plant.A,
        np.hstack([plant.B, 0 * plant.B]),
        np.vstack([0 * plant.C, plant.C]),
        np.eye(4),
        plant.dt,
    )
    loop = ct.feedback(both, np.vstack([identity, zero]) * controller * np.hstack([zero, identity]))
    poles, vectors = np.linalg.eig(loop.A)
    return _Loop(
        poles, B=np.linalg.solve(vectors, loop.B), C=loop.C @ vectors, D=loop.D, dt=plant.dt
    )
