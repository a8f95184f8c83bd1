"""Measure estimate_frd: coverage of its bands, real records, and growth with record length.

The real records are public: the fine steering mirror (github.com/merijnfloren/fsm-benchmark-data)
in FOLDER/mirror, and the motor bench (github.com/HoriFujimotoLab/FdiTools) in FOLDER/motor-bench.
"""

import argparse
import os
import timeit
from pathlib import Path

import control as ct
import numpy as np
from scipy import signal

import control_fdwfl as fd
from control_fdwfl.plants import measure_batch_reactor


def seconds(inputs, outputs, repeat):
    """Return the best time of several estimates."""
    times = timeit.repeat(lambda: fd.estimate_frd(inputs, outputs, dt=1), number=1, repeat=repeat)
    return min(times)


def coverage(runs):
    print(f"Batch reactor in closed loop, {runs} runs: true values within the 99 % discs")
    for periods in 10, 250:
        shares = []
        for seed in range(runs):
            data = measure_batch_reactor(periods, seed=seed)
            error = np.abs(data.frdata - ct.frd(fd.plants.batch_reactor(), data.omega).frdata)
            radii = data.confidence_radius(0.99), np.sqrt(-np.log(0.01) * data.variance)
            shares.append([100 * np.mean(error <= radius) for radius in radii])
        own, plain = np.mean(shares, axis=0)
        print(f"  {periods:3} periods: {own:.2f} % ({plain:.2f} % from the variance alone)")


def real_records(folder, repeat):
    files = (folder / "mirror" / f"{name}_300mV_train.npy" for name in "uy")
    u, y = (np.load(file).transpose(2, 1, 3, 0).reshape(6, 3, -1) for file in files)
    count = len(fd.estimate_frd(u, y, dt=1 / 6400).omega)
    print(f"Mirror: {count} lines in {seconds(u, y, repeat):.2f} s")
    for name in "ab":
        record = np.load(folder / "motor-bench" / f"multisine_{name}.npz")
        angles = np.array([record["motor_angle"], record["load_angle"]])
        data = fd.estimate_frd(record["current"], angles, dt=1 / 2500)
        # The period is the shortest in which every frequency found completes whole cycles.
        cycles = np.outer(np.arange(1, angles.shape[1]), data.omega * data.dt / (2 * np.pi))
        index = np.argmax(np.abs(cycles - cycles.round()).max(axis=1) < 1e-6)
        lines = cycles[index].round().astype(int)
        print(
            f"Motor bench {name.upper()}: period {index + 1}, {len(lines)} lines from {lines[0]} "
            f"to {lines[-1]} in steps of {np.unique(np.diff(lines)).tolist()}"
        )


def growth(length, repeat):
    print(f"Time for {length} samples and for ten times as many")
    generator = np.random.default_rng(0)
    excitations = {
        "multisine": fd.multisine(1000, periods=length // 100, seed=0),
        "noise": generator.standard_normal(10 * length),
    }
    for name, u in excitations.items():
        y = signal.lfilter([0, 0.1], [1, -1.5, 0.7], u) + 0.01 * generator.standard_normal(len(u))
        short, long = (seconds(u[:size], y[:size], repeat) for size in (length, 10 * length))
        print(f"  {name}: {1e3 * short:.1f} ms and {1e3 * long:.1f} ms, ratio {long / short:.1f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="fewer runs and shorter records")
    parser.add_argument("--data", metavar="FOLDER", default=os.environ.get("FDWFL_DATA"))
    options = parser.parse_args()
    if options.data and not Path(options.data).is_dir():
        parser.error(f"{options.data} is not a folder")
    runs, length, repeat = (10, 4000, 1) if options.quick else (200, 20000, 3)
    coverage(runs)
    if options.data:
        real_records(Path(options.data), repeat)
    else:
        print("Real records skipped: pass --data or set FDWFL_DATA")
    growth(length, repeat)


if __name__ == "__main__":
    main()
