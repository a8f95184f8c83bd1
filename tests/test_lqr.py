import warnings

import control as ct
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg
from truth import noisy, paper_frd, random_plant, relative_error

import control_fdwfl as fd

seeds = st.integers(0, 10**6)
TANKS = fd.plants.four_tanks()
s = ct.tf("s")
OMEGA = np.logspace(-2, 2, 100)
POINTS = np.array([1j, 2, 0.3])


def with_full_state(plant):
    return ct.ss(plant.A, plant.B, np.eye(plant.nstates), 0, plant.dt)


@pytest.mark.parametrize(("method", "tolerance"), [("riccati", 1e-11), ("sdp", 1e-6)])
def test_example_3(method, tolerance):
    K, S, E = fd.frd_lqr(paper_frd(with_full_state(TANKS)), 1, 1, method=method)
    true = ct.dlqr(TANKS, np.eye(4), np.eye(2))
    assert relative_error(K, true[0]) < tolerance
    assert relative_error(S, true[1]) < tolerance
    assert relative_error(np.poly(E), np.poly(true[2])) < 1e-6


@given(seeds, st.sampled_from(["riccati", "sdp"]))
def test_gain_on_unstable_plants(seed, method):
    plant = with_full_state(random_plant(seed, radius=1.2))
    Q, R = np.diag(1.0 + np.arange(plant.nstates)), 0.1 * np.eye(plant.ninputs)
    K = fd.frd_lqr(ct.frd(plant, np.logspace(-2, 0.4, 60)), Q, R, method=method)[0]
    assert relative_error(K, ct.dlqr(plant, Q, R)[0]) < 1e-5


@pytest.mark.parametrize("method", ["riccati", "sdp"])
def test_gain_from_noisy_data(method):
    data = noisy(ct.frd(with_full_state(TANKS), np.logspace(-3, 0.4, 200)), 0.01)
    assert (
        relative_error(
            fd.frd_lqr(data, 1, 1, method=method)[0], ct.dlqr(TANKS, np.eye(4), np.eye(2))[0]
        )
        < 0.02
    )


@pytest.mark.parametrize("level", [0, 0.01])
@pytest.mark.parametrize("plant", [TANKS, ct.ss(0.5, 1, 1, 1, 1)])
def test_outputs_that_are_no_state_are_refused(plant, level):
    with pytest.raises(ValueError, match="frd_output_lqr"):
        fd.frd_lqr(noisy(paper_frd(plant), level), 1, 1)


@pytest.mark.parametrize(
    ("Q", "R", "message"), [(-1, 1, "semidefinite"), (1, 0, "definite"), ([1, 2], 1, "4×4")]
)
def test_bad_weights_are_named(Q, R, message):
    with pytest.raises(ValueError, match=message):
        fd.frd_lqr(paper_frd(with_full_state(TANKS)), Q, R)


@pytest.mark.filterwarnings("ignore:.*peak sensitivity")  # random unstable plants may allow no less
@given(seeds)
def test_output_feedback_has_the_poles_of_the_true_regulator(seed):
    plant = random_plant(seed, radius=1.1)
    A, B, C, D = ct.ssdata(plant)
    optimal = ct.dlqr(A, B, C.T @ C, 0.5 * np.eye(plant.ninputs) + D.T @ D, C.T @ D)[2]
    poles = ct.feedback(plant, fd.frd_output_lqr(paper_frd(plant), 1, 0.5)).poles()
    assert np.abs(poles).max() < 1
    assert np.abs(poles - optimal[:, None]).min(axis=1).max() < 1e-4


def test_integral_action_rejects_a_load_despite_noisy_data():
    plant = fd.plants.batch_reactor()
    controller = fd.frd_output_lqr(noisy(paper_frd(plant), 0.01), 1, 0.1, integral_weight=0.1)
    loop = ct.feedback(plant, controller)
    assert np.abs(loop.poles()).max() < 1
    assert np.abs(loop.dcgain()).max() < 1e-9


def continuous(plant, speed=1):
    return ct.ss(speed * plant.A, speed * plant.B, plant.C, plant.D)


@given(seeds, st.sampled_from(["riccati", "sdp"]), st.sampled_from([1e-3, 1e4]))
def test_continuous_data_give_the_continuous_gain(seed, method, speed):
    plant = continuous(with_full_state(random_plant(seed)), speed)
    Q, R = np.diag(1.0 + np.arange(plant.nstates)), 0.1 * np.eye(plant.ninputs)
    K, S, E = fd.frd_lqr(ct.frd(plant, speed * OMEGA), Q, R, method=method)
    true = ct.lqr(plant, Q, R)
    assert relative_error(K, true[0]) < 1e-6
    assert relative_error(S, true[1]) < 1e-6
    assert relative_error(np.poly(E / speed), np.poly(true[2] / speed)) < 1e-6


@given(seeds, st.booleans())
def test_continuous_output_feedback_has_the_poles_of_the_true_regulator(seed, integral):
    plant = continuous(random_plant(seed, sizes=(2, 2)), 10)
    A, B, C, D = ct.ssdata(plant)
    n, weight = plant.nstates, 3 if integral and plant.nstates > 1 else None
    Q, cross = C.T @ C, C.T @ D
    if weight:
        A, B = np.block([[A, np.zeros((n, 2))], [C, np.zeros((2, 2))]]), np.vstack([B, D])
        Q, cross = linalg.block_diag(Q, weight * np.eye(2)), np.vstack([cross, np.zeros((2, 2))])
    optimal = ct.lqr(A, B, Q, 0.5 * np.eye(2) + D.T @ D, cross)[2]
    with warnings.catch_warnings():
        # Every pole of these plants is unstable, and many allow no good margins.
        warnings.filterwarnings("ignore", ".*peak sensitivity")
        controller = fd.frd_output_lqr(ct.frd(plant, 10 * OMEGA), 1, 0.5, integral_weight=weight)
    poles = ct.feedback(plant, controller).poles()
    assert controller.dt == 0
    assert poles.real.max() < 0
    assert np.abs(poles / optimal[:, None] - 1).min(axis=1).max() < 1e-4


@pytest.mark.parametrize("design", [fd.frd_lqr, fd.frd_output_lqr])
def test_a_dead_time_asks_for_a_sample_time(design):
    with pytest.raises(ValueError, match=r"dead time of 2 s.*Pass dt="):
        design(ct.frd(np.exp(-2j * OMEGA[:75]) / (1j * OMEGA[:75] + 1), OMEGA[:75]), 1, 1)


@pytest.mark.parametrize("dt", [None, 0.05])
@pytest.mark.parametrize(
    "plant",
    [1 / (s + 1) ** 3, 4 / (s**2 + 0.2 * s + 4), 1 / s**2, 1 / (s**2 - 1), (1 - s) / (s + 1) ** 2],
)
def test_ordinary_designs_keep_their_margins(plant, dt):
    data = noisy(ct.frd(plant, OMEGA), 0.005)
    controller = fd.frd_output_lqr(data, 1, 0.01, integral_weight=0.01, dt=dt)
    loop = (ct.ss(plant).sample(dt) if dt else ct.ss(plant)) * controller
    poles, points = ct.feedback(loop).poles(), 1j * np.geomspace(0.01, 60, 500)
    assert (np.abs(poles).max() < 1) if dt else (poles.real.max() < 0)
    assert np.abs(1 / (1 + loop(np.exp(dt * points) if dt else points))).max() < 2.1


def test_a_fragile_loop_warns():
    plant = (s - 1.2) / (s - 1) / (s + 3)  # a zero so near an unstable pole allows no peak below 11
    with pytest.warns(UserWarning, match="peak sensitivity"):
        fd.frd_output_lqr(ct.frd(plant, OMEGA), 1, 1)


@pytest.mark.parametrize("dt", [None, 0.02])
def test_a_loop_that_crosses_over_beyond_the_band_warns(dt):
    data = noisy(ct.frd(1 / (s + 1), np.logspace(-2, 0, 150)), 0.01)
    with pytest.warns(fd.DataQualityWarning, match="outside the measured band"):
        fd.frd_output_lqr(data, 1, 1e-3, dt=dt)


def test_both_signs_close_the_same_loop():
    plant = ct.ss(fd.plants.batch_reactor(), inputs=["a", "b"], outputs=["c", "d"])
    behavior = fd.FreqBehavior.from_frd(paper_frd(plant))
    negative, positive = (fd.frd_output_lqr(behavior, 1, 0.1, sign=sign) for sign in (-1, 1))
    wired = ct.interconnect([plant, positive], inputs=["a", "b"], outputs=["c", "d"])
    assert np.abs(wired.poles()).max() < 1
    assert relative_error(wired(POINTS), ct.feedback(plant, negative)(POINTS)) < 1e-9


@pytest.mark.parametrize("sign", [0, 2, True, "+", None, [1]])
def test_a_bad_sign_is_named(sign):
    with pytest.raises(ValueError, match="sign must be -1 or 1"):
        fd.frd_output_lqr(paper_frd(TANKS), 1, 1, sign=sign)


@pytest.mark.parametrize("method", ["riccati", "sdp"])
@pytest.mark.parametrize("dt", [None, 0.5])
def test_an_integrator_that_costs_nothing_has_no_regulator(method, dt):
    with pytest.raises(ValueError, match="Q must weigh every mode"):
        fd.frd_lqr(ct.frd(1 / s, OMEGA), 0, 1, method=method, dt=dt)
