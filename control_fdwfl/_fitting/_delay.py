"""Find dead time in the phase."""

import numpy as np

from .._checks import Array
from ._samples import Samples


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
