"""estimate_frd on public measurements."""

import control as ct
import numpy as np
import pytest
from rigs import (
    lines_of,
)
from truth import relative_error

import control_fdwfl as fd
from control_fdwfl import estimate_frd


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


def test_part_of_the_arms_sweep_predicts_the_rest(measured_data):
    u, y = (x - x.mean() for x in np.loadtxt(measured_data / "records" / "robot_arm.dat").T)
    arm = fd.FreqBehavior.from_frd(estimate_frd(u[:700], y[:700], dt=1)).to_statespace()
    assert relative_error(ct.forced_response(arm, U=np.tile(u, 4)).outputs[-324:], y[700:]) < 0.06
