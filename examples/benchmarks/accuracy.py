"""Error of a step response from an FRF, over many plants, grids and noise.

Each plant is measured on a linear, a logarithmic and a half-band grid of 150 to 400 points. The
error is the Frobenius norm over 300 steps (20 if unstable), relative to the true response. The
same cases go to what users do today: an inverse FFT, and the paper's one-shot formula.
"""

import argparse
import warnings

import control as ct
import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import linalg

import control_fdwfl as fd

s = ct.tf("s")
NAMED = {  # continuous ones are in units of the sample time
    "four tanks": fd.plants.four_tanks(),
    "batch reactor": ct.ss(*ct.ssdata(fd.plants.batch_reactor()), 1),
    "first order": 1 / (15 * s + 1),
    "second order": 0.04 / (s**2 + 0.08 * s + 0.04),
    "integrator": 0.1 / (s * (5 * s + 1)),
    "double integrator": 0.01 / s**2,
    "inverse response": (1 - 8 * s) / ((10 * s + 1) * (4 * s + 1)),
    "lead": (20 * s + 1) / (4 * s + 1),
    "six equal lags": 1 / (6 * s + 1) ** 6,
    "pendulum": 0.01 / (s**2 - 0.01),
    "six flexible modes": sum(
        ct.ss(w**2 / (s**2 + 0.04 * w * s + w**2)) * (-0.7) ** k
        for k, w in enumerate([0.08, 0.2, 0.37, 0.6, 0.9, 1.3])
    ),
    "dead time": ct.tf(0.1, [1, -0.9] + [0] * 8, 1),
}


def random_plant(rng):
    """Order 1 to 12 and up to 3×3, with modes over two decades and damping down to 1 %."""
    order, (outputs, inputs) = rng.integers(1, 13), rng.integers(1, 4, 2)
    first = rng.choice([np.nan, 0, rng.uniform(0.02, 0.25)], p=[0.7, 0.15, 0.15])
    blocks = [] if np.isnan(first) else [[[first]]]
    while (left := order - sum(map(len, blocks))) > 0:
        speed, damping = np.exp(rng.uniform(np.log([0.02, 0.01]), np.log([1.4, 0.8])))
        turn = np.sqrt(1 - damping**2)
        pair = left > 1 and rng.random() < 0.6
        blocks.append(speed * np.array([[-damping, turn], [-turn, -damping]] if pair else [[-1]]))
    A = linalg.block_diag(*blocks)
    size = np.sqrt(np.maximum(np.linalg.norm(A, axis=1), 0.02))
    B, C = (
        size[:, None] * rng.normal(size=(order, inputs)),
        size * rng.normal(size=(outputs, order)),
    )
    return ct.ss(A, B, C, rng.normal(size=(outputs, inputs)) * (rng.random() < 0.3))


def scattered_plant(rng):
    """From `control.drss`: poles all over the disc, so half a band misses some modes."""
    np.random.seed(rng.integers(2**31))
    while True:
        plant = ct.drss(rng.integers(1, 13), *rng.integers(1, 4, 2))
        if plant.B.any() and plant.C.any():
            return ct.ss(*ct.ssdata(plant), 1)


def inverse_fft(data, steps):
    """Interpolate on an even grid, hold the end values, and sum the impulse response."""
    grid = np.linspace(0, np.pi, 4097)
    even = np.apply_along_axis(lambda h: np.interp(grid, data.omega, h), 2, data.frdata)
    return np.fft.irfft(even)[..., :steps].cumsum(axis=2)


def one_shot(behavior, steps, past=12):
    """Proposition 1 without our checks, which would refuse or warn."""
    m, p = len(behavior.input_labels), len(behavior.output_labels)
    matrix, known = behavior.data_matrix(past + steps), m * (past + steps) + p * past
    wanted = np.zeros((known, m))
    wanted[m * past : m * (past + steps)] = np.tile(np.eye(m), (steps, 1))
    outputs = matrix[known:] @ linalg.lstsq(matrix[:known], wanted, lapack_driver="gelsy")[0]
    return outputs.reshape(steps, p, m).transpose(1, 2, 0)


def measure(family, name, seed):
    rng = np.random.default_rng(seed)
    plant = NAMED.get(name) or {"modal": random_plant, "drss": scattered_plant}[family](rng)
    sampled = plant if plant.dt else ct.sample_system(ct.ss(plant), 1)
    steps = 20 if np.abs(sampled.poles()).max() > 1 + 1e-6 else 300
    times = np.arange(steps)
    truth = ct.step_response(sampled, times, squeeze=False).outputs
    count = rng.integers(150, 401)
    even = np.arange(1, count + 1) / count
    grids = {"linear": even, "log": np.geomspace(1e-3, 1, count), "half band": even / 2}
    rows = []
    for grid, share in grids.items():
        sources = {"sampled": ct.frd(sampled, np.pi * share)}
        if not plant.dt:
            # Ending at Nyquist would rightly look like data that were sampled already.
            sources["continuous"] = ct.frd(plant, np.pi * share * (1 if share[-1] < 1 else 1.5))
        for (kind, clean), level in ((item, x) for item in sources.items() for x in (0, 0.01)):
            noise = rng.normal(size=(*clean.frdata.shape, 2)) @ [1, 1j] / np.sqrt(2)
            data = ct.frd(clean.frdata * (1 + level * noise), clean.omega, dt=clean.dt)
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                behavior = fd.FreqBehavior.from_frd(data, dt=1)
                results = {"ours": fd.frd_step_response(behavior, times)(squeeze=False).outputs}
            if kind == "sampled":
                results["inverse FFT"] = inverse_fft(data, steps)
                results["one shot"] = one_shot(behavior, steps)
            errors = {
                k: np.linalg.norm(y - truth) / np.linalg.norm(truth) for k, y in results.items()
            }
            case = {"family": family, "plant": name, "grid": grid, "data": kind, "noise": level}
            rows.append(case | errors | {"warning": str(caught[0].message)[:60] if caught else ""})
    return rows


def summary(cases):
    ours, warned = cases["ours"], cases["warning"] != ""
    figures = {
        "cases": len(cases),
        "median": ours.median(),
        "95 %": ours.quantile(0.95),
        "worst": ours.max(),
        "silent > 10 %": ((ours > 0.1) & ~warned).sum(),
        "false alarms %": 100 * warned[ours < 0.01].mean(),
    }
    for peer in ("inverse FFT", "one shot"):
        errors = cases[peer].dropna()
        figures |= {f"{peer} median": errors.quantile(0.5), f"{peer} worst": errors.max()}
    return pd.Series(figures)


def dead_time_error():
    """First order with a dead time that is no multiple of the sample time."""
    omega, times, errors = np.logspace(-2, 2, 200), 0.1 * np.arange(300), []
    for delay in (0.03, 0.25, 0.73, 3.37):
        data = ct.frd(np.exp(-1j * omega * delay) / (1.5j * omega + 1), omega)
        truth = 1 - np.exp(-np.maximum(times - delay, 0) / 1.5)
        error = fd.frd_step_response(data, times).outputs - truth
        errors.append(np.linalg.norm(error) / np.linalg.norm(truth))
    return max(errors)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a few plants only")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--csv", help="save every case to this file")
    args = parser.parse_args()
    plants = [("named", name) for name in NAMED]
    plants += [("modal", k) for k in range(100)] + [("drss", k) for k in range(40)]
    jobs = [delayed(measure)(*plant, [args.seed, k]) for k, plant in enumerate(plants)]
    results = Parallel(1)(jobs[:3]) if args.quick else Parallel(args.jobs)(jobs)
    cases = pd.DataFrame([row for rows in results for row in rows])
    if args.csv:
        cases.to_csv(args.csv)
    print(f"{len(results)} plants")
    for keys in (["noise"], ["noise", "family", "data"]):
        table = cases.groupby(keys).apply(summary, include_groups=False)
        print(table.to_string(float_format="{:.4g}".format), end="\n\n")
    print(f"Continuous first order with dead time, worst error: {dead_time_error():.1e}")


if __name__ == "__main__":
    main()
