"""A dense QP whose matrices stay fixed, on the two solvers that did best."""

import threading
from typing import Any, NamedTuple

import daqp
import numpy as np
import piqp

from .._checks import Array

LARGEST = 1e150  # beyond this a value's square overflows
_INFINITY = 1e30
_OPTIMAL, _INFEASIBLE = 1, -1  # DAQP's flags


class Found(NamedTuple):
    solution: Array
    multipliers: Array  # of the limits
    iterations: int


class DenseQP:
    """Minimise ``x' diag(curvature) x / 2 + linear' x`` with limits on ``rows @ x``.

    With `boxed`, limits on x itself come first. The caller scales the problem to order one.

    DAQP's active-set method starts from the last solution, so it is the faster while few limits
    change from step to step. PIQP's interior-point method takes about the same time whatever
    changes. DAQP goes first, except that a `restless` problem gets it only while its active set
    is calm. Either stands in when the other fails.
    """

    _workspace: Any
    _calm: int
    _patience: int

    def __init__(
        self, curvature: Array, rows: Array, *, boxed: bool = False, restless: bool = False
    ) -> None:
        self._curvature, self._rows = curvature, np.ascontiguousarray(rows)
        self._boxed, self._restless = len(curvature) * boxed, restless
        self._start()

    def __getstate__(self) -> dict[str, Any]:
        # The solver's workspace cannot be pickled, and holds nothing but a warm start.
        return self.__dict__ | {"_workspace": None, "_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._start()

    def solve(
        self, limits: Array, linear: Array | None = None, *, feasible: bool = True
    ) -> Found | None:
        """Return the solution and the limits' multipliers, or None.

        Unless the problem is known to be `feasible`, one solver's word that it is not is final.
        """
        if self._workspace is not None:
            found, flag = self._solve_active_set(limits[0], limits[1], linear)
            if found or (flag == _INFEASIBLE and not feasible):
                return found
            if self._restless:
                self._workspace, self._calm, self._patience = None, 0, 2 * self._patience
        found = self._solve_interior(limits, linear)
        if self._restless and found:
            self._watch(found, limits, linear)
        elif self._restless:
            self._set_up()
            found, self._workspace = self._solve_active_set(limits[0], limits[1], linear)[0], None
        return found

    def solve_warm(self, lower: Array, upper: Array) -> Found | None:
        """Return what DAQP alone finds. It is `solve` without a linear term, and quicker."""
        return self._solve_active_set(lower, upper, None)[0]

    def _start(self) -> None:
        # DAQP releases the GIL while it works in its workspace.
        self._workspace, self._lock = None, threading.Lock()
        self._signs, self._calm, self._patience = np.zeros(self._boxed + len(self._rows)), 0, 2
        if not self._restless:
            self._set_up()

    def _watch(self, found: Found, limits: Array, linear: Array | None) -> None:
        """Hand over to the active-set solver once the active limits hardly change."""
        x, multipliers, _ = found
        values = np.r_[x[: self._boxed], self._rows @ x]
        gaps = np.abs(values - limits).min(axis=0)
        signs = np.sign(multipliers) * (np.abs(multipliers) > gaps)
        self._calm = self._calm + 1 if np.mean(signs != self._signs) < 0.03 else 0
        self._signs = signs
        if self._calm >= min(self._patience, 64):
            self._set_up(limits, linear, iterations=80, primal_start=x, dual_start=signs)

    def _set_up(
        self, limits: Any = None, linear: Any = None, iterations: int = 0, **start: Array
    ) -> None:
        count, size = len(self._signs), len(self._curvature)
        limits = np.repeat([[-np.inf], [np.inf]], count, axis=1) if limits is None else limits
        lower, upper = np.clip(limits, -_INFINITY, _INFINITY)
        self._workspace = daqp.Model()
        # Where the curvature is zero DAQP iterates on a proximal term. A smaller one is slower.
        limit = iterations or 200 + 8 * count
        self._workspace.settings = {"primal_tol": 1e-9, "eps_prox": -1e-4, "iter_limit": limit}
        linear = np.zeros(size) if linear is None else linear
        sense = np.zeros(count, np.intc)
        self._workspace.setup(
            np.diag(self._curvature), linear, self._rows, upper, lower, sense, **start
        )

    def _solve_active_set(
        self, lower: Array, upper: Array, linear: Array | None
    ) -> tuple[Found | None, int]:
        workspace = self._workspace
        with self._lock:
            flag = workspace.update(f=linear, blower=lower, bupper=upper)
            if flag >= 0:
                x, _, flag, details = workspace.solve()
                if flag == _OPTIMAL:
                    return Found(x, details["lam"], details["iterations"]), flag
            workspace.update(sense=np.zeros(len(lower), np.intc))
        return None, flag

    def _solve_interior(self, limits: Array, linear: Array | None) -> Found | None:
        box, limits = limits[:, : self._boxed], limits[:, self._boxed :]
        equal = limits[0] == limits[1]
        ranged = np.isfinite(limits).any(axis=0) & ~equal
        solver = piqp.DenseSolver()
        solver.settings.max_iter = 50
        solver.settings.preconditioner_iter = 0  # the problem comes scaled
        solver.setup(
            np.diag(self._curvature).T,
            np.zeros(len(self._curvature)) if linear is None else linear,
            np.asfortranarray(self._rows[equal]),
            limits[0, equal],
            np.asfortranarray(self._rows[ranged]),
            *limits[:, ranged],
            *(box if self._boxed else (None, None)),
        )
        solved, info = solver.solve() == piqp.PIQP_SOLVED, solver.result.info
        # A degenerate problem may stall just short of the solver's nine digits.
        if not (solved or max(info.primal_res, info.dual_res, info.duality_gap_rel) < 1e-6):
            return None
        result, multipliers = solver.result, np.zeros(len(self._rows))
        multipliers[equal], multipliers[ranged] = result.y, result.z_u - result.z_l
        on_box = (result.z_bu - result.z_bl)[: self._boxed]
        return Found(np.array(result.x), np.concatenate([on_box, multipliers]), info.iter)
