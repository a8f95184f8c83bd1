"""A dense QP whose matrices stay fixed, on the two solvers that did best."""

from typing import Any

import daqp
import numpy as np
import piqp

from .._checks import Array

_INFINITY = 1e30
_INFEASIBLE = -1

Found = tuple[Array, Array] | None


class DenseQP:
    """Minimise ``x' diag(curvature) x / 2 + linear' x`` with limits on ``rows @ x``.

    With `boxed`, limits on x itself come first. The caller scales the problem to order one.

    DAQP's active-set method starts from the last solution, so it is the faster while few limits
    change from step to step. PIQP's interior-point method takes about the same time whatever
    changes. Either stands in when the other fails.
    """

    def __init__(
        self, curvature: Array, rows: Array, *, boxed: bool = False, interior_first: bool = False
    ) -> None:
        self._curvature, self._rows = curvature, np.ascontiguousarray(rows)
        self._boxed, self._interior_first = len(curvature) * boxed, interior_first
        self._start()

    def __getstate__(self) -> dict[str, Any]:
        # The solver's workspace cannot be pickled, and holds nothing but a warm start.
        return self.__dict__ | {"_workspace": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._start()

    def solve(self, limits: Array, linear: Array | None = None, *, feasible: bool = True) -> Found:
        """Return the solution and the limits' multipliers, or None.

        Unless the problem is known to be `feasible`, one solver's word that it is not is final.
        """
        if self._interior_first and (found := self._solve_interior(limits, linear)):
            return found
        finite = np.minimum(np.maximum(limits, -_INFINITY), _INFINITY)
        if self._workspace is None:
            self._set_up()
        self._workspace.update(f=linear, blower=finite[0], bupper=finite[1])
        x, _, flag, details = self._workspace.solve()
        if flag > 0:
            values, ends = self._rows @ x, finite[:, self._boxed :]
            if np.maximum(ends[0] - values, values - ends[1]).max() < 1e-5:
                return x, details["lam"]
        self._workspace.update(sense=np.zeros(limits.shape[1], np.intc))
        if self._interior_first or (flag == _INFEASIBLE and not feasible):
            return None
        return self._solve_interior(limits, linear)

    def _start(self) -> None:
        self._workspace: Any = None
        if not self._interior_first:
            self._set_up()

    def _set_up(self) -> None:
        count, size = self._boxed + len(self._rows), len(self._curvature)
        wide, inactive = np.full(count, _INFINITY), np.zeros(count, np.intc)
        self._workspace = daqp.Model()
        self._workspace.settings = {"primal_tol": 1e-9, "iter_limit": 200 + 8 * count}
        hessian = np.diag(self._curvature)
        self._workspace.setup(hessian, np.zeros(size), self._rows, wide, -wide, inactive)

    def _solve_interior(self, limits: Array, linear: Array | None) -> Found:
        box, limits = limits[:, : self._boxed], limits[:, self._boxed :]
        equal = limits[0] == limits[1]
        ranged = np.isfinite(limits).any(axis=0) & ~equal
        solver = piqp.DenseSolver()
        solver.settings.max_iter = 50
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
        return np.array(result.x), np.concatenate([on_box, multipliers])
