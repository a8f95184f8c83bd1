import control as ct
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from truth import noisy, paper_frd, random_plant, relative_error

import control_fdwfl as fd

seeds = st.integers(0, 10**6)
TANKS = fd.plants.four_tanks()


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
