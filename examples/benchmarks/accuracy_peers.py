"""Other ways from an FRF to a step response, for accuracy.py. Time is in samples."""

import time
import warnings

import numpy as np
import skrf
from scipy import linalg
from skrf.vectorFitting import VectorFitting


def inverse_fft(data, steps):
    """Interpolate on an even grid, hold the end values, and sum the impulse response."""
    grid = np.linspace(0, np.pi, 4097)
    even = np.apply_along_axis(lambda h: np.interp(grid, data.omega, h), 2, data.frdata)
    return np.fft.irfft(even)[..., :steps].cumsum(axis=2)


def one_shot(behavior, steps, past=12):
    """Proposition 1 without our checks, which would refuse or warn."""
    m, p = len(behavior.input_labels), len(behavior.output_labels)
    matrix, known = behavior.data_matrix(past + steps), m * (past + steps) + p * past
    wanted = np.zeros((known, m))
    wanted[m * past : m * (past + steps)] = np.tile(np.eye(m), (steps, 1))
    outputs = matrix[known:] @ linalg.lstsq(matrix[:known], wanted, lapack_driver="gelsy")[0]
    return outputs.reshape(steps, p, m).transpose(1, 2, 0)


def vector_fit(data, times, true_poles=None):
    """Return the step response of scikit-rf's vector fit of continuous data, and its seconds.

    Given the true poles, it starts from as many real and complex ones. Otherwise it is automatic.
    """
    outputs, inputs, count = data.frdata.shape
    # It takes square networks, and its automatic target is an absolute error.
    square = np.zeros((count, *[max(outputs, inputs)] * 2), complex)
    unit = np.sqrt(np.mean(np.abs(data.frdata) ** 2))
    square[:, :outputs, :inputs] = data.frdata.transpose(2, 0, 1) / unit
    frequency = skrf.Frequency.from_f(data.omega / (2 * np.pi), unit="Hz")
    fit = VectorFitting(skrf.Network(frequency=frequency, s=square))
    started = time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if true_poles is None:
            fit.auto_fit(enforce_dc=False)
        else:
            real, pairs = (true_poles.imag == 0).sum(), (true_poles.imag > 0).sum()
            fit.vector_fit(real, pairs, init_pole_spacing="log", enforce_dc=False)
    seconds = time.process_time() - started
    # A complex pole stands for its pair.
    residues = fit.residues * np.where(fit.poles.imag == 0, 1, 2)
    step = (residues / fit.poles @ np.expm1(np.outer(fit.poles, times))).real
    step = (step + fit.constant_coeff[:, None]).reshape(*square.shape[1:], -1)
    return unit * step[:outputs, :inputs], seconds
