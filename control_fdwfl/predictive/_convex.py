"""Either form with the user's own convex cost and sets, through cvxpy."""

import warnings
from typing import Any

import cvxpy as cp
import numpy as np

from .._checks import Array
from ..exceptions import InputError
from ._condensed import Solution, condense
from ._lifted import Lifting
from ._problem import Problem

_PENALTY = 1e4  # on a violation of the size of a typical output, against a cost near one


class ConvexPlanner:
    """Compiles a strict and a relaxed problem once; each step only sets their parameters."""

    def __init__(self, problem: Problem, lifting: Lifting | None) -> None:
        self._problem, self._lifting = problem, lifting
        (m, _, p), steps = problem.situation.sizes, problem.settings.horizon
        self._optimum: Array
        self._optimum, basis = (np.zeros(0), lifting.basis) if lifting else condense(problem)
        # Solver tolerances are absolute, so variables and cost are brought to order one.
        units = problem.situation.units / problem.situation.units[p : p + m].max()
        self._units = np.r_[np.tile(units[p : p + m], steps), np.tile(units[:p], steps)]
        basis = basis / self._units[:, None]
        self._stretch = 1.0 if lifting else 1 / np.abs(basis).max()
        self._choice, self._scaled = cp.Variable(basis.shape[1]), cp.Variable(len(basis))
        self._errors, self._slack = cp.Variable(len(basis)), cp.Variable(steps * p)
        self._origin, self._references = cp.Parameter(len(basis)), cp.Parameter(len(basis))
        self._last_input = cp.Parameter(m)
        self._links = [
            self._scaled == self._stretch * basis @ self._choice + self._origin,
            self._errors == self._scaled - self._references,
        ]
        self._known = cp.Parameter(len(lifting.fixed)) if lifting else None
        self._cost = self._tracking_cost() + self._regularization()
        for variable in (self._choice, self._scaled, self._slack):
            variable.value = np.zeros(variable.shape)
        self._errors.value, self._last_input.value = np.ones(len(basis)), np.zeros(m)
        self._weight = steps / max(abs(float(self._tracking_cost().value)), 1e-300)
        self._compiled: dict[bytes, tuple[cp.Parameter, list[cp.Problem]]] = {}
        self._state(np.zeros((2, len(problem.rows)), bool))

    def __reduce__(self) -> tuple:
        return ConvexPlanner, (self._problem, self._lifting)

    def _stages(self, signals: Any) -> list[tuple[Any, Any]]:
        """Return the output and the input at each step, in the user's units."""
        (m, _, p), steps = self._problem.situation.sizes, self._problem.settings.horizon
        signals = cp.multiply(self._units, signals)
        return [(signals[steps * m + k * p :][:p], signals[k * m :][:m]) for k in range(steps)]

    def _tracking_cost(self) -> Any:
        problem, settings = self._problem, self._problem.settings
        smoothing = problem.cost[problem.tracked :] * self._units
        before = problem.aim[problem.tracked :, problem.situation.last_input]
        cost = (
            cp.sum_squares(smoothing @ self._scaled - before @ self._last_input)
            if len(before)
            else 0
        )
        if settings.stage_cost is None:
            return cost + cp.sum_squares(
                problem.cost[: problem.tracked] * self._units @ self._errors
            )
        stages = self._stages(self._errors)
        terms = [settings.stage_cost(y, u) for y, u in stages]
        if not (
            isinstance(terms[0], cp.Expression) and terms[0].is_scalar() and terms[0].is_convex()
        ):
            raise InputError(
                f"stage_cost must return a convex scalar of cvxpy, got {terms[0]!r:.80}"
            )
        return (
            cost
            + cp.sum(terms)
            + cp.quad_form(stages[-1][0], cp.psd_wrap(settings.terminal_weight))
        )

    def _regularization(self) -> Any:
        lifting, g = self._lifting, self._choice
        if lifting is None:
            return 0
        norms = np.linalg.norm(lifting.fixed, axis=1) + 1e-300
        miss = cp.multiply(1 / norms, lifting.fixed @ g - self._known)
        exact = len(norms) - lifting.slacks
        self._links.append(miss[:exact] == 0)
        cost: Any = cp.sum_squares(lifting.ridge @ g) if len(lifting.ridge) else 0
        if lifting.slacks:
            cost += lifting.terms.lambda_sigma * norms[exact:] @ cp.abs(miss[exact:])
        if lifting.sparsity and lifting.pairs is not None:
            padded = cp.hstack([g, np.zeros(1)])
            cost += lifting.sparsity * cp.sum(
                cp.norm(cp.vstack([padded[k] for k in lifting.pairs]), axis=0)
            )
        elif lifting.sparsity:
            cost += lifting.prices @ cp.abs(g)
        return cost

    def _state(self, finite: Array) -> tuple[cp.Parameter, list[cp.Problem]]:
        """Return the problems in which just these limits are finite, and their parameter."""
        if finite.tobytes() in self._compiled:
            return self._compiled[finite.tobytes()]
        problem, count = self._problem, self._slack.size
        # Sets and bounds apply to outputs less a slack, which is free where no input reaches.
        eased = self._scaled - cp.hstack([np.zeros(self._scaled.size - count), self._slack])
        rows = problem.rows * self._units
        self._norms = np.linalg.norm(rows, axis=1)
        side, row = np.nonzero(finite)
        room = cp.Parameter(max(len(row), 1))
        signed = (2 * side - 1)[:, None] * rows[row] / self._norms[row, None]
        constraints = [*self._links, signed @ eased <= room] if len(row) else list(self._links)
        if problem.settings.constraints:
            for y, u in self._stages(eased):
                own = problem.settings.constraints(y, u)
                own = list(own) if isinstance(own, list | tuple) else [own]
                if not all(isinstance(c, cp.Constraint) and c.is_dcp() for c in own):
                    raise InputError(
                        f"constraints must return convex cvxpy constraints, got {own!r:.80}"
                    )
                constraints += own
        slack, cost = self._slack[problem.reachable], self._weight * self._cost
        problems = [
            cp.Problem(cp.Minimize(cost), [*constraints, slack == 0]),
            cp.Problem(
                cp.Minimize(cost / _PENALTY + cp.norm1(slack) + cp.sum_squares(slack)), constraints
            ),
        ]
        self._compiled[finite.tobytes()] = room, problems
        return room, problems

    def solve(self, situation: Array, window: Array, limits: Array) -> Solution | None:
        problem, finite = self._problem, np.isfinite(limits)
        if self._lifting and self._known is not None:
            self._known.value, origin = self._lifting.place(situation, window)
        else:
            origin = self._optimum @ situation
        self._origin.value = origin / self._units
        self._references.value = situation[problem.situation.references] / self._units
        self._last_input.value = situation[problem.situation.last_input]
        room, problems = self._state(finite)
        signed = np.array([[-1], [1]]) * (limits - problem.shift @ situation) / self._norms
        room.value = signed[finite] if finite.any() else np.zeros(1)
        for relaxed, statement in enumerate(problems):
            if _solved(statement):
                signals = self._scaled.value * self._units
                quadratic = np.sum((problem.cost @ signals - problem.aim @ situation) ** 2)
                extra = float(self._cost.value - quadratic)
                return Solution(
                    signals, self._violated(signals, situation, limits) if relaxed else (), extra
                )
        return None

    def _violated(self, signals: Array, situation: Array, limits: Array) -> tuple[str, ...]:
        problem = self._problem
        if np.abs(np.asarray(self._slack.value)[problem.reachable]).max() < 1e-6:
            return ()
        values = problem.rows @ signals + problem.shift @ situation
        excess = ((values - np.clip(values, *limits)) / self._norms)[problem.hard :]
        return problem.violated(np.where(np.abs(excess) > 1e-6, excess, 0)) or ("constraints",)


def _solved(problem: cp.Problem) -> bool:
    # Clarabel is the more precise, and PIQP copes with the degenerate problems of exact data.
    for solver in [cp.CLARABEL, cp.PIQP if problem.is_qp() else cp.SCS]:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            try:
                problem.solve(solver)
            except cp.SolverError:
                continue
        if problem.status in (cp.OPTIMAL, cp.INFEASIBLE):
            return problem.status == cp.OPTIMAL
    return problem.status == cp.OPTIMAL_INACCURATE
