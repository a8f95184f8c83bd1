"""Compare FreePC with model-based MPC on the batch reactor, or diagnose a measured FRF."""

import argparse
import re
import sys
import warnings
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.backend_bases import FigureCanvasBase

import control_fdwfl as fd

_READER_OPTIONS = {
    "trace": "name or number of the trace to read",
    "columns": "what the columns hold, such as 'frequency Hz,magnitude dB,phase deg'",
    "frequency_unit": "such as Hz, kHz or rad/s",
    "magnitude_unit": "dB or linear",
    "phase_unit": "deg or rad",
    "decimal": "the decimal mark",
}


def _demonstrate(output: Path) -> None:
    print("Measuring the unstable batch reactor in closed loop: 10 periods, with noise")
    behavior = fd.FreqBehavior.from_frd(fd.plants.measure_batch_reactor(10, seed=0))
    print(behavior.diagnose(), end="\n\n")
    print("FreePC from that FRF alone, beside do-mpc's MPC on the true model")
    controller = fd.FreePC(behavior, 50, 1, 0.01, input_bounds=(-10, 20), output_bounds=(-18, 18))
    reference = np.repeat([[15, -5], [-10, 10]], 50, axis=1)
    from .dompc import compare

    result = compare(fd.plants.batch_reactor(), controller, None, reference, noise=0.05)
    print(result)
    result.plot().figure.savefig(output)


def _report(path: Path, output: Path, dt: float, options: dict[str, str]) -> None:
    import matplotlib.pyplot as plt

    data = fd.read_frd(path, dt=dt, **options)
    behavior = fd.FreqBehavior.from_frd(data)
    diagnosis = behavior.diagnose()
    print(diagnosis)
    for shown in diagnosis.warnings:
        warnings.filterwarnings("ignore", re.escape(shown))
    # Finer steps than the band resolves would show only extrapolation.
    step = fd.frd_step_response(behavior, dt=None if dt else 4 / diagnosis.band[1])
    fit = diagnosis.plot()
    rows = fit.axes.shape[0]
    grid = plt.GridSpec(rows + 1, 2, figure=fit.figure)
    for (row, column), ax in np.ndenumerate(fit.axes):
        ax.set_subplotspec(grid[row, column])
    ax = fit.figure.add_subplot(grid[rows, :], xlabel="Time [s]", ylabel="Step response")
    for (i, j), _ in np.ndenumerate(data.frdata[..., 0]):
        label = f"{data.input_labels[j]} to {data.output_labels[i]}"
        ax.plot(step.time, step(squeeze=False).outputs[i, j], linewidth=1, label=label)
    ax.legend(fontsize="small")
    ax.grid(True, alpha=0.3)
    fit.figure.set_figheight(fit.figure.get_figheight() + 2.4)
    fit.figure.savefig(output)


def _main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m control_fdwfl", description=__doc__)
    parser.add_argument("file", nargs="?", type=Path, help="an analyser's export, CSV or UFF")
    parser.add_argument("--output", type=Path, help="where to save the plot")
    parser.add_argument("--dt", type=float, default=0, help="sample time of a sampled plant's file")
    for name, text in _READER_OPTIONS.items():
        parser.add_argument("--" + name.replace("_", "-"), help=text)
    args = parser.parse_args(arguments)
    options = {name: getattr(args, name) for name in _READER_OPTIONS if getattr(args, name)}
    if args.file is None and (options or args.dt):
        parser.error("these options describe a file; name one")
    output = args.output or Path(f"{args.file.stem}-diagnosis.png" if args.file else "freepc.png")
    matplotlib.use("Agg")
    if output.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        parser.error(f"--output must end in a picture format such as .png or .pdf, got {output}")
    if not output.parent.is_dir():
        parser.error(f"--output is in {output.parent}, which is no folder")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: print(
                f"Warning: {message}", file=sys.stderr
            )
            if args.file is None:
                _demonstrate(output)
            else:
                _report(args.file, output, args.dt, options)
    except (fd.FdwflError, OSError) as error:
        names = "|".join([*_READER_OPTIONS, "dt"])
        # The reader's messages name keywords, which here are flags.
        text = re.sub(rf"\b({names})=", lambda m: f"--{m[1].replace('_', '-')}=", str(error))
        print(f"Error: {text}", file=sys.stderr)
        return 1
    print(f"Saved {output}")
    return 0


if __name__ == "__main__":
    sys.exit(_main())
