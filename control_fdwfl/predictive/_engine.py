"""One optimisation from a memory: the part of a controller that keeps no history."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from .._checks import Array
from ..behavior import PlantData
from ..exceptions import DataQualityWarning, FdwflError, InputError, warn
from ._plan import Plan
from ._planners import CondensedPlanner, LiftedPlanner, Lifting, Solution
from ._problem import Bounds, Problem
from ._settings import Settings, as_course
from ._situation import Situation


class Request(NamedTuple):
    """What a plan is to follow. Each has one row, or a row for each step."""

    reference: Array
    input_reference: Array | None
    disturbance: Array


@dataclass(frozen=True, eq=False)
class Outcome:
    """A solve, kept raw: making a `Plan` would take longer than most steps do."""

    solution: Solution
    situation: Array
    reference: Array
    bounds: Bounds
    seconds: float
    failed: bool = False

    @property
    def status(self) -> str:
        return "fallback" if self.failed else "relaxed" if self.solution.violated else "optimal"


class Engine:
    """Holds the factored problem and its bounds."""

    def __init__(
        self,
        plant_data: PlantData,
        settings: Settings,
        past: int | None,
        bounds: Bounds,
        strict: bool,
    ) -> None:
        self.settings, self._strict = settings, strict
        if settings.regularization:
            past = past or plant_data.data_window(settings.horizon) + settings.offset_free
        self.chosen_past = past
        self.situation = Situation(plant_data.predictor, settings, past)
        self._problem = problem = Problem(plant_data.predictor, settings, self.situation)
        terms = settings.regularization
        self._lifting = lifting = Lifting(plant_data, problem, terms) if terms else None
        self.planner: Any
        if settings.stage_cost or settings.constraints or (terms and terms.kind == "modulus"):
            self.planner = self._convex_planner
        else:
            self.planner = LiftedPlanner(problem, lifting) if lifting else CondensedPlanner(problem)
        self.warned: set[str] = set()
        self.bounds = bounds
        self.change_bounds()

    @cached_property
    def _convex_planner(self) -> Any:
        from ._planners._convex import ConvexPlanner  # importing cvxpy takes a second

        return ConvexPlanner(self._problem, self._lifting)

    def change_bounds(self, **changes: Array) -> None:
        self.bounds = replace(self.bounds, **changes)
        self._limits = self._problem.limits(self.bounds)
        condensed = isinstance(self.planner, CondensedPlanner)
        self.shortcut = self.planner.shortcut(self._limits) if condensed else None

    def request(self, reference: Any, input_reference: Any, disturbance: Any) -> Request:
        """Check what the caller wants followed."""
        (m, q, p), steps = self.situation.sizes, self.settings.horizon
        if (disturbance is None) != (q == 0):
            names = self.settings.channels.disturbances
            raise InputError(
                f"pass disturbance, the measured value of {names}"
                if q
                else "this controller has no measured disturbances; name them with disturbances="
            )
        return Request(
            as_course(reference, "reference", p, steps),
            None
            if input_reference is None
            else as_course(input_reference, "input_reference", m, steps),
            as_course(disturbance, "disturbance", q, steps) if q else np.zeros((1, 0)),
        )

    def solve(
        self,
        situation: Array,
        memory: Array,
        reference: Array,
        last: Callable[[], Outcome | None],
        started: float,
        *,
        own_inputs: bool,
    ) -> Outcome:
        """Plan, or else fall back on the last outcome. The first input is within its bounds.

        With `own_inputs` the input references are steady inputs from the data, not the caller's.
        """
        layout, m = self.situation, self.situation.sizes[0]
        last_input = situation[layout.last_input]
        solution = None
        if np.abs(situation).max() < 1e150:  # beyond that its square overflows
            limits = self._problem.widened(self._limits, last_input)
            if own_inputs and layout.allocation:
                steady = situation[layout.references][: layout.horizon * m].reshape(-1, m)
                steady[:] = layout.allocation.within(steady, self.bounds.inputs)
            solution = self._best_effort(situation, layout.window(memory), limits)
        failed = solution is None or not np.abs(solution.signals).max() < 1e150
        if solution is None or failed:
            self._report("the solver failed", "the rest of the last plan is used")
            solution = Solution(self._rest_of(last(), last_input))
        for name in solution.violated:
            self._report(f"the {name} cannot be met", "it is violated as little as possible")
        lower, upper = self.bounds.next_input_range(last_input)
        solution.signals[:m] = np.minimum(np.maximum(solution.signals[:m], lower), upper)
        return Outcome(
            solution, situation, reference, self.bounds, perf_counter() - started, failed
        )

    def solve_past(
        self,
        memory: Array,
        known: int,
        request: Request,
        started: float,
        last: Callable[[], Outcome | None] = lambda: None,
    ) -> Outcome:
        """Plan from the last `known` samples of a window, without a newest output."""
        situation = self.situation.previewed(self.situation.map(known, False) @ memory, *request)
        own = request.input_reference is None
        return self.solve(situation, memory, request.reference, last, started, own_inputs=own)

    def plan(self, outcome: Outcome) -> Plan:
        problem, steps, channels = self._problem, self.settings.horizon, self.settings.channels
        (m, _, p), signals = self.situation.sizes, outcome.solution.signals
        inputs, outputs = (x.reshape(steps, -1).T.copy() for x in np.split(signals, [steps * m]))
        references = np.broadcast_to(outcome.reference, (steps, p))
        # The cost is the one asked for, even where the reference was replaced by a reachable one.
        asked = outcome.situation.copy()
        asked[self.situation.references][steps * m :] = references.ravel()
        cost = np.nan
        if not outcome.failed:
            asked = outcome.situation if self.settings.stage_cost else asked
            cost = np.sum((problem.cost @ signals - problem.aim @ asked) ** 2)
        return Plan(
            np.clip(inputs, *outcome.bounds.inputs[..., None]),
            outputs,
            float(cost + outcome.solution.extra_cost),
            outcome.status,
            outcome.solution.violated,
            outcome.seconds,
            self.settings.dt * np.arange(steps),
            list(channels.inputs),
            list(channels.outputs),
            references.T.copy(),
            np.hstack([outcome.bounds.outputs, outcome.bounds.inputs]),
        )

    def _best_effort(self, situation: Array, window: Array, limits: Array) -> Solution | None:
        problem, solution = self._problem, self.planner.solve(situation, window, limits)
        if solution is None and isinstance(self.planner, LiftedPlanner):
            # Where the slack has to give way the dual is badly scaled, and the primal less so.
            solution = self._convex_planner.solve(situation, window, limits)
        if solution is not None:
            return solution
        # Bounds far out of reach, as on an unstable plant that has escaped, are beyond the
        # solvers' digits. The inputs should still push the right way, so keep just their bounds.
        eased = limits.copy()
        eased[:, problem.hard :] = [[-np.inf], [np.inf]]
        if (solution := self.planner.solve(situation, window, eased)) is None:
            return None
        values = problem.rows @ solution.signals + problem.shift @ situation
        units = np.abs(problem.rows) @ problem.over_horizon(self.situation.units)
        excess = ((values - np.clip(values, *limits)) / units)[problem.hard :]
        return solution._replace(violated=problem.violated(excess))

    def _rest_of(self, last: Outcome | None, last_input: Array) -> Array:
        """Return the last plan one step on, or the last input held if there was no plan."""
        steps, (m, _, p) = self.settings.horizon, self.situation.sizes
        if last is None:
            return np.r_[np.tile(last_input, steps), np.full(steps * p, np.nan)]
        later = np.minimum(np.arange(steps) + 1, steps - 1)
        parts = np.split(last.solution.signals, [steps * m])
        return np.concatenate([part.reshape(steps, -1)[later].ravel() for part in parts])

    def _report(self, trouble: str, remedy: str) -> None:
        if self._strict:
            raise FdwflError(f"{trouble}; with on_infeasible='relax', {remedy}")
        self.warn_once(f"{trouble}, so {remedy}. This is said once; the status tells of every step")

    def warn_once(self, message: str, category: type[Warning] = DataQualityWarning) -> None:
        if message not in self.warned:
            warn(message, category)
            self.warned.add(message)
