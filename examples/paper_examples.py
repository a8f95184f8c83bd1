"""Examples 1 to 3 and Tables I and II of Meijer et al., and their results on more plants."""

import argparse
import itertools
import warnings
from pathlib import Path
from time import perf_counter

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import control_fdwfl as fd

PLANT, LINES, PAST = fd.plants.four_tanks(), 50, 12
OMEGA = np.pi * np.arange(LINES) / LINES
INPUTS = np.zeros((2, PAST + 30))
INPUTS[:, 0], INPUTS[:, PAST] = [100, 50], [-100, -200]
TRUE = np.array(ct.forced_response(PLANT, None, INPUTS).outputs)
CIRCLE = np.exp(1j * np.linspace(0.01, 3.13, 12))  # between the measured lines
# Relative errors by the number of periods, each from a single data set.
TABLE_I = {5: 1.105e-2, 10: 9.697e-3, 50: 3.256e-3, 100: 2.651e-3}
TABLE_II = {5: 1.102e-2, 10: 9.717e-3, 50: 3.267e-3, 100: 2.726e-3}


def simulate(data, method):
    past = {"past_inputs": INPUTS[:, :PAST], "past_outputs": TRUE[:, :PAST]}
    return fd.frd_simulate(data, None, INPUTS[:, PAST:], **past, method=method).outputs


def error(found, true=TRUE[:, PAST:]):
    """The paper's norm is the spectral one."""
    return np.linalg.norm(found - true, 2) / np.linalg.norm(true, 2)


def measure(periods, seed):
    """Return both behaviors of one experiment: 20 periods discarded, noise of deviation 0.1."""
    rng, period = np.random.default_rng(seed), 2 * LINES
    options = {"amplitude": 10, "inputs": 2, "design": "sequential", "seed": rng}
    u = fd.multisine(period, range(LINES), periods=20 + periods, **options)
    y = np.array([ct.forced_response(PLANT, None, experiment).outputs for experiment in u])
    u, y = u[..., 20 * period :], (y + rng.normal(0, 0.1, y.shape))[..., 20 * period :]
    U, Y = (np.fft.rfft(x)[..., : LINES * periods : periods].transpose(1, 0, 2) for x in (u, y))
    return fd.FreqBehavior.from_spectra(OMEGA, U, Y, dt=1), fd.TimeBehavior(u, y, dt=1)


def tables(periods_to_try, seeds):
    rows = []
    for periods, seed in ((periods, seed) for periods in periods_to_try for seed in range(seeds)):
        spectra, records = measure(periods, seed)
        row = {"periods": periods, "Table I": TABLE_I[periods], "Table II": TABLE_II[periods]}
        for name, behavior in (("frequency", spectra), ("time", records)):
            row[f"{name}, default"] = error(simulate(behavior, "auto"))
            started = perf_counter()
            row[name] = error(simulate(behavior, "direct"))
            row[f"{name} [ms]"] = 1e3 * (perf_counter() - started)
        rows.append(row)
    order = ["Table I", "frequency", "Table II", "time", "frequency, default", "time, default"]
    return pd.DataFrame(rows).groupby("periods").median()[[*order, "frequency [ms]", "time [ms]"]]


def random_plant(seed):
    """One to three inputs and outputs and one to six states; every other plant is unstable."""
    rng = np.random.default_rng(seed)
    n, m, p = rng.integers(1, 7), *rng.integers(1, 4, 2)
    A, B, C, D = (rng.normal(size=shape) for shape in ((n, n), (n, m), (p, n), (p, m)))
    A *= (1.2 if seed % 2 else 0.9) / np.abs(np.linalg.eigvals(A)).max()
    return ct.ss(A, B, C, D, 1)


def measured(plant, noise, rng):
    """Return the behavior of an FRF on the paper's grid, with this relative error on each value."""
    exact = ct.frd(plant, OMEGA / plant.dt)
    errors = rng.normal(size=(*exact.frdata.shape, 2)) @ [1, 1j] / np.sqrt(2)
    return fd.FreqBehavior.from_frd(
        ct.frd(exact.frdata * (1 + noise * errors), exact.omega, dt=plant.dt)
    )


def route_errors(plant, noise, seed):
    """Return how far each of the paper's results is from the true plant's."""
    rng, (n, m) = np.random.default_rng(seed), plant.B.shape
    behavior = measured(plant, noise, rng)
    u = rng.normal(size=(m, 2 * PAST))
    y = np.array(ct.forced_response(plant, None, u, rng.normal(size=n), squeeze=False).outputs)
    spoilt = y + 0.1 * np.abs(y).max() * rng.normal(size=y.shape)
    verdicts = [behavior.is_trajectory(u, outputs, method="direct") for outputs in (y, spoilt)]
    past = {"past_inputs": u[:, :PAST], "past_outputs": y[:, :PAST]}
    future = fd.frd_simulate(behavior, None, u[:, PAST:], **past, method="direct")

    def worst_value(points):
        found = np.reshape(fd.frd_evaluate(behavior, points, method="direct"), (-1, len(points)))
        true = np.reshape(plant(points), found.shape)
        return (np.linalg.norm(found - true, axis=0) / np.linalg.norm(true, axis=0)).max()

    states = ct.ss(plant.A, plant.B, np.eye(n), 0, plant.dt)
    gain = fd.frd_lqr(measured(states, noise, rng), 1, 1, method="sdp")[0]
    return {
        "wrong verdicts": [verdicts[0], not verdicts[1]].count(False),
        "Prop. 1": error(future(squeeze=False).outputs, y[:, PAST:]),
        "Prop. 2, on": worst_value(CIRCLE),
        "Prop. 2, off": worst_value(np.outer([0.5, 2], CIRCLE).ravel()),
        "Prop. 3": error(gain, ct.dlqr(states, np.eye(n), np.eye(m))[0]),
    }


def routes(draws, random_plants):
    """Return the worst errors over the noise's draws, or over the random plants."""
    families = {
        "four tanks": [PLANT] * draws,
        "batch reactor": [fd.plants.batch_reactor()] * draws,
        "random plants": [random_plant(seed) for seed in range(random_plants)],
    }
    rows = []
    for noise, (name, plants) in itertools.product([0, 1e-3], families.items()):
        for seed, plant in enumerate(plants):
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", fd.DataQualityWarning)
                errors = route_errors(plant, noise, seed)
            rows.append({"noise": noise, "plants": name, **errors, "warned": bool(caught)})
    groups, count = pd.DataFrame(rows).groupby(["noise", "plants", "warned"]), "wrong verdicts"
    return groups.max().assign(**{count: groups[count].sum()}, runs=groups.size())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--output", type=Path, default="results", help="folder for the plot")
    args = parser.parse_args()

    exact = ct.frd(PLANT, OMEGA)
    direct = simulate(exact, "direct")
    print(f"Example 1, relative error: published 2.05e-15, ours {error(direct):.2e}, ", end="")
    print(f"default method {error(simulate(exact, 'auto')):.2e}\n")

    seeds = 1 if args.quick else 40
    with warnings.catch_warnings():
        # With few periods the high frequencies drown in noise; the table shows what that costs.
        warnings.simplefilter("ignore", fd.DataQualityWarning)
        table = tables([5, 10] if args.quick else TABLE_I, seeds)
    print(f"Example 2, relative error and time of method='direct', medians of {seeds} data sets")
    print(table.to_string(float_format="{:.3g}".format), end="\n\n")

    states = ct.frd(ct.ss(PLANT.A, PLANT.B, np.eye(4), 0, 1), OMEGA)
    gain, cost, _ = ct.dlqr(PLANT, np.eye(4), np.eye(2))
    print("Example 3, relative error of K and P: published 3.0e-08 and 2.9e-08")
    for method in ("sdp", "riccati"):
        K, S, _ = fd.frd_lqr(states, 1, 1, method=method)
        print(f"  ours, {method}: {error(K, gain):.1e} and {error(S, cost):.1e}")

    worst = routes(draws=1, random_plants=2) if args.quick else routes(draws=20, random_plants=100)
    print("\nThe paper's results on the data matrix: worst relative errors")
    print(worst.to_string(float_format="{:.1e}".format))

    figure, axes = plt.subplots(1, 3, figsize=(12, 3.5), layout="constrained")
    runs = {"Example 1: exact data": direct}
    runs["Example 2: 50 noisy periods"] = simulate(measure(50, 0)[0], "direct")
    for ax, (title, outputs) in zip(axes, runs.items(), strict=False):
        ax.plot(outputs.T, label=["y[0]", "y[1]"])
        ax.plot(np.arange(-PAST, 30), TRUE.T, "k--", linewidth=1, label=["true", None])
        ax.set(title=title, xlabel="Sample")
        ax.legend()
    axes[2].plot(table[["frequency [ms]", "time [ms]"]], "o-", label=["spectra", "Hankel"])
    axes[2].set(title="Time to simulate", xlabel="Periods", ylabel="ms")
    axes[2].legend()
    args.output.mkdir(parents=True, exist_ok=True)
    figure.savefig(args.output / "paper_examples.png")


if __name__ == "__main__":
    main()
