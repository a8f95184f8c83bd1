"""Sample a model that has dead times."""

import numpy as np
from scipy import linalg, signal

from .._checks import Array
from ..exceptions import InputError
from ._realization import Realization

MAX_DELAY_STATES = 1500
_WHOLE = 1e-7  # samples; a dead time this near a whole number of them is taken as that


def sampled(model: Realization, delay: Array, dt: float, method: str | None) -> Realization:
    """Return the sampled predictor. `method` is None if `model` is sampled already.

    `delay` is the dead time of each entry, in the unit of `dt`.
    """
    steps = delay / dt
    steps = np.where(np.abs(steps - np.rint(steps)) < _WHOLE, np.rint(steps), steps)
    rows, group = np.unique(steps, axis=0, return_inverse=True)
    depth = np.ceil(steps.max(axis=0)).astype(int)
    if depth.sum() > MAX_DELAY_STATES:
        raise InputError(
            f"the dead time spans {depth.sum()} samples over all inputs, above the limit of "
            f"{MAX_DELAY_STATES}; use a longer sample time"
        )
    # Outputs with the same dead times share one copy of the dynamics. All read one delay line.
    p, m = model.D.shape
    taps = np.eye(m + depth.sum())
    starts = m + np.cumsum(depth) - depth

    def tap(ages: Array) -> Array:
        return taps[np.where(ages > 0, starts + ages - 1, np.arange(m)).astype(int)]

    copies = []
    for index, row in enumerate(rows):
        shown = (group.ravel() == index)[:, None]
        A, newer, older, C, D_newer, D_older = _held(model, row % 1, dt, method)
        B = newer @ tap(np.floor(row)) + older @ tap(np.ceil(row))
        D = D_newer @ tap(np.floor(row)) + D_older @ tap(np.ceil(row))
        copies.append(Realization(A, B, C * shown, D * shown))
    line = np.zeros((0, len(taps)))
    for j, start in enumerate(starts):
        line = np.vstack([line, taps[[j, *range(start, start + depth[j] - 1)][: depth[j]]]])
    dynamics = linalg.block_diag(*(copy.A for copy in copies))
    drive = np.vstack([*(copy.B for copy in copies), line])
    direct = sum((copy.D for copy in copies), np.zeros((p, len(taps))))
    result = Realization(
        np.hstack([np.vstack([dynamics, np.zeros((len(line), len(dynamics)))]), drive[:, m:]]),
        drive[:, :m],
        np.hstack([*(copy.C for copy in copies), direct[:, m:]]),
        direct[:, :m],
    )
    return result.minimal() if len(copies) > 1 else result


def _held(model: Realization, fraction: Array, dt: float, method: str | None) -> tuple[Array, ...]:
    """Return A, the B of the newer and older sample, C, and the D of each, for a part-step lag."""
    A, B, C, D = model.A, model.B, model.C, model.D
    if method == "zoh" and model.order:
        n = model.order
        generator = np.vstack([np.hstack([A, B]), np.zeros((len(fraction), n + len(fraction)))])
        whole = linalg.expm(generator * dt)[:n]
        newer = whole[:, n:].copy()
        for j in np.flatnonzero(fraction):
            newer[:, j] = linalg.expm(generator * dt * (1 - fraction[j]))[:n, n + j]
        return whole[:, :n], newer, whole[:, n:] - newer, C, 0 * D, D
    if method == "tustin" and model.order:
        A, B, C, D, _ = signal.cont2discrete((A, B, C, D), dt, "bilinear")
    share = fraction if method == "tustin" else np.ones_like(fraction)
    return A, B * (1 - share), B * share, C, D * (1 - share), D * share
