"""Error of a step response from an FRF: exact, with white noise, and with an instrument's flaws.

The error is the Frobenius norm over 300 steps (20 if unstable), relative to the true response.
The plants, grids and flaws are in accuracy_cases.py, and the peers in accuracy_peers.py.
"""

import argparse
import itertools
import os
import time
import warnings
from pathlib import Path

import control as ct
import numpy as np
import pandas as pd
import records
from accuracy_cases import best_stable_error, flawed_case, white_noise_cases, white_noise_plants
from accuracy_peers import inverse_fft, one_shot, vector_fit
from joblib import Parallel, delayed

import control_fdwfl as fd

PARTS = ["white", "flaws", "unstable", "records"]


def relative_error(found, true):
    return np.linalg.norm(found - true) / np.linalg.norm(true)


def measure(case, *, peers=False):
    """Return one row: our error, what we say of it, and the errors of the peers."""
    truth = case.step_response
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        started = time.process_time()
        behavior = fd.FreqBehavior.from_frd(case.data)
        seconds = time.process_time() - started
        report = behavior.diagnose()
        response = fd.frd_step_response(behavior, case.times)
    outputs = np.reshape(response.outputs, truth.shape)
    radius = np.reshape(response.confidence_radius(0.95), truth.shape)
    # A sample that is zero in both, such as the first, says nothing of the band.
    telling = (radius > 0) | (outputs != truth)
    row = case.labels | {
        "ours": relative_error(outputs, truth),
        "seconds": seconds,
        "extra states": report.order - case.plant.nstates,
        "false feedthrough": outputs[..., 0].any() and not truth[..., 0].any(),
        "unstable": case.is_unstable,
        "called unstable": report.stability == "unstable",
        "covered": (np.abs(outputs - truth) <= radius)[telling].mean() if telling.any() else 1,
        "band over error": np.linalg.norm(radius) / (np.linalg.norm(outputs - truth) + 1e-300),
        "warning": str(caught[0].message)[:60] if caught else "",
    }
    return row | peer_errors(case, behavior) if peers else row


def peer_errors(case, behavior):
    truth, steps = case.step_response, len(case.times)
    if case.data.dt:
        return {
            "inverse FFT": relative_error(inverse_fft(case.data, steps), truth),
            "one shot": relative_error(one_shot(behavior, steps), truth),
        }
    errors = {}
    # Vector fitting is for continuous data, and makes every pole stable.
    if case.labels["noise"] and case.plant.poles().real.max() < -1e-9:
        for name, poles in (("automatic", None), ("true order", case.plant.poles())):
            outputs, seconds = vector_fit(case.data, case.times, poles)
            errors |= {name: relative_error(outputs, truth), f"{name} seconds": seconds}
    return errors


def white_noise_rows(plant, seed):
    return [measure(case, peers=True) for case in white_noise_cases(*plant, seed)]


def flawed_rows(number, seed):
    return [measure(flawed_case(number, seed, unstable=False), peers=True)]


def unstable_rows(number, seed):
    case = flawed_case(number, seed, unstable=True)
    return [measure(case) | {"best stable": best_stable_error(case)}]


def summary(cases):
    ours, warned = cases["ours"], cases["warning"] != ""
    return pd.Series(
        {
            "cases": len(cases),
            "median": ours.median(),
            "95 %": ours.quantile(0.95),
            "worst": ours.max(),
            "silent > 10 %": ((ours > 0.1) & ~warned).sum(),
            "false alarms %": 100 * warned[ours < 0.01].mean(),
            "wrong stability": (cases["unstable"] != cases["called unstable"]).sum(),
            "order within 4, %": 100 * (cases["extra states"] <= 4).mean(),
        }
    )


def show(table):
    print(table.to_string(float_format="{:.4g}".format), end="\n\n")


def show_bands(cases, target):
    print(
        f"The 95 % band covers {cases['covered'].mean():.1%} of the true response (target "
        f"{target} %), and is {cases['band over error'].median():.1f} times as wide as the error "
        "(at most 4)\n"
    )


def show_vector_fitting(cases):
    cases = cases.dropna(subset="automatic")
    print(f"scikit-rf's vector fitting, on the {len(cases)} stable, continuous cases")
    times = {"ours": "seconds"} | {x: f"{x} seconds" for x in ("automatic", "true order")}
    figures = {
        name: {
            "median": cases[name].median(),
            "95 %": cases[name].quantile(0.95),
            "median seconds": cases[seconds].median(),
            "mean seconds": cases[seconds].mean(),
        }
        for name, seconds in times.items()
    }
    show(pd.DataFrame(figures).T)


def report_white_noise(cases):
    print("Exact data and white noise")
    for keys in (["noise"], ["noise", "family", "data"]):
        show(cases.groupby(keys).apply(summary, include_groups=False))
    show(cases.groupby("noise")[["inverse FFT", "one shot"]].agg(["median", "max"]))
    show_vector_fitting(cases)
    show_bands(cases[cases["noise"] > 0], 92)
    print(f"Continuous first order with dead time, worst error: {dead_time_error():.1e}\n")


def report_flaws(cases):
    print(
        "Stable plants with an instrument's flaws. Targets: median 0.02, 95 % 0.1, no wrong\n"
        "stability, order within 4 in 90 %, silent errors under 0.5 %, false alarms under 2 %"
    )
    by_flaw = cases.assign(flaw=cases["flaws"].str.split()).explode("flaw", ignore_index=True)
    table = by_flaw.groupby("flaw").apply(summary, include_groups=False)
    show(pd.concat([summary(cases).to_frame("all").T, table]))
    if "automatic" in cases:
        show_vector_fitting(cases)
    show_bands(cases, 85)


def report_unstable(cases):
    print("Unstable plants with those flaws. Target: no wrong stability in the first row")
    clear = cases["best stable"] > 0.1
    parts = {"no stable fit within 10 %": cases[clear], "the others": cases[~clear]}
    show(pd.DataFrame({name: summary(part) for name, part in parts.items()}).T)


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
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--data", type=Path, default=os.environ.get("FDWFL_DATA"))
    parser.add_argument("--csv", help="save every case to this file")
    args = parser.parse_args()
    plants = enumerate(white_noise_plants())
    jobs = {
        "white": [delayed(white_noise_rows)(plant, [args.seed, k]) for k, plant in plants],
        "flaws": [delayed(flawed_rows)(k, args.seed) for k in range(400)],
        "unstable": [delayed(unstable_rows)(k, args.seed) for k in range(100)],
    }
    reports = {"white": report_white_noise, "flaws": report_flaws, "unstable": report_unstable}
    tables = {}
    for part in (part for part in jobs if part in args.parts):
        results = Parallel(1)(jobs[part][:3]) if args.quick else Parallel(args.jobs)(jobs[part])
        tables[part] = pd.DataFrame(itertools.chain(*results))
        reports[part](tables[part])
    if args.csv and tables:
        pd.concat(tables, names=["part", "case"]).to_csv(args.csv)
    if args.data and "records" in args.parts:
        records.report(args.data, args.quick)


if __name__ == "__main__":
    main()
