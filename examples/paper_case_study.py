"""The case study of Meijer et al.: measure the batch reactor in closed loop, then run FreePC."""

import argparse
from pathlib import Path

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import control_fdwfl as fd

PLANT = fd.plants.batch_reactor()
TUNING = {"Q": 1, "R": 0.01, "input_bounds": (-10, 20), "output_bounds": (-18, 18)}
PAPER = {"past": 12, "lambda_g": 0.01, "lambda_sigma": 1e4}


def run(output, quick=False):
    output.mkdir(parents=True, exist_ok=True)

    plt.figure(figsize=(10, 8))
    measured = {}
    for periods in (10, 250):
        data = measured[periods] = fd.plants.measure_batch_reactor(
            periods, lines=40, noise=0.3, seed=1
        )
        true = ct.frd(PLANT, data.omega)
        covered = np.mean(np.abs(data.frdata - true.frdata) <= data.confidence_radius(0.99))
        print(f"{periods} periods: the 99 % bands cover {covered:.1%} of the true response")
        plot = data.plot(label=f"{periods} periods", marker=".", linestyle="none")
    fd.FrdData(true).plot(color="k", linestyle="--", linewidth=1, label="true")
    plot.figure.savefig(output / "case_study_frf.png")
    order = fd.FreqBehavior.from_frd(data).excitation_order()
    print(f"Order of excitation: published 158, which is the number of columns; ours {order}")

    reference = np.repeat([[15, -5], [-10, 10]], 6 if quick else 50, axis=1)
    steady = np.linalg.solve(PLANT.dcgain(), reference)
    figure, axes = plt.subplots(2, 2, sharex=True, figsize=(10, 6), layout="constrained")

    def draw(response, style, label):
        for ax, signal in zip(axes.flat, [*response.outputs, *response.inputs], strict=True):
            ax.step(response.time, signal, style, where="post", linewidth=1.2, label=label)

    for (periods, data), style in zip(measured.items(), ("C0", "C3"), strict=True):
        result = fd.dompc.compare(
            PLANT, fd.FreePC(data, 50, **TUNING, **PAPER), None, reference, steady
        )
        print(f"\nThe paper's form from {periods} periods; the paper shows no costs here\n{result}")
        draw(result.responses["FreePC"], style, f"FreePC, {periods} periods")
    draw(result.responses["MPC"], "k--", "MPC")
    limits = [TUNING["output_bounds"]] * 2 + [TUNING["input_bounds"]] * 2
    for ax, label, pair in zip(
        axes.flat, PLANT.output_labels + PLANT.input_labels, limits, strict=True
    ):
        ax.hlines(pair, 0, result.responses["MPC"].time[-1], "k", "dotted")
        ax.set(xlabel="Time [s]", ylabel=label)
    axes[0, 0].legend()
    figure.savefig(output / "case_study_loops.png")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--output", type=Path, default="results", help="folder for the plots")
    args = parser.parse_args()
    run(args.output, args.quick)


if __name__ == "__main__":
    main()
