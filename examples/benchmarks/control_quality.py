"""Closed-loop cost under noise, steady error under a load, lost samples, and a long, harsh run."""

import argparse
import collections
import gc
import tracemalloc
import warnings

import control as ct
import numpy as np
from joblib import Parallel, delayed
from loop_cases import draw_case
from peers import HORIZON, PLANT, TUNING, steady_input

import control_fdwfl as fd

REFERENCE = np.array([15.0, -10.0])
PAPER = {"past": 12, "lambda_g": 0.01, "lambda_sigma": 1e4}


def cost(data, input_reference=None, noise=0, **form):
    controller = fd.FreePC(data, HORIZON, **TUNING, **form)
    run = controller.simulate(PLANT, 9.9, REFERENCE, input_reference, noise=noise)
    effort = np.sum((run.inputs.T - steady_input(REFERENCE)) ** 2)
    return np.sum((run.outputs.T - REFERENCE) ** 2) + 0.01 * effort


def costs_on_noisy_frf(seed):
    behavior = fd.FreqBehavior.from_frd(fd.plants.measure_batch_reactor(10, seed=seed))
    return cost(behavior, steady_input(REFERENCE)), cost(behavior)


def costs_under_sensor_noise(seed):
    behavior = fd.FreqBehavior.from_frd(fd.plants.measure_batch_reactor(10, seed=seed))
    noise = np.random.default_rng(seed).normal(0, 0.1, (2, 100))
    return [cost(behavior, steady_input(REFERENCE), noise, **form) for form in ({}, PAPER)]


def steady_error(seed):
    plant, rng = fd.plants.four_tanks(), np.random.default_rng(seed)
    clean = ct.frd(plant, np.pi * np.logspace(-3, 0, 200))
    noise = 0.02 * rng.normal(size=(*clean.frdata.shape, 2)) @ [1, 1j] / np.sqrt(2)
    controller = fd.FreePC(
        ct.frd(clean.frdata * (1 + noise), clean.omega, dt=1), 50, offset_free=True
    )
    return np.abs(
        controller.simulate(plant, 1000, [1, 1], load=[0.3, -0.2]).outputs[:, -1] - 1
    ).max()


def lost_samples(index):
    """Return the summed error with a fifth of the samples lost, over that with none lost.

    The reference and the load each step twice, and the sensors are noisy.
    """
    case, rng, steps = draw_case(0, index), np.random.default_rng(index), 1200
    plant = case.plant
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        controller = fd.FreePC(case.data, case.horizon, offset_free=True, dt=1)
    gain = np.linalg.norm(plant(np.exp(1j * np.pi / case.horizon), squeeze=False), 2)
    references = np.repeat(rng.normal(size=(2, plant.noutputs)), steps // 2, axis=0)
    loads = np.repeat(rng.normal(size=(2, plant.ninputs)) / gain, steps // 2, axis=0)
    noise, errors = rng.normal(0, 1e-3, references.shape), []
    for lost in (rng.random(references.shape) < share for share in (0, 0.2)):
        controller.reset()
        state, error = np.zeros(plant.nstates), 0
        for k, load in enumerate(np.roll(loads, steps // 4, axis=0)):
            output = plant.C @ state
            u = controller.step(np.ma.array(output + noise[k], mask=lost[k]), references[k])
            state = plant.A @ state + plant.B @ (u + load)
            error += np.abs(output - references[k]).sum()
        errors.append(error)
    return errors[1] / errors[0]


def endurance(steps):
    """Jump the set point every 100 steps; in each fifth stretch, demand an impossible output."""
    controller = fd.FreePC(fd.plants.measure_batch_reactor(10, seed=0), HORIZON, **TUNING)
    rng, state, statuses = np.random.default_rng(0), np.zeros(4), collections.Counter()
    outside, largest, memory = 0, 0.0, []
    tracemalloc.start()
    for k in range(steps):
        if k % 100 == 0:
            reference = PLANT.dcgain() @ rng.uniform(-4, 4, 2)
            # Narrower than the sensor noise, and far from where the outputs are.
            controller.output_bounds = ([9.99, -18], [10, 18]) if k % 500 == 400 else (-18, 18)
        u = controller.step(PLANT.C @ state + rng.normal(0, 0.05, 2), reference)
        state = PLANT.A @ state + PLANT.B @ u
        statuses[controller.status] += 1
        outside += bool(u.min() < -10 or u.max() > 20)
        largest = max(largest, np.abs(PLANT.C @ state).max())
        if k in (steps // 10, steps - 1):
            gc.collect()  # which also empties Python's free lists
            memory.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    print(
        f"{steps} steps: {dict(statuses)}, {outside} inputs out of bounds, largest output ", end=""
    )
    print(f"{largest:.1f}, memory grew by {memory[1] - memory[0]} bytes after the first tenth")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    args = parser.parse_args()

    def over_seeds(function, count):
        count, jobs = (1, 1) if args.quick else (count, -1)
        return np.array(Parallel(jobs)(delayed(function)(seed) for seed in range(count)))

    best = cost(ct.frd(PLANT, np.linspace(0, 30, 50)))
    excess = over_seeds(costs_on_noisy_frf, 200) - best
    print(f"Cost above exact-model MPC ({best:.5f}), 10 periods, {len(excess)} data sets")
    for name, values in zip(("true", "from the data"), excess.T, strict=True):
        print(f"  steady input {name}: mean {values.mean():.4f}, worst {values.max():.4f}")
    default, paper = np.median(over_seeds(costs_under_sensor_noise, 20), axis=0) - best
    print(f"Median under sensor noise 0.1: default form {default:.3f}, paper's form {paper:.3f}")
    worst = over_seeds(steady_error, 20).max()
    print(f"Four tanks, 2 % noise and a load: worst steady error {worst:.1e}")
    ratios = over_seeds(lost_samples, 48)
    print(f"Summed error with a fifth of the samples lost, {len(ratios)} loops: ", end="")
    print(f"median {np.median(ratios):.2f} times that with none lost, worst {ratios.max():.2f}")
    warnings.filterwarnings("ignore", ".*cannot be met", fd.DataQualityWarning)
    endurance(1000 if args.quick else 100_000)


if __name__ == "__main__":
    main()
