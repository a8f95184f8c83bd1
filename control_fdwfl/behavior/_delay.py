"""Dead time: find it in the phase, and put it back into a sampled predictor."""

import numpy as np
from scipy import linalg, signal

from .._checks import Array
from ..exceptions import InputError
from ._realization import Realization
from ._samples import Samples

MAX_DELAY_STATES = 1500


def guess_delays(samples: Samples) -> list[tuple[Array, Array]]:
    """Return ways to share out an FRF's dead time: its table, and the directions it may move in."""
    omega, (p, m, count) = samples.omega, samples.outputs.shape
    if count < 16:
        return []
    radians = _phase_slopes(samples) * omega[-1]
    clear = np.isfinite(radians)
    if not clear.any() or radians[clear].max() < (8 * np.pi if samples.sampled else 0.5):
        return []
    # Too little is harmless, since poles make it up. Too much is not causal.
    radians = np.maximum(radians - (3 * np.pi if samples.sampled else 0), 0)
    entries = np.eye(p * m).reshape(-1, p, m)
    table = entries.reshape(p, m, p, m)
    guesses: list[tuple[Array, Array]] = []
    left = np.inf
    for patterns in (entries.sum(axis=0)[None], table.sum(axis=0), table.sum(axis=1), entries):
        least = np.where(patterns > 0, radians, np.inf).min(axis=(1, 2))
        shared = np.tensordot(np.where(least < np.inf, least, 0), patterns, 1)
        rest = (radians - shared)[clear].max()
        if rest < min(3 * np.pi, left - (np.inf if samples.sampled and guesses else 0.5)):
            left, delay = rest, shared / omega[-1]
            if shared.max() >= 0.5:
                guess = (np.floor(delay), patterns[:0]) if samples.sampled else (delay, patterns)
                guesses.append(guess)
    return guesses


def _phase_slopes(samples: Samples) -> Array:
    """Return each entry's group delay over the top decade, or infinity if it has no clear one."""
    # Poles and zeros bend the phase near them, while dead time keeps turning it.
    omega = samples.omega
    first = np.clip(np.searchsorted(omega, omega[-1] / 10), 0, len(omega) - 12)
    gaps, upper = np.diff(omega[first:]), samples.outputs[..., first:]
    turns = upper[..., 1:] * upper[..., :-1].conj()
    turns = turns / (np.abs(turns) + 1e-300)
    # An uneven grid tells a dead time even where the phase wraps between neighbours.
    spacing = 0.3 / np.quantile(gaps, 0.9)
    trials = np.arange(0, min(np.pi / np.diff(omega).min(), 1000 * spacing), spacing)
    agreement = (turns @ np.exp(1j * np.outer(gaps, trials))).real / len(gaps)
    near_best = agreement > agreement.max(axis=2, keepdims=True) - 0.02
    delay = trials[near_best.argmax(axis=2)]
    for _ in range(2):
        slip = np.angle(turns * np.exp(1j * delay[..., None] * gaps))
        delay = delay - slip.sum(axis=2) / gaps.sum()
    # Among so many trials, a few random phases agree with one by chance.
    convincing = np.clip(3.2 / np.sqrt(len(gaps)), 0.7, 0.97)
    return np.where(agreement.max(axis=2) > convincing, delay, np.inf)


def sampled(model: Realization, delay: Array, dt: float, method: str | None) -> Realization:
    """Return the sampled predictor. `method` is None if `model` is sampled already.

    `delay` is the dead time of each entry, in the unit of `dt`.
    """
    steps = delay / dt
    steps = np.where(np.abs(steps - np.rint(steps)) < 1e-7, np.rint(steps), steps)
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
