"""The default form: the problem on the predictor, condensed to a least-distance QP."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..._checks import Array
from ..._statespace import Observer
from .._problem import Problem
from .._qp import DenseQP

SOFTNESS = 1e-3  # a violation costs one over this, squared, times as much as a tracking error


class Solution(NamedTuple):
    """The planned inputs and outputs, what they violate, and their cost beyond tracking."""

    signals: Array
    violated: tuple[str, ...] = ()
    extra_cost: float = 0.0


def condense(problem: Problem) -> tuple[Array, Array]:
    """Return F and G such that the trajectory ``w = F c + G v`` costs ‖v‖² above the least."""
    situation = problem.situation
    model, (m, q, p), steps = situation.model, situation.sizes, situation.horizon
    free, known, n = steps * m, len(situation.spread), situation.plant.order
    feedback = np.zeros((m, model.order))
    if steps * np.log(np.abs(situation.plant.poles).max(initial=1)) > 3:
        # Plan corrections to a stabilising feedback, so that no column grows along the horizon.
        dual = situation.plant.of_inputs(slice(m)).transposed
        feedback[:, :n] = Observer.design(dual, 1e-3 * dual.B).gain.T
    state = np.eye(model.order, known + free)
    one = np.eye(1, known + free, situation.one)
    units, origin = situation.units[:, None], situation.origin[:, None] * one
    inputs, outputs = [], []
    for k in range(steps):
        measured = np.eye(q, known + free, situation.disturbances.start + k * q)
        u = np.eye(m, known + free, known + k * m) - feedback @ state
        drive = np.vstack([u, (measured - origin[p + m :]) / units[p + m :]])
        inputs.append(units[p : p + m] * u + origin[p : p + m])
        outputs.append(units[:p] * (model.C @ state + model.D @ drive) + origin[:p])
        state = model.A @ state + model.B @ drive
    given, chosen = np.split(np.vstack(inputs + outputs), [known], axis=1)
    orthogonal, triangular = np.linalg.qr(problem.cost @ chosen)
    basis = linalg.solve_triangular(triangular, chosen.T, trans="T").T
    return given + basis @ (orthogonal.T @ (problem.aim - problem.cost @ given)), basis


class CondensedPlanner:
    """Finds the least correction to the unconstrained optimum that meets the bounds."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._optimum, self._basis = condense(problem)
        rows = problem.rows @ self._basis
        norms = np.linalg.norm(rows, axis=1)
        self._norms = np.maximum(
            norms, np.r_[np.zeros(problem.hard), 1e-7 * problem.typical(norms)]
        )
        self._values = (problem.rows @ self._optimum + problem.shift) / self._norms[:, None]
        self._rows = rows = rows / self._norms[:, None]
        self._share = self._norms[problem.hard :] / problem.typical(norms)
        self._strict = DenseQP(np.ones(rows.shape[1]), rows)
        relaxed = np.hstack([rows, np.eye(len(rows))[:, problem.hard :] * SOFTNESS / self._share])
        self._relaxed = DenseQP(np.ones(relaxed.shape[1]), relaxed)
        spread = problem.situation.spread
        holding = np.eye(spread.max() + 1)[spread]
        self._held_values = self._values @ holding
        self._held_input = self._optimum[: problem.situation.sizes[0]] @ holding

    def shortcut(self, limits: Array) -> Array:
        """Return the matrix from a held situation to the unconstrained input and its excesses.

        If no excess is above zero, that input is the answer.
        """
        one, blocks = self._problem.situation.one, [self._held_input]
        # A margin of this scale keeps round-off from carrying an input past its bound.
        span = np.abs(np.where(np.isfinite(limits), limits, 0)).max(axis=0) / self._norms
        for sign, limit in zip((-1, 1), limits / self._norms, strict=True):
            finite = np.isfinite(limit)
            excess = sign * self._held_values[finite]
            excess[:, one] += 1e-12 * span[finite] - sign * limit[finite]
            blocks.append(excess)
        blocks.append(-np.eye(1, self._held_input.shape[1], one))  # so that there is a largest
        return np.asfortranarray(np.vstack(blocks))

    def unconstrained(self, situation: Array) -> Solution:
        return Solution(self._optimum @ situation)

    def solve(self, situation: Array, window: Array, limits: Array) -> Solution | None:
        values = self._values @ situation
        room = limits / self._norms - values
        excess = max(room[0].max(), -room[1].min())
        if excess <= 0:
            return self.unconstrained(situation)
        # The problem scales with its limits, so the solvers' tolerances can be relative ones.
        size = max(excess, 1e-5 * np.abs(values).max())
        found = self._strict.solve(room / size, feasible=False)
        if found is not None:
            return Solution(self._optimum @ situation + self._basis @ (size * found[0]))
        found = self._relaxed.solve(room / size)
        if found is None:
            return None
        correction = size * found[0][: self._basis.shape[1]]
        moved = self._rows @ correction
        excess = (moved - np.clip(moved, *room))[self._problem.hard :]
        excess = np.where(np.abs(excess) > 1e-5 * size, excess * self._share, 0)
        signals = self._optimum @ situation + self._basis @ correction
        return Solution(signals, self._problem.violated(excess))
