"""do-mpc's own MPC and simulator on a true model, tuned like a given FreePC."""

from typing import Any

import control as ct
import numpy as np

from .._checks import Array
from .._fitting import Predictor
from .._statespace import Realization
from ..predictive import FreePC
from ..predictive._history import History
from ..predictive._problem import reachable_outputs
from ..predictive._situation import Situation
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
    """Stock MPC on the true model, with FreePC's window estimator on that model for its state."""

    def __init__(self, plant: ct.StateSpace, freepc: FreePC) -> None:
        settings, units = freepc._engine.settings, freepc._engine.situation.units
        outputs, inputs = np.split(units, [plant.noutputs])
        true = Realization(*ct.ssdata(plant)).scaled(1 / outputs, inputs).minimal()
        predictor = Predictor(true, [], [], outputs, inputs, 0.0, (0, np.pi))
        needed = true.lag + settings.offset_free
        self._layout = layout = Situation(
            predictor, settings, freepc._engine.chosen_past and max(freepc.past, needed)
        )
        self._history = History(layout, layout.blank_memory(), layout.past)
        self._reachable = reachable_outputs(predictor, settings).reshape(freepc.horizon, -1)
        with quietly():
            self.mpc = _mpc_like(freepc, layout)
            self._template = self.mpc.get_tvp_template()
            self.mpc.set_tvp_fun(lambda time: self._template)
            self.mpc.setup()
            self.mpc.set_initial_guess()

    def prepare(self, output: Array, reference: Array, input_reference: Array | None) -> Array:
        """Set the references, given as rows, and return the state for `make_step`."""
        layout, history = self._layout, self._history
        history.output[:] = output - layout.feedthrough @ history.last_inputs
        held, steps = history.map @ history.memory, layout.horizon
        situation = layout.previewed(held, reference, input_reference, np.zeros((1, 0)))
        courses = np.split(situation[layout.references], [steps * layout.sizes[0]])
        last = np.arange(steps)[:, None] == steps - 1
        table = np.hstack([*(x.reshape(steps, -1) for x in courses), self._reachable, last])
        self._template.master = casadi.DM(np.vstack([table, table[-1]]).ravel())
        return held[: self.mpc.model.n_x]

    def steady_inputs(self, reference: Array) -> Array:
        """Return the inputs that hold each reference on the true plant, as channels × time."""
        constant, gain = np.split(self._layout.targets[:, self._layout.model.order :], [1], axis=1)
        return (constant + gain @ reference)[: self._layout.sizes[0]]

    def record(self, applied: Array) -> None:
        self._history.input[:] = applied
        self._history.older[:] = self._history.newer


def _mpc_like(freepc: FreePC, layout: Situation) -> Any:
    settings, bounds, (m, _, p) = freepc._engine.settings, freepc._engine.bounds, layout.sizes
    plant = layout.model.scaled(layout.units[:p], 1 / layout.units[p:])
    A, B, C, D = map(casadi.DM, (plant.A, plant.B, plant.C, plant.D))
    y0, u0 = map(casadi.DM, np.split(layout.origin, [p]))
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
