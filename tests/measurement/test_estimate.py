"""estimate_frd against known plants and public measurements."""

import control as ct
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

import control_fdwfl as fd
from control_fdwfl.measurement._estimation._estimate import estimate_frd
from control_fdwfl.measurement._multisine import multisine
from control_fdwfl.plants._experiment import measure_batch_reactor, record_batch_reactor

PLANT = ct.tf([0.1, 0.05], [1, -1.5, 0.7], 1)
RINGING = ct.tf([0.01], [1, -2 * 0.999 * np.cos(0.32), 0.999**2], 1)
MIMO = ct.ss([[0.5, 0.3], [-0.3, 0.6]], [[1, 0.5], [0, 1]], [[1, 0], [1, -2], [0, 1]], 0, dt=1)


def respond(plant, u):
    if isinstance(plant, ct.StateSpace):
        return ct.forced_response(plant, U=u).y
    return signal.dlsim((plant.num[0][0], plant.den[0][0], 1), u)[1][:, 0]


def noise(shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def error(data, plant):
    return np.abs(data.frdata - ct.frd(plant, data.omega).frdata)


def coverage(data, plant):
    return (error(data, plant) <= data.confidence_radius(0.99)).mean()


def lines_of(data, period):
    return (data.omega * data.dt * period / (2 * np.pi)).round(6).tolist()


@given(st.sets(st.integers(2, 30), max_size=12), st.integers(60, 99), st.integers(0, 59))
def test_exact_despite_transient_offsets_and_part_period(lines, period, cut):
    lines = [1, *sorted(lines)]
    u = multisine(period, lines, periods=8, seed=cut)[cut:]
    data = estimate_frd(u + 2, respond(PLANT, u) - 30, dt=1)
    assert lines_of(data, period) == lines
    assert error(data, PLANT).max() < 1e-9


@given(st.integers(-9, 9), st.integers(-9, 9), st.booleans())
def test_units_change_nothing(first, second, periodic):
    u = multisine(30, inputs=2, periods=5, seed=0) if periodic else noise((1, 2, 150))
    y = np.array([respond(MIMO, x) for x in u]) + 0.01 * noise((len(u), 3, 150), 1)
    into, out = np.array([[1], [10.0**first]]), np.array([[10.0**second], [1], [1e3]])
    plain, scaled = estimate_frd(u, y, dt=1), estimate_frd(into * u, out * y, dt=1)
    gains = (out / into.T)[..., None]
    np.testing.assert_allclose(scaled.frdata, gains * plain.frdata, rtol=1e-6)
    np.testing.assert_allclose(scaled.variance, gains**2 * plain.variance, rtol=1e-6)


@pytest.mark.parametrize("lines", [None, [1, 3, 9]])
def test_single_period_is_exact_and_has_no_variance(lines):
    u = multisine(200, lines, periods=3, seed=0)
    data = estimate_frd(u[400:], respond(PLANT, u)[400:], dt=1)
    assert data.variance is None
    assert error(data, PLANT).max() < 1e-10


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


def test_case_study_obeys_the_papers_controller():
    d, u, y = record_batch_reactor(2, seed=0)
    command = d[0] - u[0]
    left = command[:, 1:] - 0.995 * command[:, :-1]
    right = [
        1.09 * (y[0, 1, 1:] - 0.9 * y[0, 1, :-1]),
        -2.717 * (y[0, 0, 1:] - 0.84 * y[0, 0, :-1]),
    ]
    np.testing.assert_allclose(left, right, atol=1e-8)


def test_a_hum_line_keeps_its_own_variance():
    u = multisine(100, periods=12, seed=0)
    hum = np.repeat(noise(12, 1), 100) * np.cos(2 * np.pi * 0.2 * np.arange(1200))
    data = estimate_frd(u, respond(PLANT, u) + 0.01 * noise(1200) + 0.1 * hum, dt=1, discard=2)
    assert np.flatnonzero(data.variance[0, 0] > 1e-5).tolist() == [19]


def test_experiments_of_different_length_with_names():
    u = multisine(200, inputs=2, periods=12, seed=0)
    u = [u[0], u[1][:, :930]]
    y = [respond(MIMO, x) + 0.3 * noise((3, x.shape[1]), k) for k, x in enumerate(u)]
    kept = u[0].copy()
    data = estimate_frd(u, y, dt=1, input_labels=["a", "b"], output_labels=["p", "q", "r"])
    np.testing.assert_array_equal(u[0], kept)
    assert (data.input_labels, data.output_labels) == (["a", "b"], ["p", "q", "r"])
    assert 0.7 < np.mean(error(data, MIMO) ** 2 / data.variance) < 1.3


def test_spare_experiments_reveal_distortion():
    u = [multisine(400, periods=3, amplitude=0.1, seed=seed) for seed in range(6)]
    data = estimate_frd(u, [respond(PLANT, x + 0.2 * x**2) for x in u], dt=1, discard=1)
    assert 0.7 < np.mean(error(data, PLANT) ** 2 / data.variance) < 1.4


@pytest.mark.parametrize("periods", [1, 2, 3, 10])
def test_a_transient_that_outlasts_the_record_warns(periods):
    u = multisine(100, range(1, 20), periods=periods, seed=0)
    with pytest.warns(fd.DataQualityWarning, match="do not settle"):
        estimate_frd(u, respond(RINGING, u) + 1e-3 * noise(len(u)), dt=1, period=100)


def test_local_method_removes_it():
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


def test_unrelated_records_warn():
    with pytest.warns(fd.DataQualityWarning, match="belong together"):
        estimate_frd(noise(1000), noise(1000, 1), dt=1)


U = multisine(40, inputs=2, periods=4, seed=0)
X = noise(400)


@pytest.mark.parametrize(
    ("inputs", "outputs", "options", "message"),
    [
        (U[0], U[0], {}, "do not span the inputs"),
        (U[[0, 0]] + 0.01 * noise(U.shape), U, {}, "do not span the inputs"),
        (np.array([X, 2 * X]), X, {}, "do not span the inputs"),
        (np.array([X, 0 * X]), X, {}, "input 1 never changes"),
        (U, U, {"reference": U[:, :1]}, "cannot span"),
        (U, [U[0], U[1, :, 1:]], {}, "unequal length in experiment 1"),
        (U, U[0], {}, "2 experiment"),
        (X, np.r_[X[1:], np.nan], {}, "outputs must be finite"),
        (U[0].T, U[0].T, {}, "transpose"),
        (U, U, {"discard": 4}, "no whole period"),
        (U, U, {"dc": True}, "means"),
        (U, U, {"input_labels": "a"}, "2 distinct"),
        (X, X, {"discard": 1}, "no period"),
        (X, X, {"period": 40}, "stands clear"),
        (X[:10], X[:10], {}, "too short"),
    ],
)
def test_errors(inputs, outputs, options, message):
    with pytest.raises(fd.FdwflError, match=message):
        estimate_frd(inputs, outputs, dt=1, **options)


@pytest.mark.parametrize(("name", "lines"), [("a", range(11, 251)), ("b", range(13, 250, 4))])
def test_motor_bench_period_and_lines(measured_data, name, lines):
    record = np.load(measured_data / "motor-bench" / f"multisine_{name}.npz")
    angles = np.array([record["motor_angle"], record["load_angle"]])
    for reference in None, record["reference"]:
        data = estimate_frd(record["current"], angles, dt=1 / 2500, reference=reference)
        assert lines_of(data, 2500) == list(lines)


def test_mirror_variance_explains_the_gap_to_other_realisations(measured_data):
    def estimate(part):
        files = (measured_data / "mirror" / f"{name}_300mV_{part}.npy" for name in "uy")
        u, y = (np.load(file).transpose(2, 1, 3, 0).reshape(-1, 3, 16384) for file in files)
        return estimate_frd(u, y, dt=1 / 6400)

    train, test = estimate("train"), estimate("test")
    assert lines_of(train, 8192) == list(range(1, 3840))
    # Three realisations have twice the variance of six, and the median of the ratio is ln 2.
    ratio = np.abs(train.frdata - test.frdata) ** 2 / (3 * train.variance)
    assert 0.4 < np.median(ratio) < 1.2
