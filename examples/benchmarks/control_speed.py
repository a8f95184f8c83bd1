"""Time of a whole FreePC step, as a ratio to stock do-mpc on the true model in the same run."""

import argparse
import os
from pathlib import Path
from time import perf_counter

import control as ct
import numpy as np
import pandas as pd
from peers import HORIZON, PLANT, TUNING, deepctools_step, stock_mpc

import control_fdwfl as fd
from control_fdwfl.plants import measure_batch_reactor

INSIDE = np.array([15.0, -10.0])
OUTSIDE = np.array([20.0, -10.0])  # beyond an output bound, which is then active at every step


def timed_loop(step, steps, noise, plant=PLANT):
    """Return the seconds that each call of ``step(measurement, state)`` took."""
    state, seconds = np.zeros(plant.nstates), []
    for error in np.random.default_rng(0).normal(0, noise, (steps, plant.noutputs)):
        measurement = plant.C @ state + error
        started = perf_counter()
        u = step(measurement, state)
        seconds.append(perf_counter() - started)
        state = plant.A @ state + plant.B @ np.ravel(u)
    return np.array(seconds)


def freepc_step(controller, reference):
    return lambda y, x: controller.step(y, reference)


def beside_do_mpc(behavior, steps):
    paper = {"past": 12, "lambda_g": 0.01, "lambda_sigma": 1e4}
    cases = {
        "default, sensor noise 0.05": ({}, INSIDE, 0.05),
        "the same, bounds active": ({}, OUTSIDE, 0.05),
        "paper's 1-norm form": (paper, INSIDE, 0),
        "the same, sensor noise 0.05": (paper, INSIDE, 0.05),
    }
    rows = {}
    for name, (options, reference, noise) in cases.items():
        controller = fd.FreePC(behavior, HORIZON, **TUNING, **options)
        rows[name] = timed_loop(freepc_step(controller, reference), steps, noise), reference
    plugged = fd.dompc.FreePCController(fd.FreePC(behavior, HORIZON, **TUNING), reference=INSIDE)
    logged = timed_loop(lambda y, x: plugged.make_step(y), 50 * steps + 50, 0.05)
    rows["make_step, with its log"] = logged[:steps], INSIDE
    if deepc := deepctools_step(INSIDE):
        rows["deepctools, 400 exact samples"] = (
            timed_loop(lambda y, x: deepc(y), steps // 5, 0),
            INSIDE,
        )

    stock = {}
    for reference in (INSIDE, OUTSIDE):
        mpc = stock_mpc(reference)
        stock[reference[0]] = timed_loop(lambda y, x, mpc=mpc: mpc.make_step(x), steps, 0)
    rows = {
        "do-mpc": (stock[INSIDE[0]], INSIDE),
        "do-mpc, bounds active": (stock[OUTSIDE[0]], OUTSIDE),
    } | rows
    table = {
        name: {
            "median [ms]": 1e3 * np.median(seconds),
            "slowest [ms]": 1e3 * seconds.max(),
            "median, times faster": np.median(stock[reference[0]]) / np.median(seconds),
            "slowest, times faster": np.median(stock[reference[0]]) / seconds.max(),
        }
        for name, (seconds, reference) in rows.items()
    }
    print(pd.DataFrame(table).T.to_string(float_format="{:.4g}".format))
    print("Both ratios are to do-mpc's median step.")
    growth = np.median(logged[-100:]) / np.median(logged[:100])
    print(f"make_step at step {len(logged) - 50} takes {growth:.2f} times as long as at step 50\n")


def with_longer_records(steps):
    medians = []
    for periods in (10, 100):
        controller = fd.FreePC(measure_batch_reactor(periods, seed=0), HORIZON, **TUNING)
        medians.append(np.median(timed_loop(freepc_step(controller, INSIDE), steps, 0.05)))
    print(f"With ten times the record, a step takes {medians[1] / medians[0]:.2f} times as long\n")


def free_and_bounded(data, plant, horizon, steps):
    """Return the median microseconds of a step inside the bounds, and of one held at them."""
    controller, ones = fd.FreePC(data, horizon, input_bounds=(-1, 1)), np.ones(plant.ninputs)
    times = {}
    for name, size in (("free [µs]", 0.05), ("at bounds [µs]", 2)):
        controller.reset()
        reference = np.ravel(plant(1, squeeze=False).real @ ones * size)
        noise = 1e-3 * np.abs(reference).min()
        times[name] = 1e6 * np.median(
            timed_loop(freepc_step(controller, reference), steps, noise, plant)
        )
    return times


def growth(steps, quick):
    rows = {}
    for channels, horizon in [(2, 10), (2, 50), (2, 200), (1, 50), (4, 50), (8, 50)][
        : 2 if quick else None
    ]:
        rng, order = np.random.default_rng(channels), 2 * channels
        B = np.tile(np.eye(channels), (2, 1)) + 0.1 * rng.normal(size=(order, channels))
        plant = ct.ss(np.diag(np.linspace(0.5, 0.95, order)), B, 0.1 * B.T, 0, 1)
        data = ct.frd(plant, np.linspace(0, 3, 60))
        rows[f"{channels}×{channels}, horizon {horizon}"] = free_and_bounded(
            data, plant, horizon, steps
        )
    return rows


def mirror(folder, steps):
    u, y = (
        np.load(folder / f"{x}_300mV_train.npy").transpose(2, 1, 3, 0).reshape(6, 3, -1)
        for x in "uy"
    )
    behavior = fd.FreqBehavior.from_frd(fd.estimate_frd(u, y, dt=1 / 6400))
    return {
        "mirror 3×3, horizon 20": free_and_bounded(behavior, behavior.to_statespace(), 20, steps)
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--data", type=Path, default=os.environ.get("FDWFL_DATA"))
    args = parser.parse_args()
    steps = 10 if args.quick else 100
    beside_do_mpc(fd.FreqBehavior.from_frd(measure_batch_reactor(10, seed=0)), steps)
    with_longer_records(50 * steps)
    rows = growth(5 * steps, args.quick)
    if args.data and not args.quick:
        rows |= mirror(args.data / "mirror", 5 * steps)
    print(pd.DataFrame(rows).T.to_string(float_format="{:.1f}".format))


if __name__ == "__main__":
    main()
