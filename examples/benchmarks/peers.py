"""The controllers that FreePC is timed against, on the batch reactor with the paper's tuning."""

import contextlib
import io
import warnings

import control as ct
import numpy as np

import control_fdwfl as fd

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    import casadi
    import do_mpc

PLANT, HORIZON = fd.plants.batch_reactor(), 50
TUNING = {"Q": 1, "R": 0.01, "input_bounds": (-10, 20), "output_bounds": (-18, 18)}


def steady_input(reference):
    return np.linalg.solve(PLANT.dcgain(), reference)


def stock_mpc(reference):
    """Return do-mpc's MPC on the true model, written as its manual would."""
    A, B, C = (casadi.DM(x) for x in (PLANT.A, PLANT.B, PLANT.C))
    model = do_mpc.model.Model("discrete")
    x, u = model.set_variable("_x", "x", 4), model.set_variable("_u", "u", 2)
    model.set_rhs("x", A @ x + B @ u)
    model.setup()
    mpc = do_mpc.controller.MPC(model)
    mpc.set_param(n_horizon=HORIZON, t_step=PLANT.dt)
    mpc.settings.supress_ipopt_output()
    cost = casadi.sumsqr(C @ x - casadi.DM(reference))
    mpc.set_objective(
        casadi.DM(0), cost + 0.01 * casadi.sumsqr(u - casadi.DM(steady_input(reference)))
    )
    mpc.set_rterm(u=0)
    mpc.bounds["lower", "_u", "u"], mpc.bounds["upper", "_u", "u"] = TUNING["input_bounds"]
    coming = C @ (A @ x + B @ u)
    mpc.set_nl_cons("outputs", casadi.vertcat(coming, -coming), ub=18)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        mpc.setup()
    mpc.set_initial_guess()
    return mpc


def deepctools_step(reference, past=12, samples=400):
    """Return the step function of deepctools' DeePC on exact data, if it is installed."""
    try:
        import deepctools
    except ImportError:
        return None
    gain = ct.dlqr(PLANT, np.eye(4), np.eye(2))[0]
    loop = ct.ss(
        PLANT.A - PLANT.B @ gain, PLANT.B, np.vstack([-gain, PLANT.C]), np.eye(4, 2), PLANT.dt
    )
    excitation = np.random.default_rng(0).normal(size=(2, samples))
    u, y = np.split(np.array(ct.forced_response(loop, None, excitation).outputs).T, 2, axis=1)
    size = 2 * HORIZON
    bounds = {"lbu": [-10] * 2, "ubu": [20] * 2, "lby": [-18] * 2, "uby": [18] * 2}
    with contextlib.redirect_stdout(io.StringIO()):
        solver = deepctools.deepctools(
            *(2, 2, samples, past, HORIZON, u, y, np.eye(size), 0.01 * np.eye(size)),
            lambda_g=0.01 * np.eye(samples - past - HORIZON + 1),
            lambda_y=1e4 * np.eye(2 * past),
            us=steady_input(reference)[None],
            ys=reference[None],
            ineqconidx={"u": [0, 1], "y": [0, 1]},
            ineqconbd=bounds,
        )
        quiet = {"ipopt.print_level": 0, "ipopt.sb": "yes", "print_time": 0}
        solver.init_RDeePCsolver(uloss="uus", opts=quiet)
    window = np.zeros((2, 2 * past, 1))

    def step(output):
        u = solver.solver_step(*window)[0].ravel()[:2]
        window[:, :, 0] = np.hstack([window[:, 2:, 0], [u, output]])
        return u

    return step
