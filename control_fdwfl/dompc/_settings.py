"""do-mpc's settings, with those that FreePC cannot honour refused."""

from collections.abc import Callable
from dataclasses import asdict
from typing import Any

from ..exceptions import InputError
from ._library import do_mpc

STATS = ["success", "t_wall_total", "iter_count"]
_SILENCERS = {"ipopt.print_level", "ipopt.sb", "print_time"}
# FreePC's model is discrete, and for such a model do-mpc does not read these either.
_FOR_CONTINUOUS_MODELS = ("collocation", "state_discretization", "colloc_points")


class Settings(do_mpc.controller.MPCSettings):
    """Calls `on_change` after a setting that concerns the log has changed."""

    def __init__(self, horizon: int, dt: float, on_change: Callable[[], None]) -> None:
        super().__init__(dt, horizon, store_full_solution=True, store_lagr_multiplier=False)
        self._on_change = on_change

    def __setattr__(self, name: str, value: Any) -> None:
        if "_on_change" not in self.__dict__:
            return super().__setattr__(name, value)
        if name not in asdict(self):
            raise InputError(f"do-mpc has no setting {name!r}")
        if name == "store_solver_stats" and not set(value) <= set(STATS):
            raise InputError(f"FreePC's solver has only the statistics {STATS}, got {value}")
        if name == "nlpsol_opts" and not set(value) <= _SILENCERS:
            raise InputError(f"FreePC does not use Ipopt; leave out nlpsol_opts {list(value)}")
        logged = name in ("store_full_solution", "store_solver_stats")
        free = logged or name == "nlpsol_opts" or any(x in name for x in _FOR_CONTINUOUS_MODELS)
        before = getattr(self, name)
        if name == "n_horizon" and value != before:
            raise InputError(
                f"n_horizon is {before} for this FreePC and cannot become {value!r}; leave this "
                "out. To plan as stock MPC does, make a FreePC with horizon = n_horizon + 1"
            )
        if not free and value != before:
            raise InputError(
                f"{name} is {before!r} for this FreePC and cannot become {value!r}; it solves "
                "FreePC's problem, not an NLP, so leave this out or make another FreePC"
            )
        super().__setattr__(name, value)
        if logged and value != before:
            try:
                self._on_change()
            except InputError:
                super().__setattr__(name, before)
                raise
        return None

    def set_linear_solver(self, solver_name: str = "MA27") -> None:
        self.nlpsol_opts = {"ipopt.linear_solver": solver_name}

    def check(self) -> None:
        """Refuse what was changed in place, and so passed by the setter."""
        self.nlpsol_opts = self.nlpsol_opts
