"""Either form with the user's own convex cost and sets, through cvxpy."""

import warnings
from typing import Any

import cvxpy as cp
import numpy as np

from ..._checks import Array
from ...exceptions import InputError
from .._condensing import Condensed
from .._problem import Problem
from ._condensed import Solution
from ._lifted import Lifting

_PENALTY = 1e4  # on a violation of the size of a typical output, against a cost near one


class ConvexPlanner:
    """Compiles the problem once, and then only sets its parameters.

    The solvers' tolerances are absolute and the user's cost need not scale with the signals. So
    the problem is stated for signals of a certain size, and anew if they outgrow it.
    """

    def __init__(self, problem: Problem, condensed: Condensed, lifting: Lifting | None) -> None:
        self._problem, self._condensed, self._lifting = problem, condensed, lifting
        self._optimum: Array
        self._optimum, self._basis = (np.zeros(0), lifting.basis) if lifting else condensed
        self._units, self._centre = map(
            problem.over_horizon, (problem.model.units, problem.model.origin)
        )
        self._size, self._row_norms = (
            0.0,
            np.linalg.norm(problem.rows.toarray() * self._units, axis=1),
        )
        self._statement = self._state(1.0, np.zeros((2, problem.rows.shape[0]), bool))

    def __reduce__(self) -> tuple:
        return ConvexPlanner, (self._problem, self._condensed, self._lifting)

    def prepare(self, limits: Array) -> None:
        """Nothing to do: the statement follows the limits that `solve` gets."""

    def solve(self, parameters: Array, window: Array, limits: Array) -> Solution | None:
        problem, lifting = self._problem, self._lifting
        known, origin = (
            lifting.place(parameters, window) if lifting else (None, self._optimum @ parameters)
        )
        references = parameters[problem.parameters.references]
        room = limits - problem.rows @ self._centre - problem.shift @ parameters
        model, finite = problem.model, np.isfinite(limits)
        signals = (np.array([origin, references]) - self._centre) / self._units
        forced = np.maximum(room[0], -room[1]) / self._row_norms
        size = max(
            np.abs(signals).max(),
            np.abs((window - model.origin) / model.units).max(initial=0),
            forced.max(),
        )
        outgrown = size > 30 * self._size
        self._size = size if outgrown else self._size
        if outgrown or (finite != self._statement.finite).any():
            self._statement = self._state(self._size or 1.0, finite)
        found = self._statement.solve(
            origin - self._centre, references - self._centre, parameters, room, known
        )
        if found is None:
            return None
        signals, cost, violated = found
        signals = signals + self._centre
        quadratic = np.sum((problem.cost @ signals - problem.aim @ parameters) ** 2)
        return Solution(signals, violated, float(cost - quadratic))

    def _state(self, size: float, finite: Array) -> "_Statement":
        return _Statement(
            self._problem, self._lifting, self._basis, size * self._units, self._centre, finite
        )


class _Statement:
    """A strict and a relaxed cvxpy problem, for signals that are `centre + units * scaled`."""

    def __init__(
        self,
        problem: Problem,
        lifting: Lifting | None,
        basis: Array,
        units: Array,
        centre: Array,
        finite: Array,
    ) -> None:
        self._problem, self._units, self._centre, self.finite = problem, units, centre, finite
        m, size = problem.model.sizes[0], len(units)
        stretch = 1 / np.abs(basis / units[:, None]).max()
        choice, self._scaled = cp.Variable(basis.shape[1]), cp.Variable(size)
        self._errors, self._slack = cp.Variable(size), cp.Variable(len(problem.reachable))
        self._origin, self._references = cp.Parameter(size), cp.Parameter(size)
        self._last_input = cp.Parameter(m)
        constraints = [
            self._scaled == stretch * basis / units[:, None] @ choice + self._origin,
            self._errors == self._scaled - self._references,
        ]
        self._cost = self._tracking_cost()
        weight = problem.settings.horizon / self._typical_cost()
        if lifting:
            self._known = cp.Parameter(len(lifting.fixed))
            self._known_units = stretch * np.linalg.norm(lifting.fixed, axis=1) + 1e-300
            miss = stretch * lifting.fixed / self._known_units[:, None] @ choice - self._known
            exact = len(lifting.fixed) - lifting.slacks
            constraints.append(miss[:exact] == 0)
            self._cost += _regularization(lifting, choice, stretch)
            if lifting.slacks:
                prices = lifting.terms.lambda_sigma * self._known_units[exact:]
                self._cost += cp.sum(cp.multiply(prices, cp.abs(miss[exact:])))
        constraints += self._bounds_and_sets()
        slack, cost = self._slack[problem.reachable], weight * self._cost
        eased = cost / _PENALTY + cp.norm1(slack) + cp.sum_squares(slack)
        self._problems = [
            cp.Problem(cp.Minimize(cost), [*constraints, slack == 0]),
            cp.Problem(cp.Minimize(eased), constraints),
        ]

    def solve(
        self, origin: Array, references: Array, parameters: Array, room: Array, known: Array | None
    ) -> tuple[Array, float, tuple[str, ...]] | None:
        """Return the signals, their cost and what they violate. Signals are less the centre."""
        last_input = parameters[self._problem.parameters.last_input]
        self._origin.value, self._references.value = origin / self._units, references / self._units
        self._last_input.value = last_input - self._centre[: len(last_input)]
        room = room / self._norms
        self._room.value = np.r_[-room[0, self.finite[0]], room[1, self.finite[1]], 1]
        if known is not None:
            self._known.value = known / self._known_units
        for relaxed, statement in enumerate(self._problems):
            if _solved(statement):
                violated = self._violated(room) if relaxed else ()
                return self._scaled.value * self._units, float(self._cost.value), violated
        return None

    def _stages(self, signals: Any) -> list[tuple[Any, Any]]:
        """Return the output and the input at each step."""
        (m, _, p), steps = self._problem.model.sizes, self._problem.settings.horizon
        return [(signals[steps * m + k * p :][:p], signals[k * m :][:m]) for k in range(steps)]

    def _tracking_cost(self) -> Any:
        problem, settings = self._problem, self._problem.settings
        tracking, smoothing = np.split(problem.cost.toarray() * self._units, [problem.tracked])
        before = problem.aim[problem.tracked :, problem.parameters.last_input].toarray()
        cost: Any = 0
        if len(before):
            cost = _squares(
                np.hstack([smoothing, -before]), cp.hstack([self._scaled, self._last_input])
            )
        if settings.stage_cost is None:
            return cost + _squares(tracking, self._errors)
        stages = self._stages(cp.multiply(self._units, self._errors))
        terms = [settings.stage_cost(y, u) for y, u in stages]
        first = terms[0]
        if not (isinstance(first, cp.Expression) and first.is_scalar() and first.is_convex()):
            raise InputError(f"stage_cost must return a convex scalar of cvxpy, got {first!r:.80}")
        final = cp.quad_form(stages[-1][0], cp.psd_wrap(settings.terminal_weight))
        return cost + cp.sum(terms) + final

    def _typical_cost(self) -> float:
        """Return the cost of errors of unit size. It may be zero, or not defined, on one side."""
        self._scaled.value, self._last_input.value = (
            np.zeros(self._scaled.size),
            np.zeros(self._last_input.size),
        )
        costs = []
        for sign in (1, -1):
            self._errors.value = np.full(self._errors.size, sign)
            with np.errstate(all="ignore"):
                costs.append(abs(float(self._cost.value)))
        return max((cost for cost in costs if 0 < cost < np.inf), default=1.0)

    def _bounds_and_sets(self) -> list:
        problem = self._problem
        # They apply to the outputs less a slack, which is free where no input reaches.
        eased = self._scaled - cp.hstack(
            [np.zeros(self._scaled.size - self._slack.size), self._slack]
        )
        self._norms = np.linalg.norm(problem.rows.toarray() * self._units, axis=1)
        self._rows = problem.rows.toarray() * self._units / self._norms[:, None]
        # The last row is always met, and keeps the parameter from being empty.
        signed = np.vstack(
            [-self._rows[self.finite[0]], self._rows[self.finite[1]], 0 * self._units]
        )
        self._room = cp.Parameter(len(signed))
        constraints = [signed @ eased <= self._room]
        if problem.settings.constraints:
            for y, u in self._stages(self._centre + cp.multiply(self._units, eased)):
                own = problem.settings.constraints(y, u)
                own = list(own) if isinstance(own, list | tuple) else [own]
                if not all(isinstance(c, cp.Constraint) and c.is_dcp() for c in own):
                    raise InputError(f"constraints must return convex cvxpy ones, got {own!r:.80}")
                constraints += own
        return constraints

    def _violated(self, room: Array) -> tuple[str, ...]:
        problem = self._problem
        if np.abs(np.asarray(self._slack.value)[problem.reachable]).max() < 1e-6:
            return ()
        values = self._rows @ self._scaled.value
        excess = (values - np.clip(values, *room))[problem.hard :]
        return problem.violated(np.where(np.abs(excess) > 1e-6, excess, 0)) or ("constraints",)


def _squares(matrix: Array, vector: Any) -> Any:
    """Return ‖matrix @ vector‖², such that the variables which cvxpy adds are of order one."""
    size = np.abs(matrix).max() or 1.0
    return size**2 * cp.sum_squares(matrix / size @ vector)


def _regularization(lifting: Lifting, choice: Any, stretch: float) -> Any:
    """Return the terms in ``g = stretch * choice``."""
    if not lifting.sparsity:
        return _squares(stretch * lifting.ridge, choice) if len(lifting.ridge) else 0
    if lifting.pairs is None:
        return stretch * lifting.prices @ cp.abs(choice)
    padded = cp.hstack([choice, np.zeros(1)])
    moduli = cp.norm(cp.vstack([padded[columns] for columns in lifting.pairs]), axis=0)
    return stretch * lifting.sparsity * cp.sum(moduli)


def _solved(problem: cp.Problem) -> bool:
    # Clarabel is the most precise, and the others cope with the degenerate problems of exact data.
    attempts: dict[str, dict] = {
        cp.CLARABEL: {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10},
        cp.PIQP: {},
        cp.SCS: {"eps": 1e-7, "max_iters": 5000},
    }
    for solver, options in attempts.items():
        with warnings.catch_warnings(), np.errstate(invalid="ignore"):
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            try:
                problem.solve(solver, **options)
            except cp.SolverError:
                continue
        if problem.status in (cp.OPTIMAL, cp.INFEASIBLE):
            return problem.status == cp.OPTIMAL
    return problem.status == cp.OPTIMAL_INACCURATE
