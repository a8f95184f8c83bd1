"""The PID with the least error after a load step, at a given peak sensitivity."""

import control as ct
import numpy as np
from scipy import optimize, signal

POINTS = np.exp(1j * np.geomspace(1e-3, np.pi, 500))


def best_load_error(plant, steps, peak=2.0):
    """Return that summed absolute error on a sampled plant, or NaN if no PID reaches the peak."""
    numerator, denominator = signal.ss2tf(*ct.ssdata(plant))
    response = plant(POINTS)
    difference = 1 - 1 / POINTS

    def error(parameters):
        gain, integral_time, derivative_time, lag = np.exp(parameters)
        pole = np.exp(-1 / lag)
        slope = derivative_time * (1 - pole) * difference / (1 - pole / POINTS)
        loop = response * gain * (1 + 1 / (integral_time * difference) + slope)
        excess = max(np.abs(1 / (1 + loop)).max() / peak - 1, 0)
        below = np.convolve([1, -1], [1, -pole])
        above = below + np.array([1, -pole, 0]) / integral_time
        above = gain * (above + derivative_time * (1 - pole) * np.array([1, -2, 1]))
        closed = np.convolve(denominator, below) + np.convolve(numerator[0], above)
        if excess > 1 or np.abs(np.roots(closed)).max() >= 1:
            return 1e3 + excess, excess
        outputs = signal.lfilter(np.convolve(numerator[0], below), closed, np.ones(steps))
        return np.log(np.abs(outputs).sum()) + 30 * excess, excess

    rng, starts = np.random.default_rng(0), []
    for _ in range(400):
        k = rng.integers(150, 460)
        omega = np.angle(POINTS[k])
        centre = np.log([0.6 / np.abs(response[k]), 3 / omega, 0.7 / omega, 0.1 / omega])
        starts.append(centre + rng.normal(0, [0.5, 1.2, 1.2, 1.2]))
    best = min(starts, key=error)
    for size in (0.5, 0.2):
        options = {"initial_simplex": best + size * np.eye(5, 4), "maxfev": 300, "fatol": 1e-3}
        best = optimize.minimize(
            lambda x: error(x)[0], best, method="Nelder-Mead", options=options
        ).x
    value, excess = error(best)
    return np.exp(value - 30 * excess) if value < 1e3 and excess < 0.01 else np.nan
