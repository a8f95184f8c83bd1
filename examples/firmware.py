"""From an analyser's file, through the margins, to firmware that a timer interrupt calls.

Without a file of your own, it writes one for a drive with a flexible coupling: torque in N m to
speed in rad/s. With a file, set the options below to suit its plant.
"""

import argparse
import tempfile
from pathlib import Path

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import control_fdwfl as fd

FIRMWARE = """\
/* The speed loop. The board supplies the functions declared here, and a timer that calls
 * timer_interrupt every DRIVE_SAMPLE_TIME seconds. */

#include "drive.h"

int read_speed(drive_real *speed); /* returns 0 if there is no sample */
void write_torque(drive_real torque);
void raise_alarm(void);

enum { ITERATION_LIMIT = 20, MOST_FALLBACKS = 10 };

static drive_state state;
volatile drive_real speed_reference; /* set by the rest of the program */

void start_control(void) /* before the timer starts */
{
    drive_init(&state);
    drive_set_iteration_limit(&state, ITERATION_LIMIT);
}

void timer_interrupt(void)
{
    static int fallbacks;
    const drive_real reference = speed_reference;
    drive_real speed = 0, torque;
    if (!read_speed(&speed)) {
        drive_mark_lost(&state, 0);
    }
    const int status = drive_step(&state, &speed, &reference, &torque);
    write_torque(torque);
    if (status != DRIVE_FALLBACK) {
        fallbacks = 0;
    } else if (fallbacks < MOST_FALLBACKS) {
        fallbacks++;
    } else {
        raise_alarm();
    }
}
"""


def imitate_analyser(path):
    """Write a swept-sine measurement with 1 % noise, as an analyser exports it."""
    s, hertz, mode = ct.tf("s"), np.geomspace(0.2, 400, 200), 2 * np.pi * 70
    plant = 200 / (s + 4) * mode**2 / (s**2 + 0.1 * mode * s + mode**2)
    noise = np.random.default_rng(0).normal(size=(len(hertz), 2)) @ [1, 1j] / np.sqrt(2)
    response = plant(2j * np.pi * hertz) * (1 + 0.01 * noise)
    columns = np.column_stack([hertz, ct.mag2db(abs(response)), np.angle(response, deg=True)])
    header = "Frequency (Hz),Magnitude (dB),Phase (deg)"
    np.savetxt(path, columns, fmt="%.6g", delimiter=",", header=header, comments="")


def build(file, folder, args):
    """Return the plant as the data describe it, the controller, and the export's report."""
    data = fd.read_frd(file)
    behavior = fd.FreqBehavior.from_frd(data, dt=args.dt)
    controller = fd.FreePC(
        behavior,
        horizon=40,
        moves=8,
        input_bounds=(-args.limit, args.limit),
        offset_free=True,
        peak_sensitivity=1.6,
        sensor_noise=args.noise,
    )
    print(fd.frd_margins(behavior, controller), end="\n\n")
    report = controller.to_c(folder, name="drive")
    print(report, end="\n\n")
    caller = folder / "speed_loop.c"
    if not caller.exists():
        caller.write_text(FIRMWARE)
    print(f"{caller.name} shows the calls from a timer interrupt")
    return behavior.to_statespace(), controller, report


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", type=Path, help="one input and one output")
    parser.add_argument("--folder", type=Path, help="keep the C here")
    parser.add_argument("--dt", type=float, default=1e-3, help="sample time in seconds")
    parser.add_argument("--limit", type=float, default=2, help="of the input, either way")
    parser.add_argument("--noise", type=float, default=0.02, help="of the sensor, as RMS")
    parser.add_argument("--step", type=float, default=20, help="of the reference, in the trial")
    parser.add_argument("--quick", action="store_true", help="show no plot")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        file = args.file or Path(scratch, "sweep.csv")
        if not args.file:
            imitate_analyser(file)
        plant, controller, report = build(file, args.folder or Path(scratch), args)
        try:
            compiled = report.load()
        except fd.FdwflError as error:
            print(f"The C was not tried: {error}")
            return
    load = np.repeat([[0, -args.limit / 4]], 150, axis=1)
    python, c = (x.simulate(plant, None, args.step, load=load) for x in (controller, compiled))
    gap = np.abs(c.outputs - python.outputs).max() / abs(args.step)
    print(f"On a step and a load, the outputs of C and Python differ by {gap:.1e} of the step")
    if not args.quick:
        c.plot(plot_inputs=True, title="The exported C: a step of the reference, then a load")
        plt.show()


if __name__ == "__main__":
    main()
