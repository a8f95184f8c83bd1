"""Sines whose periods are no whole number of samples."""

import numpy as np
import pytest
from rigs import PLANT, RINGING, distortion, error, noise, respond, with_noise

import control_fdwfl as fd
from control_fdwfl import estimate_frd


def sines(omega, length):
    return np.sin(np.outer(np.arange(length), omega) + np.arange(len(omega))).sum(axis=1)


@pytest.mark.parametrize("omega", [[0.3731], [0.0731, 0.2113, 0.517], np.geomspace(0.03, 2, 12)])
def test_exact_despite_transient_offset_and_drift(omega):
    u = sines(omega, 2000)
    data = estimate_frd(u + 1, respond(PLANT, u) + np.linspace(5, 6, 2000), dt=1)
    np.testing.assert_allclose(data.omega, omega, rtol=1e-9)
    assert error(data, PLANT).max() < 1e-8


def test_stepped_sine_with_noise_and_harmonics():
    omega = np.geomspace(0.05, 1, 30)
    u = [sines([w], 400 + int(30 / w)) for w in omega[::-1]]
    measured = [with_noise(x + 0.02 * distortion(x), 0.01, k) for k, x in enumerate(u)]
    y = [respond(PLANT, x) + 0.02 * noise(len(x), 100 + k) for k, x in enumerate(u)]
    data = estimate_frd(measured, y, dt=1)
    np.testing.assert_allclose(data.omega, omega, rtol=1e-3)
    assert 0.5 < np.mean(error(data, PLANT) ** 2 / data.variance) < 2


def test_a_resonance_that_still_builds_up_warns():
    u = sines([0.3213], 700)
    with pytest.warns(fd.DataQualityWarning, match="do not settle"):
        estimate_frd(u, with_noise(respond(RINGING, u), 0.01), dt=1)
