"""estimate_frd on periodic records of known plants."""

import control as ct
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rigs import (
    PLANT,
    RINGING,
    coverage,
    error,
    lines_of,
    noise,
    respond,
)

import control_fdwfl as fd
from control_fdwfl import estimate_frd, multisine
from control_fdwfl.plants import measure_batch_reactor
from control_fdwfl.plants._experiment import record_batch_reactor


@given(st.sets(st.integers(2, 30), max_size=12), st.integers(60, 99), st.integers(0, 59))
def test_exact_despite_transient_offsets_and_part_period(lines, period, cut):
    lines = [1, *sorted(lines)]
    u = multisine(period, lines, periods=8, seed=cut)[cut:]
    data = estimate_frd(u + 2, respond(PLANT, u) - 30, dt=1)
    assert lines_of(data, period) == lines
    assert error(data, PLANT).max() < 1e-9


@pytest.mark.parametrize("lines", [None, [1, 3, 9]])
def test_single_period_is_exact_and_has_no_variance(lines):
    u = multisine(200, lines, periods=3, seed=0)
    data = estimate_frd(u[400:], respond(PLANT, u)[400:], dt=1)
    assert data.variance is None
    assert error(data, PLANT).max() < 1e-10


@pytest.mark.parametrize(("before", "after"), [(0, 30), (130, 230), (300, 830)])
def test_the_recorder_may_run_longer_than_the_generator(before, after):
    u = np.pad(multisine(500, range(1, 100), periods=6, seed=0), (before, after))
    data = estimate_frd(u, respond(PLANT, u), dt=1)
    assert lines_of(data, 500) == list(range(1, 100))
    assert error(data, PLANT).max() < 1e-9


def test_integrator_drift():
    plant = ct.tf([0.1], [1, -1.5, 0.5], 1)
    u = multisine(100, range(20), periods=4, seed=0) + 0.3
    data = estimate_frd(u, respond(plant, u), dt=1, discard=1)
    assert lines_of(data, 100) == list(range(1, 20))
    assert error(data, plant).max() < 1e-9


@pytest.mark.parametrize("offset", [0, 1e-3, 5])
def test_dc_is_kept_only_without_offsets(offset):
    d, u, y = record_batch_reactor(2, noise=0, seed=0)
    data = estimate_frd(u, y + offset, dt=0.1, reference=d)
    assert lines_of(data, 100) == list(range(offset > 0, 50))
    assert error(data, fd.plants.batch_reactor()).max() < 1e-7


@pytest.mark.parametrize("offset", [0, 0.003, 0.01, 0.03, 0.3])
def test_an_offset_hidden_by_noise_stays_within_the_band(offset):
    u = multisine(100, range(50), periods=20, seed=0)
    data = estimate_frd(u, respond(PLANT, u) + 0.05 * noise(2000) + offset, dt=1, discard=2)
    assert offset or data.omega[0] == 0
    assert error(data, PLANT)[0, 0, 0] < data.confidence_radius(0.999)[0, 0, 0]


def test_period_one_sample_short():
    u = multisine(4999, range(1, 30), periods=4, seed=0)
    y, u = respond(PLANT, u), u + 0.05 * noise(len(u))
    assert lines_of(estimate_frd(u, y, dt=1), 4999) == list(range(1, 30))
    with pytest.raises(fd.FdwflError, match="repeat every 4999"):
        estimate_frd(u, y, dt=1, period=5000)


@pytest.mark.parametrize(("periods", "runs"), [(2, 30), (10, 30), (250, 15)])
def test_bands_cover_the_batch_reactor(periods, runs):
    plant = fd.plants.batch_reactor()
    shares = [coverage(measure_batch_reactor(periods, seed=seed), plant) for seed in range(runs)]
    assert 0.98 <= np.mean(shares) <= 0.998


def test_a_hum_line_keeps_its_own_variance():
    u = multisine(100, periods=12, seed=0)
    hum = np.repeat(noise(12, 1), 100) * np.cos(2 * np.pi * 0.2 * np.arange(1200))
    data = estimate_frd(u, respond(PLANT, u) + 0.01 * noise(1200) + 0.1 * hum, dt=1, discard=2)
    assert np.flatnonzero(data.variance[0, 0] > 1e-5).tolist() == [19]


def test_spare_experiments_reveal_distortion():
    u = [multisine(400, periods=3, amplitude=0.1, seed=seed) for seed in range(6)]
    data = estimate_frd(u, [respond(PLANT, x + 0.2 * x**2) for x in u], dt=1, discard=1)
    assert 0.7 < np.mean(error(data, PLANT) ** 2 / data.variance) < 1.4


@pytest.mark.parametrize("periods", [1, 2, 3, 10])
def test_a_transient_that_outlasts_the_record_warns(periods):
    u = multisine(100, range(1, 20), periods=periods, seed=0)
    with pytest.warns(fd.DataQualityWarning, match="do not settle"):
        estimate_frd(u, respond(RINGING, u) + 1e-3 * noise(len(u)), dt=1, period=100)
