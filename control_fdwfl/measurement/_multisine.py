"""Periodic excitation."""

from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, as_choice, as_count, as_finite, as_scalar
from ..exceptions import InputError

_EDGE = 1e-6  # lines; keeps a line that sits on an edge of the band but for rounding


def multisine(
    period: int,
    lines: ArrayLike | None = None,
    *,
    band: tuple[float, float] | None = None,
    dt: float | None = None,
    order: int | None = None,
    amplitude: ArrayLike = 1.0,
    phases: Literal["random", "schroeder"] = "random",
    inputs: int = 1,
    design: Literal["orthogonal", "sequential"] = "orthogonal",
    periods: int = 1,
    seed: int | np.random.Generator | None = None,
) -> Array:
    """Return a sum of cosines that repeats every `period` samples.

    Line k is ``amplitude * cos(2 * pi * k * t / period + phase)`` at sample t. Its frequency is
    ``2 * pi * k / (period * dt)`` rad/s. At DC and the Nyquist frequency the phase is 0.

    Parameters
    ----------
    period : int
        Samples in one period.
    lines : array_like of int, optional
        The lines to excite, from 0 to ``period // 2``. By default all between DC and the Nyquist
        frequency, without those two.
    band : (float, float), optional
        Instead of `lines`: all lines from one frequency to the other, in rad/s. It needs `dt`.
    dt : float, optional
        Sample time in seconds.
    order : int, optional
        The order of persistent excitation to reach. Each line adds 2, DC and Nyquist 1, whatever
        the number of inputs. Given `lines` are checked, and the error tells how many are needed.
        Otherwise the fewest lines that suffice are spread evenly over the band.
    amplitude : float or array_like, optional
        Amplitude of each cosine: one value, one per line, or inputs × lines.
    phases : {'random', 'schroeder'}, optional
        Uniform random phases, or Schroeder's, which keep the peak low on evenly spaced lines.
    inputs : int, optional
        Number of plant inputs, and so of experiments.
    design : {'orthogonal', 'sequential'}, optional
        Drive all inputs in every experiment, with phase shifts that tell them apart, or one input
        at a time. The first divides the variance of the estimate by `inputs`.
    periods : int, optional
        Number of periods.
    seed : int or numpy.random.Generator, optional
        Source of the random phases.

    Returns
    -------
    ndarray
        1-D for one input, otherwise experiments × inputs × time.

    See Also
    --------
    estimate_frd : Estimate the frequency response from the records.

    Examples
    --------
    >>> fd.multisine(8, [2], phases="schroeder").round(12) + 0
    array([ 1.,  0., -1.,  0.,  1.,  0., -1.,  0.])
    >>> fd.multisine(200, band=(1, 50), dt=0.01, inputs=2, periods=5, seed=0).shape
    (2, 2, 1000)
    >>> fd.multisine(200, [1, 2, 3], order=21)
    Traceback (most recent call last):
        ...
    control_fdwfl.exceptions.InputError: excitation of order 21 needs 11 lines, ...
    """
    period, periods = as_count(period, "period", 2), as_count(periods, "periods")
    inputs = as_count(inputs, "inputs")
    as_choice(phases, "phases", ("random", "schroeder"))
    as_choice(design, "design", ("orthogonal", "sequential"))
    if lines is not None and band is not None:
        raise InputError("lines and band both choose the frequencies; pass one of them")
    dt = None if dt is None else as_scalar(dt, "dt")
    chosen = _band_lines(period, band, dt) if lines is None else _as_lines(lines, period)
    if order is not None:
        chosen = _reach_order(chosen, period, as_count(order, "order"), thin=lines is None)
    heights = _as_amplitudes(amplitude, inputs, len(chosen))
    try:
        generator = np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(
            f"seed must be an integer of at least 0 or a numpy Generator, got {seed!r:.60}"
        ) from None

    if phases == "random":
        angles = generator.uniform(0, 2 * np.pi, heights.shape)
    else:
        angles = _schroeder(chosen, heights)
    real = 2 * chosen % period == 0
    phasors = heights * np.where(real, period, period / 2 * np.exp(1j * angles))
    if design == "sequential":
        mixing = np.eye(inputs)[..., None]
    else:
        # The DFT matrix; real lines cannot shift phase and take its real twin, Hartley's.
        shifts = np.fft.fft(np.eye(inputs))[..., None]
        mixing = np.where(real, shifts.real - shifts.imag, shifts)
    spectrum = np.zeros((inputs, inputs, period // 2 + 1), complex)
    spectrum[..., chosen] = mixing * phasors
    signal = np.tile(np.fft.irfft(spectrum, period), periods)
    return signal[0, 0] if inputs == 1 else signal


def _as_lines(lines: Any, period: int) -> Array:
    given = np.atleast_1d(as_finite(lines, "lines"))
    if given.ndim != 1 or not given.size or (given % 1).any():
        raise InputError(
            f"lines must be a list of whole numbers, got {lines!r:.60}; "
            "for frequencies in rad/s use band"
        )
    if given.min() < 0 or given.max() > period // 2:
        raise InputError(
            f"a period of {period} samples has lines 0 to {period // 2}, got {given.min():g} to "
            f"{given.max():g}; use other lines or a longer period"
        )
    if len(np.unique(given)) < len(given):
        raise InputError("lines holds a line twice; list each once")
    return given.astype(int)


def _band_lines(period: int, band: Any, dt: float | None) -> Array:
    if band is None:
        return np.arange(1, max((period + 1) // 2, 2))
    if dt is None:
        raise InputError("band is in rad/s, so it needs the sample time; pass dt")
    edges = as_finite(band, "band")
    spacing = 2 * np.pi / (period * dt)
    if edges.shape != (2,) or not 0 <= edges[0] <= edges[1] <= (period / 2 + _EDGE) * spacing:
        raise InputError(
            f"band must be (low, high) between 0 and the Nyquist frequency, {np.pi / dt:g} rad/s; "
            f"got {band!r:.60}"
        )
    low, high = edges / spacing
    chosen = np.arange(int(np.ceil(low - _EDGE)), int(high + _EDGE) + 1)
    if not chosen.size:
        raise InputError(
            f"no line lies in the band, as lines are {spacing:g} rad/s apart; "
            "widen the band or lengthen the period"
        )
    return chosen


def _reach_order(lines: Array, period: int, order: int, *, thin: bool) -> Array:
    """Check that the lines excite to this order; with `thin`, keep only as many as that takes."""
    inner = lines[2 * lines % period != 0]
    reached, needed = len(lines) + len(inner), (order + 1) // 2
    if reached < order:
        raise InputError(
            f"excitation of order {order} needs {needed} lines, with DC and Nyquist counting half, "
            f"but these {len(lines)} reach order {reached}; add lines or lengthen the period"
        )
    if not thin or len(inner) < needed:
        return lines
    return inner[(2 * np.arange(needed) + 1) * len(inner) // (2 * needed)]


def _as_amplitudes(amplitude: Any, inputs: int, count: int) -> Array:
    given = as_finite(amplitude, "amplitude")
    if given.shape not in ((), (count,), (inputs, 1), (inputs, count)):
        raise InputError(
            f"amplitude must be one value, {count} (one per line), or of shape ({inputs}, 1) or "
            f"({inputs}, {count}) to differ between inputs; got shape {given.shape}"
        )
    if (given <= 0).any():
        raise InputError(f"amplitude must be positive, got {given.min():g}; leave such lines out")
    return np.broadcast_to(given, (inputs, count))


def _schroeder(lines: Array, heights: Array) -> Array:
    """Phases of a sweep that dwells on each line for that line's share of the power."""
    rising = np.argsort(lines)
    power = (heights / heights.max(axis=1, keepdims=True))[:, rising] ** 2
    delay = np.cumsum(power, axis=1) / power.sum(axis=1, keepdims=True)
    # Lines that are all g apart have an envelope of 1/g period, which the sweep must fit.
    steps = np.diff(lines[rising])
    steps = steps // max(np.gcd.reduce(steps), 1)
    angles = np.zeros(heights.shape)
    angles[:, rising[1:]] = -2 * np.pi * np.cumsum(steps * delay[:, :-1], axis=1)
    return angles
