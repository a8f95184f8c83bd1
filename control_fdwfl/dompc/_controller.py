"""FreePC as a do-mpc controller."""

import copy
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, as_finite, as_numbers, as_vector
from ..exceptions import InputError
from ..predictive import FreePC, Plug
from ._library import casadi, declare, do_mpc, numbers
from ._log import Log
from ._references import Schedule
from ._refusals import WithoutNLP
from ._settings import Settings

Signal = ArrayLike | Callable[[float], ArrayLike]


class FreePCController(WithoutNLP):
    """A `do_mpc.controller.MPC` that runs FreePC and fills a real ``MPCData``.

    In its do-mpc model the states ``_x`` are the plant's outputs, and the references and measured
    disturbances are scalar ``_tvp``. Variables take the data's signal names, and names such as
    ``u[0], u[1]`` become one vector ``u``. It is set up already. Inherited methods that would
    change the objective or build an NLP raise an `FdwflError`.

    Parameters
    ----------
    controller : FreePC
        It is copied. Each run starts from its history if it has one and `u0` was not set, and
        otherwise from a steady state at `u0` and `x0`, or the first measurement.
    reference : array_like or callable
        A constant; channels × time from time zero, which is previewed; or a function of time
        that returns a constant or a preview. `set_tvp_fun` replaces it.
    input_reference, disturbance : array_like or callable, optional
        Likewise.
    output_map : array_like or callable, optional
        Matrix or function from what the harness hands over, such as the state, to the outputs.

    Examples
    --------
    >>> plant = fd.plants.four_tanks()
    >>> freepc = fd.FreePC(ct.frd(plant, np.logspace(-3, 0, 50)), 30)
    >>> mpc = fd.dompc.FreePCController(freepc, reference=[1, 1], output_map=plant.C)
    >>> mpc.bounds["upper", "_u", "u"] = 2
    >>> mpc.x0 = np.zeros(4)
    >>> mpc.set_initial_guess()
    >>> print(mpc.make_step(np.zeros((4, 1))).round(6))
    [[2.]
     [2.]]
    """

    def __init__(
        self,
        controller: FreePC,
        *,
        reference: Signal,
        input_reference: Signal | None = None,
        output_map: ArrayLike | Callable | None = None,
        disturbance: Signal | None = None,
    ) -> None:
        if not isinstance(controller, FreePC):
            raise InputError(f"controller must be a FreePC, got {type(controller).__name__}")
        self._freepc = freepc = copy.deepcopy(controller)
        self._plug = plug = Plug(freepc)
        channels, steps, dt = plug.settings.channels, freepc.horizon, float(freepc.dt)
        m, q, p = channels.sizes
        given = {"reference": (reference, p), "input_reference": (input_reference, m)}
        given["disturbance"] = disturbance, q
        self._schedules = {
            name: Schedule(value, name, size, steps, dt)
            for name, (value, size) in given.items()
            if value is not None or name == "reference"
        }
        self._output_map = _as_output_map(output_map, p)

        model = do_mpc.model.Model("discrete")
        declare(model, "_x", channels.outputs)
        declare(model, "_u", channels.inputs)
        # Scalars, since do-mpc returns the predictions of a vector parameter interleaved.
        for name in [f"{label}_ref" for label in channels.outputs] + channels.disturbances:
            model.set_variable("_tvp", name)
        for name in model.x.keys():  # noqa: SIM118 - a casadi struct is no mapping
            model.set_rhs(name, model.x[name])
        model.setup()
        super().__init__(model)

        entry, struct = casadi.tools.entry, casadi.tools.struct_symSX
        self._opt_x = struct(
            [
                entry("_x", repeat=[steps + 1, 1, 1], struct=model._x),
                entry("_z", repeat=[steps, 1, 1], struct=model._z),
                entry("_u", repeat=[steps, 1], struct=model._u),
            ]
        )
        self._opt_p = struct(
            [
                entry("_x0", struct=model._x),
                entry("_tvp", repeat=steps + 1, struct=model._tvp),
                entry("_u_prev", struct=model._u),
            ]
        )
        self._solution, self._parameters = np.zeros(self._opt_x.size), np.zeros(self._opt_p.size)
        self._settings = Settings(steps, dt, self._prepare_data)
        self._prepare_data()
        self._log = Log(self.data)
        self._tvp_fun: Callable | None = None
        self._given = copy.deepcopy(freepc) if plug.has_history else None
        self._x0 = model._x(channels.origin[:p])
        self._u0 = model._u(plug.last_input)
        self._first_u0 = plug.last_input
        self._running = self._moved = False
        self._last_input: list[float] = self._first_u0.tolist()
        self.solver_stats: dict[str, Any] = {}
        self.flags.update(setup=True, set_objective=True, set_rterm=True, set_tvp_fun=True)

    @property
    def x0(self) -> Any:
        """The present outputs. Set it with what `make_step` takes."""
        return self._x0

    @x0.setter
    def x0(self, value: Any) -> None:
        self._x0, self._moved = self.model._x(self._outputs(value)), True

    @property
    def u0(self) -> Any:
        """The last input. Setting it reports the input that was really applied."""
        return self._u0

    @u0.setter
    def u0(self, value: Any) -> None:
        self._u0 = self.model._u(as_vector(numbers(value), "u0", self.model.n_u))
        self._last_input = []  # so that it counts as changed, whatever its value

    def _get_bound(self, index: Any) -> Any:
        attribute, side, variables, name = self._find_bound(index)
        return variables(getattr(self._freepc, attribute)[side].copy())[name]

    def _set_bound(self, index: Any, value: Any) -> None:
        attribute, side, variables, name = self._find_bound(index)
        pair = np.array(getattr(self._freepc, attribute))
        changed = variables(pair[side])
        try:
            changed[name] = as_numbers(numbers(value), "a bound")
        except Exception as error:  # casadi raises nothing more specific
            raise InputError(f"cannot set bounds{list(index)} to {value!r:.60}: {error}") from None
        pair[side] = numbers(changed).ravel()
        setattr(self._freepc, attribute, pair)

    bounds = do_mpc.tools.IndexedProperty(
        _get_bound, _set_bound, "Bounds on inputs (``_u``) and outputs (``_x``), as in do-mpc."
    )

    def __setattr__(self, name: str, value: Any) -> None:
        # Older harnesses set these on the controller itself.
        if name in ("n_horizon", "t_step", "n_robust", "store_full_solution"):
            setattr(self._settings, name, value)
        super().__setattr__(name, value)

    def setup(self) -> None:
        """Check the settings. The controller is ready without this call."""
        self._settings.check()
        if self.nlpsol_opts:
            self._settings.nlpsol_opts = self.nlpsol_opts

    def set_param(self, **kwargs: Any) -> None:
        """Change settings. Those that FreePC fixes accept only the value they have."""
        for name, value in kwargs.items():
            setattr(self._settings, name, value)

    def set_tvp_fun(self, tvp_fun: Callable) -> None:
        """Take references and disturbances from a function that fills `get_tvp_template`."""
        sample = tvp_fun(0)
        if not hasattr(sample, "labels") or sample.labels() != self.get_tvp_template().labels():
            raise InputError(
                "tvp_fun must return this controller's get_tvp_template(), filled; its "
                f"parameters are {self.model.tvp.keys()[1:]}"
            )
        self._tvp_fun = self.tvp_fun = tvp_fun

    def set_initial_guess(self) -> None:
        """Start a new run at the next step, if `x0` was set since the last one."""
        self._running &= not self._moved
        self.flags["set_initial_guess"] = True

    def reset_history(self) -> None:
        """Clear the log and the time, and start a new run at the next step."""
        self.data.init_storage()
        self._t0, self._running = np.array([0.0]), False

    def make_step(self, x0: Any) -> Array:
        """Return the next input, as a column.

        Parameters
        ----------
        x0 : array_like or casadi.DM
            The measured outputs, or the argument of `output_map`.

        Returns
        -------
        ndarray
        """
        output, time = self._outputs(x0), float(self._t0[0])
        (m, _, p), steps = self._plug.settings.channels.sizes, self._freepc.horizon
        courses = {name: schedule.at(time) for name, schedule in self._schedules.items()}
        if self._tvp_fun:
            table = numbers(self._tvp_fun(self._t0)).reshape(steps + 1, -1)[:steps]
            courses["reference"] = table[:, :p]
            courses |= {"disturbance": table[:, p:]} if table.shape[1] > p else {}
        previous = self._u0.master.elements()
        # A u0 that the harness has changed is the input that was really applied.
        applied = previous if self._running and previous != self._last_input else None
        if not self._running:
            previous = self._start_run(
                numbers(self._x0).ravel() if self._moved else output, previous
            )
        signals = {name: rows[0] if len(rows) == 1 else rows.T for name, rows in courses.items()}
        u = self._freepc.step(output, **signals, applied_input=applied)

        outcome = self._plug.outcome()
        planned, status = outcome.solution.signals, outcome.status
        self.solver_stats = {
            "success": status == "optimal",
            "return_status": status,
            "t_wall_total": outcome.seconds,
        }
        # do-mpc's plans have one more state than FreePC's have outputs; the last is held.
        self._solution = np.concatenate([planned[steps * m :], planned[-p:], planned[: steps * m]])
        tvp = np.empty((steps + 1, self.model.n_tvp))
        tvp[:steps, :p], tvp[:steps, p:] = courses["reference"], courses.get("disturbance", 0)
        tvp[steps] = tvp[steps - 1]
        self._parameters = np.concatenate([output, tvp.ravel(), previous])
        rows = {"_time": time, "_x": output, "_y": output, "_u": u, "_tvp": tvp[0]}
        rows |= {"opt_p_num": self._parameters, "_opt_x_num": self._solution}
        self._log.append(rows | self.solver_stats)

        self._last_input, self._running, self._moved = u.tolist(), True, False
        self._x0.master, self._u0.master = casadi.DM(output.tolist()), casadi.DM(self._last_input)
        self._t0 = self._t0 + self._settings.t_step
        return u[:, None]

    def _start_run(self, output: Array, u0: list[float]) -> Any:
        """Give FreePC its first history, and return the input that it ends with."""
        self.setup()
        # Left from an earlier run, u0 says nothing about where this one starts.
        stale = u0 == self._last_input
        if stale and self._given is not None:
            fresh = copy.deepcopy(self._given)
            fresh.input_bounds = self._freepc.input_bounds
            fresh.output_bounds = self._freepc.output_bounds
            self._freepc, self._plug = fresh, Plug(fresh)
            return self._first_u0
        inputs = self._first_u0 if stale else as_vector(u0, "u0", len(u0))
        self._plug.start_at_rest(inputs, output)
        return inputs

    def _outputs(self, value: Any) -> Array:
        given = as_finite(numbers(value), "the measurement").ravel()
        mapping, p = self._output_map, self.model.n_x
        if callable(mapping):
            given = as_finite(numbers(mapping(given)), "the result of output_map").ravel()
        elif mapping is not None:
            if len(given) != mapping.shape[1]:
                raise InputError(f"output_map takes {mapping.shape[1]} value(s), got {len(given)}")
            given = mapping @ given
        if len(given) != p:
            raise InputError(
                f"expected the plant's {p} output(s), got {len(given)} value(s); if the harness "
                "hands over something else, such as the state, output_map must turn it into them"
            )
        return given

    def _find_bound(self, index: Any) -> tuple[str, int, Any, tuple]:
        kinds = {"_u": ("input_bounds", self.model._u), "_x": ("output_bounds", self.model._x)}
        names = {kind: [n for n in kinds[kind][1].keys() if n != "default"] for kind in kinds}  # noqa: SIM118
        side, kind, name = (*index, "", "")[:3] if isinstance(index, tuple) else ("", "", "")
        if side not in ("lower", "upper") or name not in names.get(kind, ()):
            raise InputError(
                f"bounds takes ['lower' or 'upper', kind, name], with inputs '_u': {names['_u']} "
                f"or outputs '_x': {names['_x']}; got {index}"
            )
        return kinds[kind][0], int(side == "upper"), kinds[kind][1], index[2:]

    def _prepare_data(self) -> None:
        """Lay the log out as stock graphics expect it."""
        data, settings, steps = self.data, self._settings, self._settings.n_horizon
        if len(data["_time"]):
            raise InputError("what is stored cannot change in mid-run; call reset_history() first")
        aux = casadi.tools.entry("_aux", repeat=[steps, 1], struct=self.model._aux_expression)
        data.opt_x, data.opt_p = self._opt_x, self._opt_p
        data.opt_aux = casadi.tools.struct_symSX([aux])
        data.data_fields = do_mpc.data.Data(self.model).data_fields
        data.data_fields["opt_p_num"] = self._opt_p.size
        if settings.store_full_solution:
            data.data_fields |= {"_opt_x_num": self._opt_x.size, "_opt_aux_num": data.opt_aux.size}
        data.data_fields |= dict.fromkeys(settings.store_solver_stats, 1)
        data.set_meta(**asdict(settings), structure_scenario=np.zeros((steps + 1, 1), int))
        data.init_storage()


def _as_output_map(value: Any, outputs: int) -> Array | Callable | None:
    if value is None or callable(value):
        return value
    matrix = np.atleast_2d(as_finite(numbers(value), "output_map"))
    if matrix.ndim != 2 or len(matrix) != outputs:
        raise InputError(f"output_map must have {outputs} row(s), got shape {matrix.shape}")
    return matrix
