"""A dense QP whose matrices stay fixed, on the two solvers that did best."""

from typing import Any

import daqp
import numpy as np
import piqp

from .._checks import Array

_INFINITY = 1e30
_INFEASIBLE = -1


class DenseQP:
    """Minimise ``x' diag(curvature) x / 2 + linear' x`` with limits on x and on ``rows @ x``.

    DAQP's active-set method goes first, since it starts from the last solution. PIQP's
    interior-point method takes over where that fails. The caller scales the problem to order one.
    """

    def __init__(self, curvature: Array, rows: Array, *, boxed: bool = False) -> None:
        self._curvature, self._rows = curvature, np.ascontiguousarray(rows)
        self._boxed = len(curvature) * boxed
        self._active_set: Any = None
        self._start_active_set()

    def __reduce__(self) -> tuple:
        # The solvers' workspaces cannot be pickled, and hold nothing but a warm start.
        return _rebuild, (self._curvature, self._rows, bool(self._boxed))

    def solve(
        self, limits: Array, linear: Array | None = None, *, doubt_infeasible: bool = True
    ) -> tuple[Array, Array] | None:
        """Return the solution and the multipliers of the limits, or None if there is none.

        With `boxed`, the first limits are those of x itself.
        """
        limits = np.minimum(np.maximum(limits, -_INFINITY), _INFINITY)
        self._active_set.update(f=linear, blower=limits[0], bupper=limits[1])
        x, _, flag, details = self._active_set.solve()
        if flag > 0 and self._is_within(x, limits):
            return x, details["lam"]
        self._forget_active_set()
        if flag == _INFEASIBLE and not doubt_infeasible:
            return None
        return self._solve_interior(limits, linear)

    def _is_within(self, x: Array, limits: Array) -> bool:
        values, limits = self._rows @ x, limits[:, self._boxed :]
        return bool(np.maximum(limits[0] - values, values - limits[1]).max() < 1e-5)

    def _start_active_set(self) -> None:
        count = self._boxed + len(self._rows)
        wide = np.full(count, _INFINITY)
        self._active_set = daqp.Model()
        self._active_set.settings = {"primal_tol": 1e-9, "iter_limit": 200 + 4 * count}
        self._active_set.setup(
            np.diag(self._curvature),
            np.zeros(len(self._curvature)),
            self._rows,
            wide,
            -wide,
            np.zeros(count, np.intc),
        )

    def _forget_active_set(self) -> None:
        self._active_set.update(sense=np.zeros(self._boxed + len(self._rows), np.intc))

    def _solve_interior(self, limits: Array, linear: Array | None) -> tuple[Array, Array] | None:
        limits = np.where(np.abs(limits) < _INFINITY, limits, np.sign(limits) * np.inf)
        box, limits = limits[:, : self._boxed], limits[:, self._boxed :]
        bounded, equal = np.isfinite(limits).any(axis=0), limits[0] == limits[1]
        bounded &= ~equal
        solver = piqp.DenseSolver()
        solver.settings.max_iter = 100
        solver.setup(
            np.asfortranarray(np.diag(self._curvature)),
            np.zeros(len(self._curvature)) if linear is None else linear,
            np.asfortranarray(self._rows[equal]),
            limits[0, equal],
            np.asfortranarray(self._rows[bounded]),
            *limits[:, bounded],
            *(box if self._boxed else (None, None)),
        )
        if solver.solve() != piqp.PIQP_SOLVED:
            return None
        result, multipliers = solver.result, np.zeros(len(self._rows))
        multipliers[equal], multipliers[bounded] = result.y, result.z_u - result.z_l
        on_box = (result.z_bu - result.z_bl)[: self._boxed]
        return np.array(result.x), np.concatenate([on_box, multipliers])


def _rebuild(curvature: Array, rows: Array, boxed: bool) -> DenseQP:
    return DenseQP(curvature, rows, boxed=boxed)
