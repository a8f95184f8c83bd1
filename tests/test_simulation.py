import control as ct
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from truth import noisy, paper_frd, random_plant, record, relative_error

import control_fdwfl as fd

seeds = st.integers(0, 10**6)
TANKS = fd.plants.four_tanks()


@pytest.mark.parametrize(("method", "tolerance"), [("direct", 1e-13), ("auto", 1e-11)])
def test_example_1(method, tolerance):
    u = np.zeros((2, 42))
    u[:, 0], u[:, 12] = [100, 50], [-100, -200]
    y = ct.forced_response(TANKS, None, u).outputs
    past = {"past_inputs": u[:, :12], "past_outputs": y[:, :12]}
    found = fd.frd_simulate(paper_frd(TANKS), None, u[:, 12:], **past, method=method)
    assert relative_error(found.outputs, y[:, 12:]) < tolerance


@given(seeds, st.sampled_from([0.9, 1.1]), st.sampled_from(["auto", "direct"]))
def test_continues_any_trajectory(seed, radius, method):
    plant = random_plant(seed, radius=radius)
    u, y, _ = record(plant, 30)
    past = {"past_inputs": u[:, :8], "past_outputs": y[:, :8]}
    found = fd.frd_simulate(paper_frd(plant), None, u[:, 8:], **past, method=method)
    assert relative_error(found(squeeze=False).outputs, y[:, 8:]) < 1e-8


@pytest.mark.parametrize("sizes", [(1, 1), (1, 2), (3, 1), (2, 2)])
@pytest.mark.parametrize("kind", ["step_response", "impulse_response", "simulate"])
def test_responses_look_like_python_controls(sizes, kind):
    p, m = sizes
    names = {"inputs": [f"in{k}" for k in range(m)], "outputs": [f"out{k}" for k in range(p)]}
    plant = ct.ss(*ct.ssdata(random_plant(1, sizes=sizes, direct=True)), 0.5, **names)
    arguments = [0.5 * np.arange(20)] + [record(plant, 20)[0]] * (kind == "simulate")
    found = getattr(fd, f"frd_{kind}")(paper_frd(plant), *arguments)
    true = getattr(ct, kind.replace("simulate", "forced_response"))(plant, *arguments)
    for name in ["time", "outputs"] + ["inputs"] * (kind != "impulse_response"):
        assert getattr(found, name).shape == getattr(true, name).shape
        np.testing.assert_allclose(getattr(found, name), getattr(true, name), atol=1e-9)
    for name in ("input_labels", "output_labels", "trace_labels"):
        assert getattr(found, name) == getattr(true, name)
    assert found.plot().axes.shape == true.plot().axes.shape
    assert len(found.to_pandas()) == len(true.to_pandas())


def test_default_duration_lets_the_response_settle():
    found = fd.frd_step_response(paper_frd(TANKS))
    np.testing.assert_allclose(found.outputs[..., -1], TANKS.dcgain(), rtol=0.01)


def test_horizon_has_no_limit():
    u = np.random.default_rng(0).normal(size=(2, 20_001))
    found = fd.frd_simulate(paper_frd(TANKS, 8), None, u)
    assert relative_error(found.outputs, ct.forced_response(TANKS, None, u).outputs) < 1e-10


@given(seeds)
def test_evaluates_on_and_off_the_unit_circle(seed):
    plant, points = random_plant(seed), np.array([np.exp(0.123j), 1, -1, 2 + 1j, 0.05j, 30])
    behavior = fd.FreqBehavior.from_frd(paper_frd(plant))
    np.testing.assert_allclose(
        fd.frd_evaluate(behavior, points), plant(points), rtol=1e-9, atol=1e-11
    )
    assert np.shape(fd.frd_evaluate(behavior, 2)) == np.shape(plant(2))


@pytest.mark.parametrize(
    ("plant", "pole"),
    [(TANKS, 0.921), (ct.tf(1, [1, 0, 0]), 0), (ct.tf(1, [1, -0.5] + [0] * 20, 1), 0)],
)
def test_says_when_a_point_is_a_pole(plant, pole):
    with pytest.raises(ValueError, match="is a pole"):
        fd.frd_evaluate(ct.frd(plant, np.linspace(0.05, 3, 80)), [2, pole])


def test_evaluation_far_outside_a_noisy_band_warns():
    plant = ct.tf(1, [1, 1]) * ct.tf(1e4, [1, 2, 1e4])
    data = noisy(ct.frd(plant, np.logspace(-2, 0.5, 100)), 0.01)
    assert abs(fd.frd_evaluate(data, 1j) / plant(1j) - 1) < 0.01
    with pytest.warns(fd.DataQualityWarning, match="outside"):
        fd.frd_evaluate(data, 100j)


BAD_CALLS = {
    "transpose": {"inputs": np.zeros((9, 2))},
    "finite": {"inputs": np.full((2, 9), np.nan)},
    "real": {"inputs": np.zeros((2, 9), complex)},
    "dt=1": {"timepts": 0.5 * np.arange(9)},
    "equal steps": {"timepts": np.arange(9) ** 2},
    "timepts has 5": {"timepts": np.arange(5)},
    "pass both": {"past_inputs": np.zeros((2, 3))},
    "at least 2": {"past_inputs": np.zeros((2, 1)), "past_outputs": np.zeros((2, 1))},
    "one of": {"method": "fast"},
    r"order 206.*order 99": {"inputs": np.zeros((2, 200)), "method": "direct"},
    "limit": {"timepts": 1e12, "inputs": 1},
    "control.frd": {"data": TANKS},
    "singular values": {"data": ct.singular_values_response(TANKS, [0.1, 1])},
    r"order \d+.*order 2": {"data": ct.frd(TANKS, [1.0])},
    "overflows": {
        "data": paper_frd(random_plant(0, sizes=(2, 2), radius=2)),
        "inputs": np.ones((2, 2000)),
    },
}


@pytest.mark.parametrize("message", BAD_CALLS)
def test_bad_input_is_named(message):
    arguments = {"data": paper_frd(TANKS), "timepts": None, "inputs": np.zeros((2, 9))}
    with pytest.raises(fd.FdwflError, match=message) as caught:
        fd.frd_simulate(**arguments | BAD_CALLS[message])
    assert isinstance(caught.value, ValueError)
