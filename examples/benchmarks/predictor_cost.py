"""Time and memory of the predictor as the data and the horizon grow, and the motor bench."""

import argparse
import os
import tracemalloc
from pathlib import Path
from time import perf_counter

import control as ct
import numpy as np

import control_fdwfl as fd


def expense(call, repeats):
    """Return the least seconds and the peak bytes of a call."""
    seconds = []
    for _ in range(repeats):
        started = perf_counter()
        call()
        seconds.append(perf_counter() - started)
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([min(seconds), peak])


def measured(plant, count, level=0.01):
    clean = ct.frd(plant, np.pi / plant.dt * np.logspace(-3, 0, count))
    noise = np.random.default_rng(0).normal(size=(*clean.frdata.shape, 2)) @ [1, 1j] / np.sqrt(2)
    return ct.frd(clean.frdata * (1 + level * noise), clean.omega, dt=plant.dt)


def flexible_plant():
    """Six lightly damped modes, 2×2."""
    rng, s = np.random.default_rng(0), ct.tf("s")
    modes = (ct.ss(w**2 / (s**2 + 0.04 * w * s + w**2)) for w in np.geomspace(0.05, 1.5, 6))
    return ct.sample_system(
        sum(rng.normal(size=(2, 1)) * x * rng.normal(size=(1, 2)) for x in modes), 1
    )


def motor_bench(folder):
    """Return the error of each angle of record B on its lines, predicted from record A."""
    a, b = (np.load(folder / f"multisine_{name}.npz") for name in "ab")
    options = {"dt": 1 / 2500, "discard": 1}
    angles = [np.array([x["motor_angle"], x["load_angle"]]) for x in (a, b)]
    behavior = fd.FreqBehavior.from_frd(fd.estimate_frd(a["current"], angles[0], **options))
    lines = np.rint(fd.estimate_frd(b["current"], angles[1], **options).omega / (2 * np.pi)).astype(
        int
    )
    U, Y = (np.fft.rfft(x[..., 2500:])[..., 19 * lines] for x in (b["current"], angles[1]))
    predicted = fd.frd_evaluate(behavior, np.exp(2j * np.pi * lines / 2500))[:, 0] * U
    return np.linalg.norm(predicted - Y, axis=1) / np.linalg.norm(Y, axis=1)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--data", type=Path, default=os.environ.get("FDWFL_DATA"))
    args = parser.parse_args()
    repeats, tanks = 1 if args.quick else 5, fd.plants.four_tanks()

    def build(plant, count, level=0.01):
        data = measured(plant, count, level)
        return expense(lambda: fd.FreqBehavior.from_frd(data), repeats)

    plants = {
        "four tanks": tanks,
        "reactor": fd.plants.batch_reactor(),
        "order 12": flexible_plant(),
    }
    for name, plant in plants.items():
        exact, noisy = (build(plant, 200, level)[0] for level in (0, 0.01))
        print(f"Predictor, 2×2, 200 points, {name}: {exact:.2f} s exact, {noisy:.2f} s with noise")

    behavior = fd.FreqBehavior.from_frd(measured(tanks, 200))

    def simulate(steps):
        inputs = np.random.default_rng(0).normal(size=(2, steps))
        return expense(lambda: fd.frd_simulate(behavior, None, inputs), repeats)

    for name, call, sizes in (
        ("frequencies", lambda count: build(tanks, count), (200, 2000, 20_000)),
        ("steps", simulate, (3000, 30_000, 300_000)),
    ):
        for size in sizes[: 1 if args.quick else 2]:
            time, memory = call(10 * size) / call(size)
            print(f"Ten times {size} {name}: {time:.1f} times the time, {memory:.1f} the memory")
    if args.data:
        errors = motor_bench(args.data / "motor-bench")
        print("Motor bench, B predicted from A: {:.1%} and {:.1%}".format(*errors))


if __name__ == "__main__":
    main()
