"""The part of do-mpc's MPC that builds an NLP, which FreePC has none of."""

from collections.abc import Callable
from typing import Any, NoReturn

from ..exceptions import InputError
from ._library import do_mpc

_WINDOW = "for do-mpc's own objectives and constraints, use stock MPC on dompc.window_model"


def _refuse(name: str, remedy: str = _WINDOW) -> Callable[..., NoReturn]:
    def refuse(*args: Any, **kwargs: Any) -> NoReturn:
        raise InputError(f"FreePCController does not support {name}; {remedy}")

    refuse.__doc__ = f"Not supported; {remedy}."
    return refuse


def _refuse_item(name: str, remedy: str = _WINDOW) -> Any:
    return do_mpc.tools.IndexedProperty(_refuse(name, remedy), _refuse(name, remedy))


def read_only(name: str, getter: Callable[[Any], Any], doc: str) -> property:
    return property(getter, _refuse(f"setting {name}"), doc=doc)


def _absent(name: str) -> property:
    return property(lambda self: None, _refuse(name))


class WithoutNLP(do_mpc.controller.MPC):
    """Refuses each inherited setter that would otherwise be accepted and have no effect."""

    set_objective = _refuse("set_objective", "pass Q, R or stage_cost to FreePC")
    set_rterm = _refuse("set_rterm", "pass rate_weight to FreePC")
    set_nl_cons = _refuse("set_nl_cons", "use bounds, or pass constraints to FreePC")
    set_p_fun = _refuse("set_p_fun", "the data have no parameters")
    get_p_template = _refuse("get_p_template", "the data have no parameters")
    set_uncertainty_values = _refuse("set_uncertainty_values", "the data have no parameters")
    prepare_nlp = _refuse("prepare_nlp")
    create_nlp = _refuse("create_nlp")
    compile_nlp = _refuse("compile_nlp", "FreePC's solver is compiled already")
    solve = _refuse("solve", "call make_step")
    scaling = _refuse_item("scaling", "FreePC scales its problem itself, so leave it out")
    terminal_bounds = _refuse_item("terminal_bounds", "pass terminal_equality to FreePC")
    lb_opt_x = _refuse_item("lb_opt_x", "use bounds")
    ub_opt_x = _refuse_item("ub_opt_x", "use bounds")
    nlp_obj = _absent("nlp_obj")
    nlp_cons = _absent("nlp_cons")
    nlp_cons_lb = _absent("nlp_cons_lb")
    nlp_cons_ub = _absent("nlp_cons_ub")
