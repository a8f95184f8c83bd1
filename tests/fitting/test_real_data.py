"""Public measurements, with all defaults."""

import control as ct
import numpy as np
import pytest
from truth import relative_error

import control_fdwfl as fd
from control_fdwfl.__main__ import _main


def test_mirror_is_predicted_and_held_still(measured_data):
    def load(signal, part):
        array = np.load(measured_data / "mirror" / f"{signal}_300mV_{part}.npy")
        return array.transpose(2, 1, 3, 0).reshape(array.shape[2], 3, -1)

    train, test = ([load(signal, part) for signal in "uy"] for part in ("train", "test"))
    behavior = fd.FreqBehavior.from_frd(fd.estimate_frd(*train, dt=1 / 6400))
    errors = []
    for u, y in zip(*(x[..., :8192] for x in test), strict=True):
        predicted = fd.frd_simulate(behavior, None, np.hstack([u[:, -1000:], u])).outputs
        errors.append((predicted[:, 1100:] - y[:, 100:]).std(axis=1) / y.std(axis=1))
    assert np.mean(errors) < 0.045  # the processor's rounding moves it between 3.6 and 4.1 %

    stand_in = fd.FreqBehavior.from_frd(fd.estimate_frd(*test, dt=1 / 6400)).to_statespace()
    for predictor in (behavior.to_statespace(), stand_in):
        # From the last line to Nyquist, where nothing was measured.
        gains = np.abs(predictor(np.exp(1j * np.linspace(2.94, np.pi, 200)))).max(axis=(0, 1))
        assert gains.max() < 5 * gains[0]
    run = fd.FreePC(behavior, 20, offset_free=True).simulate(stand_in, 0.2, [1e-6, 0, 0])
    np.testing.assert_allclose(run.outputs[:, -50:].T, [[1e-6, 0, 0]] * 50, atol=1e-8)


def test_motor_bench_record_a_predicts_record_b(measured_data):
    a, b = (np.load(measured_data / "motor-bench" / f"multisine_{x}.npz") for x in "ab")
    data = fd.estimate_frd(
        a["current"], np.array([a["motor_angle"], a["load_angle"]]), dt=4e-4, discard=1
    )
    lines = np.arange(13, 250, 4)
    U, *Y = (np.fft.rfft(b[k][2500:])[19 * lines] for k in ("current", "motor_angle", "load_angle"))
    predicted = fd.frd_evaluate(data, np.exp(2j * np.pi * lines / 2500))[:, 0] * U
    assert (np.linalg.norm(predicted - Y, axis=1) < 0.1 * np.linalg.norm(Y, axis=1)).all()


@pytest.mark.parametrize(
    ("angle", "tuned_on", "judged_on", "horizon"),
    [("motor_angle", "b", "a", 60), ("motor_angle", "b", "a", 150), ("load_angle", "a", "b", 30)],
    ids=["antiresonance", "antiresonance, long horizon", "spurious mode between lines"],
)
def test_a_motor_bench_loop_holds_on_the_other_record(
    measured_data, angle, tuned_on, judged_on, horizon
):
    def measured(name):
        record = np.load(measured_data / "motor-bench" / f"multisine_{name}.npz")
        return fd.estimate_frd(record["current"], record[angle], dt=4e-4)

    controller = fd.FreePC(measured(tuned_on), horizon, offset_free=True)
    assert fd.frd_margins(measured(judged_on), controller).peak_sensitivity <= 2.5


@pytest.mark.filterwarnings("default::control_fdwfl.DataQualityWarning")
def test_an_oscilloscopes_export_is_diagnosed(measured_data, tmp_path, capsys):
    export = measured_data / "analyser-files" / "oscilloscope_bode.csv"
    assert _main([str(export), "--output", str(tmp_path / "fit.png")]) == 0
    assert "143 frequencies" in capsys.readouterr().out


def test_real_sweeps_of_passive_systems_are_not_unstable(measured_data):
    folder = measured_data / "sweeps"
    hammer = np.load(folder / "hammer_test.npz")
    sweeps = [
        fd.read_frd(folder / "noise_floor.csv"),
        fd.read_frd(folder / "nine_decades.txt", frequency_unit="Hz"),
        fd.read_frd(folder / "cell_impedance.txt", columns="frequency Hz,real,imaginary,-,-"),
        ct.frd(hammer["response"], 2 * np.pi * hammer["hertz"]),
    ]
    reports = [fd.FreqBehavior.from_frd(data).diagnose() for data in sweeps]
    assert all(report.stability != "unstable" for report in reports)
    assert all(report.held_out_error < 0.15 for report in reports[:3])


def test_a_real_sweep_with_its_phase_reversed_is_named(measured_data):
    columns = "frequency Hz,magnitude dB,phase deg"
    data = fd.read_frd(measured_data / "sweeps" / "flipped_phase.csv", columns=columns)
    assert "sign of the phase" in fd.FreqBehavior.from_frd(data).diagnose().warnings[0]


def test_a_passive_drive_is_not_unstable(measured_data):
    record = np.load(measured_data / "motor-bench" / "multisine_b.npz")
    angles = np.array([record["motor_angle"], record["load_angle"]])
    data = fd.estimate_frd(record["current"], angles, dt=4e-4)
    assert fd.FreqBehavior.from_frd(data).diagnose().stability != "unstable"


def test_a_robot_arm_is_predicted_beyond_its_record(measured_data):
    u, y = (x - x.mean() for x in np.loadtxt(measured_data / "records" / "robot_arm.dat").T)
    behavior = fd.FreqBehavior.from_records(u[:700], y[:700], dt=1)
    predicted = fd.frd_simulate(behavior, None, np.tile(u, 4)).outputs
    assert relative_error(predicted[-324:], y[700:]) < 0.058


@pytest.mark.filterwarnings("ignore::control_fdwfl.DataQualityWarning")
def test_a_mildly_nonlinear_circuit_gets_a_low_order(measured_data):
    record = np.load(measured_data / "records" / "silverbox.npz")
    u, y = (record[name] - record[name].mean() for name in ("input", "output"))
    behavior = fd.FreqBehavior.from_records(u[40650:70650], y[40650:70650], dt=1)
    assert behavior.to_statespace().nstates <= 6
    assert relative_error(fd.frd_simulate(behavior, None, u[:40500]).outputs, y[:40500]) < 0.28
