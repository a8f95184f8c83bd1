import pickle

import control as ct
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.colors import to_rgb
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


s = ct.tf("s")
OMEGA = np.logspace(-2, 2, 100)
CONTINUOUS = {
    "lag": 1 / (s + 1),
    "three lags": 1 / (s + 1) ** 3,
    "stiff": 1 / (s + 1) / (s / 50 + 1),
    "resonance": 4 / (s**2 + 0.2 * s + 4),
    "undamped": 1 / (s**2 + 1),
    "servo": 1 / s / (s + 1),
    "mass": 1 / s**2,
    "unstable": 1 / (s**2 - 1),
    "two by two": ct.ss([[-1, 2], [-2, -1]], np.eye(2), [[1, 0], [1, 100]], 0),
}


@pytest.mark.parametrize("name", CONTINUOUS)
@pytest.mark.parametrize("kind", ["step_response", "impulse_response"])
def test_continuous_data_choose_their_own_times(name, kind):
    plant, ours, theirs = CONTINUOUS[name], getattr(fd, f"frd_{kind}"), getattr(ct, kind)
    behavior = fd.FreqBehavior.from_frd(ct.frd(plant, OMEGA))
    found, until = ours(behavior), ours(behavior, 3.3)
    assert 0.2 < found.time[-1] / theirs(plant).time[-1] < 2
    assert until.time[-1] == 3.3
    for response in (found, until):
        true = theirs(plant, response.time).outputs
        assert response.outputs.shape == true.shape
        assert relative_error(response.outputs, true) < 1e-8
        assert np.abs(np.diff(true)).max() < 0.3 * np.abs(true).max()  # 25 samples a cycle


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_own_times_follow_the_unit_and_the_dead_time_of_noisy_data(unit):
    data = noisy(ct.frd(np.exp(-2j * OMEGA[:80]) / (1j * OMEGA[:80] + 1), OMEGA[:80] / unit), 0.01)
    behavior = fd.FreqBehavior.from_frd(data)
    step, impulse = fd.frd_step_response(behavior), fd.frd_impulse_response(behavior)
    late = step.time / unit - 2
    assert 5 < late[-1] < 10
    assert relative_error(step.outputs, 1 - np.exp(-np.maximum(late, 0))) < 0.01
    assert relative_error(unit * impulse.outputs, np.where(late > 0, np.exp(-late), 0)) < 0.02


def test_an_ideal_impulse_through_feedthrough_warns_as_in_python_control():
    with pytest.warns(UserWarning, match="direct feedthrough"):
        found = fd.frd_impulse_response(ct.frd((s + 3) / (s + 1), OMEGA))
    assert relative_error(found.outputs, 2 * np.exp(-found.time)) < 1e-9


@pytest.mark.filterwarnings("ignore:the data leave this response uncertain")
def test_a_pole_far_above_the_band_sets_neither_the_times_nor_a_spike():
    plant = 1 / (s + 1) + 0.5 / (s / 3000 + 1)
    with pytest.warns(UserWarning, match="direct feedthrough"):
        found = fd.frd_impulse_response(noisy(ct.frd(plant, OMEGA), 1e-4))
    assert 5 < found.time[-1] < 10
    assert relative_error(found.outputs, np.exp(-found.time)) < 1e-3


def test_a_given_sample_time_keeps_the_impulse_one_sample_long():
    plant = CONTINUOUS["lag"]
    found = fd.frd_impulse_response(ct.frd(plant, OMEGA), 5, dt=0.5)
    assert relative_error(found.outputs, ct.impulse_response(plant.sample(0.5), 5).outputs) < 1e-9


@pytest.mark.parametrize(
    ("timepts", "message"), [(0, "positive"), (-1, "positive"), (np.inf, "finite"), ([0], "dt=")]
)
def test_bad_times_for_continuous_data_are_named(timepts, message):
    with pytest.raises(ValueError, match=message):
        fd.frd_step_response(ct.frd(CONTINUOUS["lag"], OMEGA), timepts)


def responses(data):
    behavior = fd.FreqBehavior.from_frd(data)
    u = np.random.default_rng(0).normal(size=(data.ninputs, 20))
    return [
        fd.frd_step_response(behavior, 19),
        fd.frd_impulse_response(behavior, 19),
        fd.frd_simulate(behavior, None, u),
        fd.frd_simulate(behavior, None, u, method="direct"),
    ]


def bands(plot):
    return [band for ax in plot.figure.axes for band in ax.collections]


@pytest.mark.parametrize("sizes", [(1, 1), (1, 2), (3, 1), (2, 2)])
def test_the_band_is_shaped_like_the_outputs(sizes):
    for response in responses(noisy(paper_frd(random_plant(1, sizes=sizes)), 0.01)):
        assert isinstance(response, ct.TimeResponseData)
        radius = response.confidence_radius()
        for view in (response(squeeze=False), response(squeeze=True), response(transpose=True)):
            assert view.confidence_radius().shape == view.outputs.shape
        assert radius.shape == response.outputs.shape
        assert 0 < radius.max() < 0.1 * np.abs(response.outputs).max()
        np.testing.assert_allclose(response.confidence_radius(0.95), radius * 1.96 / 2.576, 1e-3)
        np.testing.assert_allclose(pickle.loads(pickle.dumps(response)).confidence_radius(), radius)


def test_the_band_covers_the_true_responses():
    plant = random_plant(2, order=4, sizes=(2, 1))
    true, covered = responses(paper_frd(plant)), []
    for seed in range(8):
        found = responses(noisy(paper_frd(plant), 0.01, seed))
        errors = [np.abs(a.outputs - b.outputs) - 1e-12 for a, b in zip(found, true, strict=True)]
        covered.append(
            [np.mean(e <= a.confidence_radius()) for e, a in zip(errors, found, strict=True)]
        )
    assert np.mean(covered, axis=0).min() > 0.9


def test_an_ideal_impulse_has_a_band():
    plant = CONTINUOUS["resonance"]
    found = fd.frd_impulse_response(noisy(ct.frd(plant, OMEGA), 0.01))
    error = np.abs(found.outputs - ct.impulse_response(plant, found.time).outputs)
    assert 1 < np.linalg.norm(found.confidence_radius()) / np.linalg.norm(error) < 20


def test_exact_data_have_no_band():
    for response in responses(paper_frd(TANKS)):
        assert not response.confidence_radius().any()
    assert not bands(response.plot())


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"overlay_signals": True},
        {"overlay_traces": True, "color": "k", "drawstyle": "steps-post"},
        {"plot_inputs": True, "transpose": True},
        {"plot_inputs": "overlay"},
    ],
)
def test_each_output_line_lies_in_its_own_band(keywords):
    data = noisy(paper_frd(random_plant(1, sizes=(2, 2))), 0.01)
    response = fd.frd_step_response(data, 19)(squeeze=False)
    drawn = bands(response.plot(**keywords))
    outputs, radii = (np.reshape(x, (4, -1)) for x in (response.y, response.confidence_radius()))
    assert len(drawn) == 4
    for y, radius in zip(outputs, radii, strict=True):
        top = (y + radius).max()
        (band,) = (b for b in drawn if np.isclose(b.get_paths()[0].vertices[:, 1].max(), top))
        (line,) = (line for line in band.axes.lines if np.array_equal(line.get_ydata(), y))
        assert to_rgb(line.get_color()) == to_rgb(band.get_facecolor()[0])


@pytest.mark.parametrize("confidence", [0, 1, 95, np.nan, "high", [0.9, 0.95]])
def test_a_bad_confidence_is_named(confidence):
    with pytest.raises(ValueError, match="confidence"):
        fd.frd_step_response(paper_frd(TANKS, 8), 5).confidence_radius(confidence)
