"""Data as people hand them in: step tests, and printed frequencies."""

import control as ct
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from truth import random_plant, relative_error

import control_fdwfl as fd
from control_fdwfl.measurement._frd_data import Uncertainty

FROM_RECORDS = [fd.FreqBehavior.from_records, fd.TimeBehavior]
RESONANCE = ct.sample_system(ct.tf(200**2, [1, 20, 200**2]), 1e-3)


@given(st.integers(0, 10**6), st.sampled_from(FROM_RECORDS))
def test_step_tests_from_rest_give_the_plant(seed, make):
    plant = random_plant(seed)
    steps = ct.step_response(plant, 59, squeeze=False)
    inputs, outputs = (np.array(x).transpose(1, 0, 2) for x in (steps.inputs, steps.outputs))
    behavior = make(inputs, outputs, dt=1, at_rest=True)
    assert relative_error(fd.frd_evaluate(behavior, 1j), plant(1j)) < 1e-6


@pytest.mark.parametrize("make", FROM_RECORDS)
def test_a_step_test_is_refused_unless_the_plant_was_at_rest(make):
    outputs = 1 - 0.9 ** np.arange(100)
    with pytest.raises(ValueError, match="excite too little"):
        fd.frd_step_response(make(np.ones(100), outputs, dt=1))
    with pytest.raises(ValueError, match="at_rest must be True or False"):
        make(np.ones(100), outputs, dt=1, at_rest="yes")


@pytest.mark.parametrize("run", [1, 2])
def test_a_real_step_test_is_reproduced(measured_data, run):
    table = np.loadtxt(measured_data / f"heater/step_50_run_{run}.csv", delimiter=",", skiprows=1)
    u, y = table[:, 3], table[:, 1] - table[0, 1]
    behavior = fd.FreqBehavior.from_records(u, y, dt=1, at_rest=True)
    assert relative_error(fd.frd_simulate(behavior, None, u).outputs, y) < 0.02


def printed(values):
    return np.array([float(f"{value:.5e}") for value in np.atleast_1d(values)])


@pytest.mark.parametrize("size", [300, 1024, 4096])
@pytest.mark.parametrize("rounded", ["spacing", "hertz", "rad/s"])
def test_printed_dft_lines_are_as_good_as_exact_ones(size, rounded):
    lines = np.arange(size // 2 + 1)
    exact = 2e3 * np.pi * lines / size
    omega = {
        "spacing": 2 * np.pi * lines * printed(1000 / size),
        "hertz": 2 * np.pi * printed(1000 * lines / size),
        "rad/s": printed(exact),
    }[rounded]
    behavior = fd.FreqBehavior.from_frd(ct.frd(RESONANCE(np.exp(1e-3j * exact)), omega, dt=1e-3))
    assert behavior.diagnose().order == 2
    np.testing.assert_allclose(behavior.to_frd().omega, exact, rtol=1e-13)


@pytest.mark.parametrize(
    "omega",
    [
        2 * np.pi * 0.007 * np.arange(4000, 5000),
        np.linspace(0, 3141.59, 50),
        2e3 * np.pi * (1 - 2e-6) * np.arange(100) / 256,
    ],
)
def test_frequencies_that_only_lie_near_dft_lines_stay(omega):
    found = fd.FreqBehavior.from_frd(ct.frd(RESONANCE, omega)).to_frd()
    np.testing.assert_allclose(found.omega, omega, rtol=1e-13)


@pytest.mark.parametrize("error", [-4e-6, 4e-6])
def test_a_printed_nyquist_frequency_is_nyquist(error):
    omega = np.geomspace(10, 1e3 * np.pi, 40)
    response = RESONANCE(np.exp(1e-3j * omega))
    omega[-1] *= 1 + error
    assert fd.FreqBehavior.from_frd(ct.frd(response, omega, dt=1e-3)).excitation_order() == 79


def test_lines_that_share_their_errors_count_once():
    omega, independent = np.linspace(10, 3000, 120), np.arange(120) % 6 == 0
    data = fd.FrdData(RESONANCE, omega, variance=Uncertainty(1e-6, independent=independent))
    np.testing.assert_allclose(fd.FreqBehavior.from_frd(data).to_frd().omega, omega[::6])
