"""do-mpc's own MPC and simulator on a true model, tuned like a given FreePC."""

from typing import Any

import control as ct
import numpy as np

from .._checks import Array
from .._statespace import Realization
from ..predictive import Plug
from ._library import casadi, do_mpc, quietly


def simulator_of(plant: ct.StateSpace, origin: Array, dt: float) -> Any:
    """Return do-mpc's simulator of a sampled plant around an operating point."""
    A, B, C, D = map(casadi.DM, ct.ssdata(plant))
    y0, u0 = np.split(origin, [plant.noutputs])
    model = do_mpc.model.Model("discrete")
    x, u = model.set_variable("_x", "x", plant.nstates), model.set_variable("_u", "u", len(u0))
    model.set_rhs("x", A @ x + B @ (u - casadi.DM(u0)))
    y = model.set_expression("y", C @ x + D @ (u - casadi.DM(u0)) + casadi.DM(y0))
    model.set_meas("measured", y)
    with quietly():
        model.setup()
        simulator = do_mpc.simulator.Simulator(model)
        simulator.settings.t_step = dt
        simulator.setup()
    return simulator


class ModelBased:
    """Stock MPC on the true model, with FreePC's estimator on that model for its state."""

    def __init__(self, plant: ct.StateSpace, plug: Plug) -> None:
        self.observer = plug.observer_of(plant)
        with quietly():
            self.mpc = _mpc_like(plug, self.observer.model)
            self._template = self.mpc.get_tvp_template()
            self.mpc.set_tvp_fun(lambda time: self._template)
            self.mpc.setup()
            self.mpc.set_initial_guess()

    def prepare(self, output: Array, reference: Array, input_reference: Array | None) -> Array:
        """Set the references, given as rows, and return the state for `make_step`."""
        state, inputs, outputs = self.observer.observe(output, reference, input_reference)
        last = np.arange(len(inputs))[:, None] == len(inputs) - 1
        table = np.hstack([inputs, outputs, self.observer.reachable, last])
        self._template.master = casadi.DM(np.vstack([table, table[-1]]).ravel())
        return state[: self.mpc.model.n_x]


def _mpc_like(plug: Plug, plant: Realization) -> Any:
    settings, bounds, (m, _, p) = plug.settings, plug.bounds, plug.settings.channels.sizes
    A, B, C, D = map(casadi.DM, (plant.A, plant.B, plant.C, plant.D))
    y0, u0 = map(casadi.DM, np.split(settings.channels.origin, [p]))
    model = do_mpc.model.Model("discrete")
    x, u = model.set_variable("_x", "x", plant.order), model.set_variable("_u", "u", m)
    sizes = {"input_reference": m, "reference": p, "reachable": p, "last": 1}
    input_reference, reference, reachable, last = (
        model.set_variable("_tvp", name, size) for name, size in sizes.items()
    )
    model.set_rhs("x", A @ x + B @ (u - u0))
    y = C @ x + D @ (u - u0) + y0
    cost = casadi.bilin(settings.Q + last * casadi.DM(settings.terminal_weight), y - reference)
    cost += casadi.bilin(casadi.DM(settings.R), u - input_reference)
    limited = [(y, bounds.outputs, reachable)]
    if settings.rate_weight.any() or np.isfinite(bounds.rates).any():
        change = u - model.set_variable("_x", "last_input", m)
        model.set_rhs("last_input", u)
        cost += casadi.bilin(casadi.DM(settings.rate_weight), change)
        limited.append((change, bounds.rates, casadi.DM.ones(m)))
    # Where no input reaches an output yet, its constraint reads -1 <= 0.
    excesses = [
        active[k] * (2 * side - 1) * (signal[k] - limits[side, k]) + active[k] - 1
        for signal, limits, active in limited
        for side, k in np.argwhere(np.isfinite(limits)).tolist()
    ]
    model.set_expression("cost", cost)
    model.set_expression("excess", casadi.vertcat(*excesses, casadi.SX(0, 1)))
    model.setup()

    mpc = do_mpc.controller.MPC(model)
    mpc.settings.n_horizon, mpc.settings.t_step = settings.horizon, float(settings.dt)
    mpc.settings.supress_ipopt_output()
    mpc.set_objective(mterm=casadi.DM(0), lterm=model.aux["cost"])
    mpc.set_rterm(u=0)
    mpc.bounds["lower", "_u", "u"], mpc.bounds["upper", "_u", "u"] = bounds.inputs
    if excesses:
        mpc.set_nl_cons("excess", model.aux["excess"], ub=0)
    return mpc
