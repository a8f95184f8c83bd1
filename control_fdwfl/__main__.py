"""Diagnose a measured frequency response, or judge it as a loop gain.

Without a file, compare FreePC with model-based MPC on the batch reactor.
"""

import argparse
import sys
import warnings
from pathlib import Path
from typing import Any

import control as ct
import matplotlib
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from ._command import READER_FLAGS, demonstrate, report_loop, report_plant, with_flags
from .exceptions import FdwflError
from .measurement import read_with_notation


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m control_fdwfl", description=__doc__)
    parser.add_argument(
        "file", nargs="?", type=Path, help="a text table, workbook, Touchstone or universal file"
    )
    parser.add_argument("--output", type=Path, help="where to save the plot")
    parser.add_argument("--dt", type=float, default=0, help="sample time of a sampled plant's file")
    parser.add_argument(
        "--stable",
        action=argparse.BooleanOptionalAction,
        help="keep the fit stable, or never mirror an unstable pole; by default the data decide",
    )
    parser.add_argument(
        "--loop",
        action="store_true",
        help="take the file as a loop gain, and show its margins and closed-loop step response",
    )
    parser.add_argument(
        "--inverted",
        action=argparse.BooleanOptionalAction,
        help="whether that loop gain includes the minus of the feedback, so that its phase margin "
        "is read against 0 degrees; by default the data decide",
    )
    for name, text in READER_FLAGS.items():
        parser.add_argument("--" + name.replace("_", "-"), help=text)
    return parser


def _parse(arguments: list[str] | None) -> argparse.Namespace:
    """Check the arguments before any work is done, and fill in the output."""
    parser = _parser()
    args = parser.parse_args(arguments)
    describes_a_file = args.dt or args.loop or args.stable is not None or _reader_keywords(args)
    if args.file is None and describes_a_file:
        parser.error("these options describe a file; name one")
    if args.inverted is not None and not args.loop:
        parser.error("--inverted and --no-inverted describe a loop gain; add --loop")
    if args.output is None:
        kind = "loop" if args.loop else "diagnosis"
        args.output = Path(f"{args.file.stem}-{kind}.png" if args.file else "freepc.png")
    if args.output.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        parser.error(
            f"--output must end in a picture format such as .png or .pdf, got {args.output}"
        )
    if not args.output.parent.is_dir():
        parser.error(f"--output is in {args.output.parent}, which is no folder")
    return args


def _reader_keywords(args: argparse.Namespace) -> dict[str, str]:
    return {name: getattr(args, name) for name in READER_FLAGS if getattr(args, name)}


def _run(args: argparse.Namespace) -> Figure:
    if args.file is None:
        return demonstrate()
    data, notation = read_with_notation(args.file, dt=args.dt, **_reader_keywords(args))
    units = {
        "freqplot.Hz": notation.hertz,
        "freqplot.dB": notation.decibels,
        "freqplot.deg": notation.degrees,
    }
    with ct.config.defaults(units):
        if args.loop:
            return report_loop(data, stable=args.stable, inverted=args.inverted)
        return report_plant(data, stable=args.stable)


def _main(arguments: list[str] | None = None) -> int:
    args = _parse(arguments)
    matplotlib.use("Agg")
    shown: set[str] = set()

    def show_once(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            print(f"Warning: {with_flags(message)}", file=sys.stderr)

    try:
        with warnings.catch_warnings():
            warnings.showwarning = show_once
            _run(args).savefig(args.output)
    except (FdwflError, OSError) as error:
        print(f"Error: {with_flags(error)}", file=sys.stderr)
        return 1
    print(f"Saved {args.output}")
    return 0


if __name__ == "__main__":
    sys.exit(_main())
