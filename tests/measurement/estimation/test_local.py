"""The local rational method, on records that are not periodic or not settled."""

import control as ct
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rigs import (
    MIMO,
    PLANT,
    RINGING,
    coverage,
    distortion,
    error,
    lines_of,
    modes,
    noise,
    respond,
    sweep,
    with_noise,
)
from scipy import signal
from truth import random_plant, relative_error

import control_fdwfl as fd
from control_fdwfl import estimate_frd, multisine


def test_it_removes_a_transient_that_outlasts_the_periods():
    u = multisine(400, periods=2, seed=0)
    data = estimate_frd(u, respond(RINGING, u), dt=1, method="local")
    assert np.median(error(data, RINGING) / np.abs(data.frdata)) < 1e-3


@pytest.mark.parametrize("lengths", [[1500], [700, 1600]])
def test_noise_excitation(lengths):
    u = [noise((2, length), length) for length in lengths]
    y = [respond(MIMO, x) + 7 for x in u]
    bias = error(estimate_frd(u, y, dt=1), MIMO)
    assert np.median(bias) < 1e-3 and bias.max() < 1e-2
    data = estimate_frd(u, [x + 0.1 * noise(x.shape) for x in y], dt=1)
    assert 0.975 < coverage(data, MIMO) < 0.999


def test_reference_removes_the_bias_of_feedback():
    plant, gain = ct.tf([1], [1, -1.2], 1), 0.9
    d, n = noise(6000), 0.3 * noise(6000, 1)
    y = respond(ct.feedback(plant, gain), d - gain * n) + n
    bias = []
    for reference in d, None:
        data = estimate_frd(d - gain * y, y, dt=1, reference=reference)
        # Feedback pulls the estimate towards -1 / gain, here by 6.8 % of the way.
        true = ct.frd(plant, data.omega).frdata
        bias.append(np.median(((data.frdata - true) / (-1 / gain - true)).real))
    np.testing.assert_allclose(bias, [0, 0.068], atol=0.02)


def test_band_limited_noise_gives_only_its_band():
    u = signal.sosfilt(signal.butter(8, 0.1, output="sos"), noise(2000))
    data = estimate_frd(u + 0.003 * noise(2000, 1), respond(PLANT, u), dt=1)
    assert 0.1 < data.omega.max() / np.pi < 0.2


SHARP = modes((0.3, 0.005), (0.9, 0.01))


def peak_error(data, plant):
    return error(data, plant).max() / np.abs(ct.frd(plant, data.omega).frdata).max()


@given(st.integers(0, 10**6), st.integers(60, 300))
def test_short_exact_records_of_up_to_four_states_are_exact(seed, length):
    plant = random_plant(seed, order=1 + seed % 4, sizes=(2, 1), radius=0.995)
    u = noise(length, seed)
    y = ct.forced_response(plant, U=u, X0=noise(plant.nstates)).y
    assert peak_error(estimate_frd(u + 3, y - 5, dt=1), plant) < 1e-7


def test_modes_narrower_than_a_bin_keep_their_height():
    u = noise(600)
    data = estimate_frd(u, with_noise(respond(SHARP, u), 0.01, 1), dt=1)
    assert lines_of(data, 600) == list(range(1, 300))
    assert peak_error(data, SHARP) < 0.01


@pytest.mark.parametrize("length", [60, 100, 600])
def test_bands_cover_short_records(length):
    shares = []
    for seed in range(12):
        u = noise(length, seed)
        y = with_noise(respond(PLANT, u), 0.05, seed + 100)
        shares.append(coverage(estimate_frd(u, y, dt=1), PLANT))
    assert np.mean(shares) > 0.965


def test_bands_cover_a_disturbance_that_rings():
    u = noise(2000)
    assert coverage(estimate_frd(u, respond(SHARP, with_noise(u, 0.1, 1)), dt=1), SHARP) > 0.97


@pytest.mark.parametrize("frequency", [0.02, 0.063, 0.29])
@pytest.mark.parametrize("ends", [(0.0005, 0.05), (0.05, 0.0005)])
def test_a_chirp_shows_a_mode_anywhere_in_its_band(frequency, ends):
    plant, u = modes((frequency, 0.03)), sweep(3000, *ends)
    data = estimate_frd(u, with_noise(respond(plant, u), 0.01), dt=1)
    assert data.omega[0] < frequency < data.omega[-1] < 0.35
    assert peak_error(data, plant) < 0.05


@pytest.mark.parametrize("u", [sweep(6000, 0.0005, 0.05), noise(2000)])
def test_shared_errors_are_not_taken_for_dynamics(u):
    plant = modes((0.063, 0.04))
    data = estimate_frd(u, with_noise(respond(plant, u), 0.02, 1), dt=1)
    learnt = fd.FreqBehavior.from_frd(data).to_statespace()
    steps = (ct.step_response(system, 1000).outputs for system in (learnt, plant))
    assert learnt.nstates <= 4
    assert relative_error(*steps) < 0.01


@pytest.mark.parametrize(("input_noise", "harmonics"), [(0.2, 0), (0.001, 0.03), (0.05, 0.03)])
@pytest.mark.parametrize(
    "u",
    [sweep(2000, 0.002, 0.05), signal.sosfilt(signal.butter(8, 0.1, output="sos"), noise(2000))],
)
def test_noise_and_harmonics_on_the_input_do_not_widen_the_band(u, input_noise, harmonics):
    measured = with_noise(u + harmonics * distortion(u), input_noise, 1)
    data = estimate_frd(measured, with_noise(respond(PLANT, u), 0.01, 2), dt=1)
    assert 0.045 < data.omega.max() / (2 * np.pi) < 0.08


def test_beyond_a_chirp_in_closed_loop_the_controller_is_not_taken_for_the_plant():
    gain, d = -0.02, sweep(3000, 0.001, 0.1)
    n = 0.02 * noise(3000)
    y = respond(ct.feedback(SHARP, gain), d - gain * n) + n
    data = estimate_frd(d - gain * y, y, dt=1, reference=d)
    assert data.omega.max() < 0.7
    assert coverage(data, SHARP) > 0.93


def test_drift_and_an_integrator_spoil_no_bins():
    plant, u = ct.tf([0.01], [1, -1.8, 0.8], 1), noise(1000)
    y = respond(plant, u) + np.linspace(0, 3, 1000) + 0.003 * noise(1000, 1)
    assert peak_error(estimate_frd(u, y, dt=1), plant) < 0.02


def test_a_hammer_test_that_rings_out_needs_no_transient():
    plant, u = modes((0.3, 0.03), (0.9, 0.02)), np.exp(-((np.arange(2000) - 40) ** 2) / 8)
    data = estimate_frd(with_noise(u, 0.02, 1), with_noise(respond(plant, u), 0.01), dt=1)
    assert data.omega.max() > 0.95
    assert peak_error(data, plant) < 0.02


def test_a_hammer_test_that_is_cut_short_warns():
    u = np.exp(-((np.arange(1000) - 20) ** 2) / 8)
    with pytest.warns(fd.DataQualityWarning, match="early pulse"):
        estimate_frd(u, with_noise(respond(SHARP, u), 1e-3), dt=1)
