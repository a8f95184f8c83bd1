"""The paper's routes through the public interface."""

import control as ct
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from truth import noisy, paper_frd, random_plant, record, relative_error

import control_fdwfl as fd

seeds = st.integers(0, 10**6)
TANKS = fd.plants.four_tanks()
POINTS = np.array([np.exp(0.123j), 1, -1, 2 + 1j, 0.05j])
DELAYED = ct.ss(ct.tf(1, [1, -0.5] + [0] * 8, 1))


@given(seeds, st.sampled_from([1, 2, 3, 30]), st.sampled_from([0.9, 1.1]))
def test_both_methods_tell_trajectories_of_any_length_alike(seed, length, radius):
    plant = random_plant(seed, radius=radius)
    behavior = fd.FreqBehavior.from_frd(paper_frd(plant))
    u, y, _ = (signal[:, :length] for signal in record(plant, 30))
    assert behavior.is_trajectory(u, y, method="direct")
    y[0, -1] += 0.01
    assert behavior.is_trajectory(u, y, method="direct") == behavior.is_trajectory(u, y)


def test_noisy_data_do_not_span_everything():
    plant = random_plant(0, order=4, sizes=(2, 2))
    behavior = fd.FreqBehavior.from_frd(noisy(paper_frd(plant), 0.01))
    u, y, _ = record(plant, 20)
    assert behavior.is_trajectory(u, y, method="direct")
    assert not behavior.is_trajectory(u, 1.2 * y, method="direct")
    assert behavior.is_trajectory(u, 1.2 * y, method="direct", tolerance=0.5)


def test_a_trajectory_longer_than_the_data_excite_is_refused():
    behavior = fd.FreqBehavior.from_frd(paper_frd(TANKS))
    with pytest.raises(ValueError, match=r"order 104.*order 99"):
        behavior.is_trajectory(*record(TANKS, 100)[:2], method="direct")


@pytest.mark.parametrize(
    "plant", [TANKS, fd.plants.batch_reactor(), DELAYED, ct.ss([], [], [], 2, 1)]
)
def test_evaluation_of_exact_data(plant):
    found = fd.frd_evaluate(paper_frd(plant), POINTS[:4], method="direct")
    np.testing.assert_allclose(found, plant(POINTS[:4]), rtol=1e-9)
    assert np.shape(fd.frd_evaluate(paper_frd(plant), 2, method="direct")) == np.shape(plant(2))


def test_evaluation_of_records_and_of_continuous_data():
    u, y, _ = record(TANKS, 100)
    for behavior in (fd.TimeBehavior(u, y, dt=1), fd.FreqBehavior.from_records(u, y, dt=1)):
        found = fd.frd_evaluate(behavior, POINTS, method="direct")
        assert relative_error(found, TANKS(POINTS)) < 1e-9
    plant = ct.tf([1, 300], [1, 40, 9e4])
    found = fd.frd_evaluate(ct.frd(plant, np.logspace(0, 4, 50)), 100 * POINTS, method="direct")
    np.testing.assert_allclose(found, plant(100 * POINTS), rtol=1e-9)


def test_noisy_results_come_from_the_data_and_not_from_the_fit():
    plant = ct.ss(TANKS.A, TANKS.B, np.eye(4), 0, 1)
    behavior = fd.FreqBehavior.from_frd(noisy(paper_frd(plant), 1e-3))
    values = [fd.frd_evaluate(behavior, 1j, method=method) for method in ("direct", "auto")]
    gains = [fd.frd_lqr(behavior, 1, 1, method=method)[0] for method in ("sdp", "riccati")]
    assert 1e-6 < relative_error(*values) < 0.02
    assert 1e-6 < relative_error(*gains) < 0.02


def test_ill_conditioned_results_warn():
    plant = random_plant(3, order=5, sizes=(1, 1))
    behavior = fd.FreqBehavior.from_frd(ct.frd(plant, np.linspace(0.01, 0.3, 60)))
    with pytest.warns(fd.DataQualityWarning, match="ill-conditioned"):
        fd.frd_evaluate(behavior, np.exp(0.2j), method="direct")
    with pytest.warns(fd.DataQualityWarning, match="ill-conditioned"):
        behavior.is_trajectory(*record(plant, 20)[:2], method="direct")
    states = noisy(paper_frd(ct.ss(TANKS.A, TANKS.B, np.eye(4), 0, 1)), 0.1)
    with pytest.warns(fd.DataQualityWarning, match="'sdp' is ill-conditioned"):
        fd.frd_lqr(states, 1, 1, method="sdp")


def test_what_has_no_direct_value_is_refused():
    with pytest.raises(ValueError, match="is a pole"):
        fd.frd_evaluate(paper_frd(TANKS), 0.921, method="direct")
    with pytest.raises(ValueError, match="one of"):
        fd.frd_evaluate(paper_frd(TANKS), 2, method="sdp")
    omega = np.logspace(-2, 1, 100)
    with pytest.raises(ValueError, match=r"dead time.*default method"):
        fd.frd_evaluate(ct.frd(np.exp(-2j * omega) / (1j * omega + 1), omega), 1j, method="direct")
