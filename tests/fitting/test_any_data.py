"""Data as people measure them: any grid, any scale, noise, and continuous time."""

import control as ct
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from truth import noisy, paper_frd, random_plant, relative_error

import control_fdwfl as fd

s = ct.tf("s")
TANKS = fd.plants.four_tanks()
GRIDS = {
    "linear": np.linspace(0, np.pi, 201)[1:],
    "log": np.pi * np.logspace(-3, 0, 200),
    "half band": np.linspace(0, np.pi / 2, 201)[1:],
    "gapped": np.r_[np.linspace(0.005, 0.3, 100), np.linspace(1, 2.5, 100)],
}
PLANTS = {
    "integrator": ct.sample_system(1 / (s * (5 * s + 1)), 1),
    "light damping": ct.sample_system(1 / (25 * s**2 + 0.05 * s + 1), 1),
    "zero outside": ct.tf([1, -1.3], [1, -1.2, 0.5], 1),
    "feedthrough": ct.tf([2, -1], [1, -0.9], 1),
    "dead time": ct.tf(0.1, [1, -0.9] + [0] * 30, 1),
    "static": ct.tf(3, 1, 1),
    "unstable": ct.ss(*ct.ssdata(fd.plants.batch_reactor()), 1),
    "four tanks": TANKS,
}


def step_error(data, plant, steps=300):
    times = plant.dt * np.arange(20 if np.abs(plant.poles()).max(initial=0) > 1.001 else steps)
    return relative_error(
        fd.frd_step_response(data, times).outputs, ct.step_response(plant, times).outputs
    )


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("name", PLANTS)
def test_any_plant_on_any_grid(name, grid):
    data = ct.frd(PLANTS[name], GRIDS[grid])
    assert step_error(data, PLANTS[name]) < 1e-8
    assert step_error(noisy(data, 0.01), PLANTS[name]) < 0.03


@given(st.integers(0, 10**6), st.sampled_from([0, 0.01]))
def test_units_do_not_matter(seed, level):
    plant, rng = random_plant(seed), np.random.default_rng(seed)
    outputs, inputs = (10 ** rng.uniform(-6, 6, n) for n in (plant.noutputs, plant.ninputs))
    data, units = noisy(ct.frd(plant, GRIDS["log"]), level), np.outer(outputs, inputs)[..., None]
    found = fd.frd_step_response(ct.frd(data.frdata * units, data.omega, dt=1), 50)
    true = ct.step_response(plant, 50, squeeze=False).outputs
    assert relative_error(found(squeeze=False).outputs / units, true) < 1e-9 + level


@pytest.mark.parametrize("cross_talk", [0, 1e-17])
def test_entries_that_are_zero(cross_talk):
    plant = ct.append(ct.ss(PLANTS["zero outside"]), ct.ss(PLANTS["feedthrough"]))
    data = noisy(ct.frd(plant, GRIDS["log"]), 0.01)
    data.frdata += cross_talk * np.random.default_rng(0).normal(size=data.frdata.shape)
    assert step_error(data, plant) < 0.01


def test_unsorted_repeated_and_negative_frequencies_leave_the_callers_data_alone():
    omega = np.random.default_rng(0).permutation(np.r_[GRIDS["log"], -GRIDS["log"][::3]])
    data = ct.frd(TANKS(np.exp(1j * omega)), omega, dt=1)
    before = data.frdata.copy()
    assert step_error(data, TANKS) < 1e-10
    assert (data.frdata == before).all() and (data.omega == omega).all()


@pytest.mark.parametrize("value", [np.inf, np.nan, 1e16])
def test_a_pole_on_the_grid_is_dropped_with_a_warning(value):
    data = ct.frd(PLANTS["integrator"], GRIDS["linear"])
    data = ct.frd(np.r_[value, data.frdata[0, 0]], np.r_[0, data.omega], dt=1)
    with pytest.warns(fd.DataQualityWarning, match="dropped 1 of 201"):
        assert step_error(data, PLANTS["integrator"]) < 1e-9


@pytest.mark.parametrize("how", ["variance", "weights", "zero weights"])
def test_spoilt_frequencies_count_as_little_as_stated(how):
    clean = ct.frd(TANKS, GRIDS["log"])
    level = np.where(np.arange(200) % 3 == 0, 1.0, 1e-3)
    data = noisy(clean, level)
    if how == "variance":
        data = fd.FrdData(data, variance=np.abs(level * clean.frdata) ** 2)
    weights = {"variance": None, "weights": 1 / level, "zero weights": level < 1}[how]
    assert step_error(fd.FreqBehavior.from_frd(data, weights=weights), TANKS) < 1e-3


@pytest.mark.parametrize("method", ["zoh", "tustin"])
@pytest.mark.parametrize(
    "plant", [1 / s**2, (s + 3) / (s - 0.5), 1 / (s + 1) + 1600 / (s**2 + 0.8 * s + 1600)]
)
def test_continuous_data_match_sample_system(plant, method):
    behavior = fd.FreqBehavior.from_frd(
        ct.frd(plant, np.logspace(-2, 2.5, 200)), dt=0.1, method=method
    )
    assert step_error(behavior, ct.sample_system(plant, 0.1, method)) < 1e-8


@pytest.mark.parametrize("level", [0, 0.01])
def test_each_entry_has_its_own_fractional_dead_time(level):
    gain, lag, delay = np.array([[[13, -19], [7, -19]], [[17, 21], [11, 14]], [[1, 3], [7, 3]]])[
        ..., None
    ]
    omega, times = np.logspace(-3, 1, 200), 0.4 * np.arange(300)
    data = noisy(ct.frd(gain * np.exp(-1j * omega * delay) / (1j * omega * lag + 1), omega), level)
    true = gain * (1 - np.exp(-np.maximum(times - delay, 0) / lag))
    assert relative_error(fd.frd_step_response(data, times).outputs, true) < 1e-8 + level / 2


def test_a_lost_sample_time_is_explained():
    data = 2 * paper_frd(TANKS)
    with pytest.raises(ValueError, match=r"Pass dt=.*rebuild"):
        fd.frd_simulate(data, None, np.ones((2, 5)))
    with pytest.warns(fd.DataQualityWarning, match="sampled already"):
        fd.FreqBehavior.from_frd(data, dt=1)
    with pytest.raises(ValueError, match=r"Nyquist.*Hz"):
        fd.frd_step_response(ct.frd(data.frdata, 2 * np.pi * data.omega, dt=1))


@pytest.mark.parametrize("seed", range(8))
def test_heavy_noise_does_not_change_stability(seed):
    for radius, stability in ((0.97, "stable"), (1.05, "unstable")):
        data = noisy(ct.frd(random_plant(seed, radius=radius), GRIDS["linear"]), 0.05, seed)
        assert fd.FreqBehavior.from_frd(data).diagnose().stability == stability


def test_what_the_user_knows_of_stability_is_kept_and_questioned():
    with pytest.warns(fd.DataQualityWarning, match="poor fit|too few"):
        forced = fd.FreqBehavior.from_frd(
            paper_frd(PLANTS["unstable"]), stable=True
        ).to_statespace()
    assert np.abs(forced.poles()).max() < 1 + 1e-6
    with pytest.warns(fd.DataQualityWarning, match="no unstable mode"):
        fd.frd_step_response(fd.FreqBehavior.from_frd(paper_frd(TANKS), stable=False))


@pytest.mark.filterwarnings("ignore::control_fdwfl.DataQualityWarning")
@pytest.mark.parametrize(
    ("message", "call"),
    [
        ("poor fit", lambda: fd.frd_step_response(noisy(paper_frd(TANKS), 0.5))),
        (
            "too few",
            lambda: fd.frd_step_response(noisy(paper_frd(PLANTS["zero outside"], 6), 0.01)),
        ),
        (
            "outside the measured band",
            lambda: fd.frd_simulate(
                noisy(ct.frd(TANKS, GRIDS["log"] / 10), 0.01), None, [np.sin(np.arange(99) * 2)] * 2
            ),
        ),
        (
            "outside the measured band",
            lambda: fd.frd_step_response(noisy(ct.frd(TANKS, np.linspace(0.5, 3, 200)), 0.01), 300),
        ),
        (
            "ill-conditioned",
            lambda: fd.frd_simulate(
                ct.frd(TANKS, GRIDS["log"]), None, np.ones((2, 150)), method="direct"
            ),
        ),
    ],
)
def test_doubtful_answers_warn(message, call):
    with pytest.warns(fd.DataQualityWarning, match=message):
        call()


def test_sizes_beyond_the_limits_are_refused():
    with pytest.raises(ValueError, match="limit of 16"):
        fd.FreqBehavior.from_frd(ct.frd(np.ones((17, 1, 3)), [1, 2, 3]))
    with pytest.raises(ValueError, match="limit"):
        fd.FreqBehavior.from_frd(paper_frd(TANKS)).data_matrix(10**7)


RESONANT = 1 / (s**2 + 0.4 * s + 1) / (s + 1)


@pytest.mark.parametrize(
    ("dt", "length", "sensor"), [(0.1, 10, 0), (0.01, 2000, 0.01), (1e-3, 3000, 0)]
)
@pytest.mark.parametrize("level", [0, 0.01])
def test_a_past_trajectory_of_a_plant_sampled_fast(dt, length, sensor, level):
    rng, plant = np.random.default_rng(0), ct.sample_system(ct.ss(RESONANT), dt)
    u = np.sin(0.7 * dt * np.arange(length + 100))
    y = np.array(ct.forced_response(plant, None, u, [1, -1, 1]).outputs)
    past = {
        "past_inputs": u[:length],
        "past_outputs": y[:length] + rng.normal(0, sensor * y.std(), length),
    }
    found = fd.frd_simulate(
        noisy(ct.frd(RESONANT, np.logspace(-2, 2, 200)), level), None, u[length:], dt=dt, **past
    )
    assert relative_error(found.outputs, y[length:]) < 1e-7 + 3 * max(level, sensor)


@pytest.mark.parametrize("level", [0, 0.01])
def test_output_feedback_for_a_plant_sampled_very_fast(level):
    controller = fd.frd_output_lqr(
        noisy(ct.frd(RESONANT, np.logspace(-2, 2, 200)), level), 1, 1, dt=1e-4
    )
    assert (
        np.abs(ct.feedback(ct.sample_system(ct.ss(RESONANT), 1e-4), controller).poles()).max() < 1
    )


def test_a_loop_that_reaches_beyond_the_band_warns():
    with pytest.warns(fd.DataQualityWarning, match="outside the measured band"):
        fd.frd_output_lqr(
            noisy(ct.frd(1 / (s + 1), np.logspace(-2, 0, 150)), 0.01), 1, 1e-3, dt=0.02
        )


@pytest.mark.parametrize("count", [100, 200, 300])
def test_a_dead_time_is_never_cancelled_by_unstable_poles(count):
    plant, omega = 25 / (s**2 + 0.5 * s + 25) / (s + 1), np.logspace(-1, 1.7, count)
    found = fd.frd_step_response(
        ct.frd(plant(1j * omega) * np.exp(-0.5j * omega), omega), 15, dt=0.05
    )
    assert (
        relative_error(found.outputs[10:], ct.step_response(plant, found.time[:-10]).outputs) < 1e-3
    )


def test_data_of_no_causal_continuous_plant_are_questioned():
    sampled = ct.frd(ct.tf(1, [1, -0.5], 1), np.linspace(0.01, 2, 100))
    with pytest.warns(fd.DataQualityWarning, match="sampled already"):
        fd.FreqBehavior.from_frd(2 * sampled, dt=1)
    magnitudes = ct.frd(np.abs(sampled.frdata), sampled.omega, dt=1)
    assert any(
        "no phase" in text for text in fd.FreqBehavior.from_frd(magnitudes).diagnose().warnings
    )


@pytest.mark.parametrize("seed", range(4))
def test_coloured_noise_on_a_record_is_not_traced(seed):
    plant, (u, e) = ct.tf(1, [1, -0.9], 1), np.random.default_rng(seed).normal(size=(2, 3000))
    behavior = fd.FreqBehavior.from_records(
        u, ct.forced_response(plant, None, u + 0.05 * e).outputs, dt=1
    )
    assert behavior.diagnose().order <= 3
    assert step_error(behavior, plant) < 0.02


@pytest.mark.parametrize("seed", range(6))
def test_a_few_random_phases_are_no_dead_time(seed):
    junk = np.random.default_rng(seed).normal(size=(2, 2, 20, 2)) @ [1, 1j]
    report = fd.FreqBehavior.from_frd(ct.frd(junk, np.geomspace(0.01, 20, 20)), dt=0.1).diagnose()
    assert report.order < 30 and "poor fit" in report.warnings[0]


def test_a_past_with_a_dead_time_of_whole_samples():
    omega, u = np.logspace(-2, 1.5, 150), np.random.default_rng(0).normal(size=60)
    data = ct.frd(np.exp(-0.5j * omega) / (1j * omega + 1), omega)
    y = np.array(
        ct.forced_response(ct.sample_system(1 / (s + 1), 0.1), None, np.r_[[0] * 5, u[:-5]]).outputs
    )
    for level in (0, 0.01):
        found = fd.frd_simulate(
            noisy(data, level), None, u[30:], dt=0.1, past_inputs=u[:30], past_outputs=y[:30]
        )
        assert relative_error(found.outputs, y[30:]) < 1e-8 + level


@pytest.mark.parametrize("count", [60, 100])
def test_an_improper_response_warns(count):
    data = ct.frd((s + 1) * (s + 2) / (s + 3), np.logspace(-1, 2, count))
    assert any("improper" in text for text in fd.FreqBehavior.from_frd(data).diagnose().warnings)


def test_entries_that_are_zero_seldom_earn_states():
    levels = ct.ss(TANKS.A, TANKS.B, np.eye(4), 0, TANKS.dt)
    clean = ct.frd(levels, np.logspace(-3, 0.4, 200))
    orders = []
    for seed in range(10):
        real, imaginary = np.random.default_rng(seed).normal(size=(2, *clean.frdata.shape))
        data = ct.frd(clean.frdata * (1 + 0.007 * (real + 1j * imaginary)), clean.omega, dt=1)
        orders.append(fd.FreqBehavior.from_frd(data).diagnose().order)
    assert orders.count(4) >= 9  # the processor's rounding can tip one
