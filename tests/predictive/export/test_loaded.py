"""`to_c` and `load` from Python: what they refuse, and how the code copes with trouble."""

import copy

import control as ct
import cvxpy as cp
import numpy as np
import pytest
from truth import paper_frd

import control_fdwfl as fd

REACTOR = fd.plants.batch_reactor()
LAG = ct.frd(ct.tf(1, [1, -0.5], 1), np.pi * np.arange(30) / 30)
REFERENCE = np.array([15.0, -10.0])


@pytest.fixture(scope="module")
def built(needs, tmp_path_factory):
    needs("cc")
    bounds = {"input_bounds": (-10, 20), "output_bounds": (-18, 18)}
    controller = fd.FreePC(paper_frd(REACTOR), 10, Q=1, R=0.01, **bounds)
    return controller.to_c(tmp_path_factory.mktemp("reactor")).load()


@pytest.fixture
def reactor(built):
    return copy.copy(built)


def settle(controller, state, steps=150):
    for _ in range(steps):
        state = REACTOR.A @ state + REACTOR.B @ controller.step(REACTOR.C @ state, REFERENCE)
    return state


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"lambda_g": 1}, "paper's form"),
        ({"stage_cost": lambda e, d: cp.norm1(e) + cp.norm1(d)}, "stage_cost"),
        ({"constraints": lambda y, u: [u <= 1]}, "constraints"),
    ],
)
def test_other_forms_are_refused_by_name(options, named, tmp_path):
    with pytest.raises(ValueError, match=f"to_c needs the default form.*{named}"):
        fd.FreePC(LAG, 5, **options).to_c(tmp_path / "code")
    assert not list(tmp_path.iterdir())


def test_bad_arguments_write_nothing(tmp_path):
    with pytest.raises(ValueError, match="precision must be one of 'float', 'double'"):
        fd.FreePC(LAG, 5).to_c(tmp_path, precision="half")
    with pytest.raises(ValueError, match="C identifier"):
        fd.FreePC(LAG, 5).to_c(tmp_path, name="my pump")
    with pytest.raises(ValueError, match="beyond the range of float"):
        fd.FreePC(LAG, 5, input_bounds=(1e40, 1e41)).to_c(tmp_path)
    assert not list(tmp_path.iterdir())


def test_only_load_needs_a_compiler(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", "")
    monkeypatch.delenv("CC", raising=False)
    controller = fd.FreePC(LAG, 5)
    report = controller.to_c(tmp_path, name="oven")
    assert all(word in str(report) for word in ("oven.c", "oven.h", "flash", "RAM"))
    assert controller.status is None
    with pytest.raises(fd.FdwflError, match="needs a C compiler"):
        report.load()


def test_a_report_does_not_load_the_files_of_another_controller(tmp_path):
    report = fd.FreePC(LAG, 5, R=1).to_c(tmp_path)
    fd.FreePC(LAG, 5, R=2).to_c(tmp_path)
    with pytest.raises(fd.FdwflError, match="has changed"):
        report.load()


def test_float_is_too_coarse_for_a_slow_plant_sampled_fast(tmp_path, recwarn):
    data = ct.frd(ct.tf(1, [1, 1.1, 0.1]) * 0.1, np.geomspace(0.005, 30, 60))
    options = {"R": 1e-12, "input_bounds": (-2, 2), "offset_free": True}
    slow, fast = (fd.FreePC(data, 30, dt=dt, **options) for dt in (0.3, 1e-4))
    recwarn.clear()
    slow.to_c(tmp_path)
    fast.to_c(tmp_path, precision="double")
    assert not recwarn.list
    with pytest.warns(UserWarning, match="float is too coarse.*sample more slowly"):
        fast.to_c(tmp_path)


def test_float_is_too_coarse_for_a_small_move_far_from_zero(tmp_path):
    controller = fd.FreePC(LAG, 5, input_bounds=(-1, 1), operating_point=(0, 1e7))
    with pytest.warns(UserWarning, match="float is too coarse.*operating point"):
        controller.to_c(tmp_path)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -1e300, 1e20])
@pytest.mark.parametrize("where", ["output", "reference", "input_reference", "applied_input"])
def test_a_bad_value_is_left_out_and_told_by_the_status(reactor, where, bad):
    state = settle(reactor, np.zeros(4), steps=2)
    twin, good = copy.copy(reactor), {"output": REACTOR.C @ state, "reference": REFERENCE}
    u = reactor.step(**good | {where: [bad, bad]})
    assert reactor.status == "fallback"
    assert u == pytest.approx(twin.step(**good), abs=1e-2)
    state = settle(reactor, REACTOR.A @ state + REACTOR.B @ u)
    assert reactor.status == "optimal"
    assert REACTOR.C @ state == pytest.approx(REFERENCE, abs=1e-3)


def test_at_the_iteration_limit_the_last_plan_goes_on_until_the_solver_catches_up(reactor):
    state = settle(reactor, np.zeros(4))
    steady, statuses = np.linalg.solve(REACTOR.dcgain(), REFERENCE), []
    reactor.iteration_limit = 3
    for k in range(150):
        u = reactor.step(REACTOR.C @ state, -REFERENCE)
        assert reactor.iterations <= 3 and (u >= -10).all() and (u <= 20).all()
        if k == 0:
            assert u == pytest.approx(steady, abs=1e-3)
        statuses.append(reactor.status)
        state = REACTOR.A @ state + REACTOR.B @ u
    assert statuses[0] == "fallback" and statuses[-1] == "optimal"
    assert REACTOR.C @ state == pytest.approx(-REFERENCE, abs=1e-3)


def test_a_solver_that_never_finishes_still_gives_feedback(reactor):
    reactor.iteration_limit, reactor.output_bounds = 0, (-1, 1)
    state = settle(reactor, np.ones(4), steps=100)
    assert reactor.status == "fallback"
    assert np.abs(REACTOR.C @ state).max() < 20


def test_a_long_outage_on_an_unstable_plant_leaves_the_state_sound(reactor):
    state = settle(reactor, np.zeros(4))
    for _ in range(1000):
        reactor.step(None, REFERENCE)
    assert REACTOR.C @ settle(reactor, state + 0.1) == pytest.approx(REFERENCE, abs=1e-3)


def test_a_start_has_no_bump(reactor):
    steady = np.linalg.solve(REACTOR.dcgain(), REFERENCE)
    reactor.reset(steady, REFERENCE)
    assert reactor.status is None
    assert reactor.step(REFERENCE, REFERENCE) == pytest.approx(steady, abs=1e-3)
    with pytest.raises(ValueError, match="single sample"):
        reactor.reset(np.ones((2, 3)), [[1, 2, 3]] * 2)


def test_bounds_that_float_cannot_hold_are_rounded_inwards(reactor):
    reactor.input_bounds, reactor.output_bounds = (-0.1, 0.1), None
    u = reactor.step([0, 0], REFERENCE)
    assert (np.abs(u) <= 0.1).all() and np.abs(u) == pytest.approx([0.1, 0.1])


def test_a_refused_call_changes_nothing(reactor):
    twin = copy.copy(reactor)
    with pytest.raises(ValueError, match="output must hold 2"):
        reactor.step([1, 2, 3], REFERENCE, applied_input=[5, 5])
    with pytest.raises(ValueError, match="reference must be"):
        reactor.step([None, 2], [1, 2, 3], applied_input=[5, 5])
    with pytest.raises(ValueError, match="disturbance"):
        reactor.step([1, 2], REFERENCE, disturbance=1)
    with pytest.raises(ValueError, match="rate_bounds must allow"):
        reactor.rate_bounds = (1, 2)
    with pytest.raises(ValueError, match="too large for the C code"):
        reactor.input_bounds = (1e30, None)
    with pytest.raises(AttributeError):
        reactor.Q = 100
    reactor.simulate(REACTOR, 1, REFERENCE)
    assert np.array_equal(reactor.step([1, 2], REFERENCE), twin.step([1, 2], REFERENCE))
