"""The C solver against DAQP, which gets an explicit slack for each soft row."""

import ctypes
import subprocess
from importlib.resources import files
from pathlib import Path

import daqp
import numpy as np
import pytest

SOLVED, INFEASIBLE, UNFINISHED, FAILED = range(4)
TOLERANCE = {np.float64: 1e-9, np.float32: 5e-4}


class Solver:
    """Fixed rows, of which the last ``len(compliance)`` are soft, and a warm start."""

    def __init__(self, library, rows, compliance=()):
        self.function, self.real = library
        self.rows, (count, size) = rows, rows.shape
        trimmed = [np.trim_zeros(row, "b") for row in rows]
        self.entries = np.concatenate(trimmed).astype(self.real)
        self.starts = np.cumsum([0, *map(len, trimmed)]).astype(ctypes.c_long)
        self.order = np.argsort(np.diff(self.starts)).astype(ctypes.c_long)
        self.compliance = np.array(compliance, self.real)
        self.memory = [
            np.zeros(2 * size * size, self.real),
            np.zeros(size + 2, np.intc),
            np.zeros(count, np.int8),
            np.full(2 * count + 3 * size, np.nan, self.real),
        ]

    def solve(self, lower, upper, limit=5000):
        count, size = self.rows.shape
        v, iterations = np.full(size, np.nan, self.real), np.array([limit], np.intc)
        limits = [np.array(x, self.real) for x in (lower, upper)]
        tables = self.entries, self.starts, self.order, self.compliance
        arrays = [*tables, *limits, *self.memory, v, iterations]
        pointers = [ctypes.c_void_p(x.ctypes.data) for x in arrays]
        result = self.function(size, count, count - len(self.compliance), *pointers)
        self.iterations = int(iterations[0])
        return result, v.astype(float)


@pytest.fixture(scope="module", params=["double", "float"])
def library(request, tmp_path_factory, needs):
    needs("cc")
    target = tmp_path_factory.mktemp("solver") / "solver.so"
    sources = files("control_fdwfl.predictive._export") / "c"
    flags = ["-O0", "-shared", "-fPIC", f"-Dreal={request.param}", f"-I{sources}"]
    entry = Path(__file__).with_name("solver_entry.c")
    subprocess.run(["cc", *flags, entry, "-o", target, "-lm"], check=True)
    return ctypes.CDLL(str(target)).solve, {"double": np.float64, "float": np.float32}[
        request.param
    ]


def by_daqp(rows, lower, upper, compliance=()):
    """Return the solution, or None if there is none."""
    count, size = rows.shape
    slacks = np.eye(count)[:, count - len(compliance) :] * np.sqrt(compliance)
    wide = np.hstack([rows, slacks])
    limits = np.clip([upper, lower], -1e30, 1e30)
    cost = np.eye(wide.shape[1]), np.zeros(wide.shape[1])
    x, _, flag, _ = daqp.solve(*cost, wide, *limits, np.zeros(count, np.intc), primal_tol=1e-11)
    assert flag in (1, -1)
    return x[:size] if flag == 1 else None


def unit_rows(rng, count, size):
    """Random rows. Half of the time they are causal, as a controller's are."""
    rows = rng.normal(size=(count, size))
    if rng.random() < 0.5:
        rows *= np.arange(size) <= rng.integers(size, size=(count, 1))
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def limits_around(rng, rows, point):
    """Limits that `point` meets, some of them open."""
    room = rng.exponential(0.5, (2, len(rows)))
    room[rng.random(room.shape) < 0.2] = np.inf
    return rows @ point - room[0], rows @ point + room[1]


def assert_solves(solver, lower, upper, expected, *, sensitive=False):
    """The solution of a `sensitive` problem moves with the rounding of its data to float.

    There, ask for one that meets the limits and costs no more than the expected one.
    """
    result, v = solver.solve(lower, upper)
    assert result == SOLVED
    size, hard = np.linalg.norm(expected), len(lower) - len(solver.compliance)
    if not (sensitive and solver.real is np.float32):
        assert np.linalg.norm(v - expected) <= TOLERANCE[solver.real] * size
        return

    def excess(x):
        return np.abs(solver.rows @ x - np.clip(solver.rows @ x, lower, upper))

    def cost(x):
        return x @ x + np.sum(excess(x)[hard:] ** 2 / solver.compliance)

    assert excess(v)[:hard].max(initial=0) <= 1e-4 * size
    assert cost(v) <= (1 + 1e-3) * cost(expected)


def test_random_problems_of_any_scale(library):
    for seed in range(300):
        rng = np.random.default_rng(seed)
        size = rng.integers(1, 30)
        rows = unit_rows(rng, rng.integers(1, 100), size)
        lower, upper = limits_around(rng, rows, rng.normal(size=size))
        scale = 10.0 ** rng.integers(-12, 13)
        expected = scale * by_daqp(rows, lower, upper)
        assert_solves(Solver(library, rows), scale * lower, scale * upper, expected)


def test_degenerate_problems(library):
    """Repeated and dependent rows, equalities, and more rows through a corner than it needs."""
    for seed in range(300):
        rng = np.random.default_rng(seed)
        size = rng.integers(2, 15)
        rows = unit_rows(rng, 2 * size, size)
        sums = rows[:size] + 0.5 * rows[size:]
        rows = np.vstack([rows, rows[:3], -rows[:3], sums / np.linalg.norm(sums, axis=1)[:, None]])
        corner = rng.normal(size=size)
        lower, upper = limits_around(rng, rows, corner)
        touching, equal = rng.random(len(rows)) < 0.6, rng.random(len(rows)) < 0.1
        lower[touching | equal] = (rows @ corner)[touching | equal]
        upper[equal] = lower[equal]
        expected = by_daqp(rows, lower, upper)
        assert_solves(Solver(library, rows), lower, upper, expected, sensitive=True)


def test_infeasible_problems_are_told_from_feasible_ones(library):
    verdicts = []
    for seed in range(300):
        rng = np.random.default_rng(seed)
        size = rng.integers(1, 12)
        rows = unit_rows(rng, rng.integers(size, 3 * size + 2), size)
        lower = rng.normal(size=len(rows))
        upper = lower + rng.exponential(3, len(rows))
        expected, solver = by_daqp(rows, lower, upper), Solver(library, rows)
        verdicts.append(expected is None)
        if expected is None:
            assert solver.solve(lower, upper)[0] == INFEASIBLE
        else:
            assert_solves(solver, lower, upper, expected)
    assert 50 < sum(verdicts) < 250


@pytest.mark.parametrize("stiffest", [1e-2, 1e-4, 1e-6])
def test_soft_rows_give_way(library, stiffest):
    for seed in range(100):
        rng = np.random.default_rng(seed)
        size, hard, soft = rng.integers(1, 15), rng.integers(0, 20), rng.integers(1, 60)
        rows = unit_rows(rng, hard + soft, size)
        compliance = stiffest * 10 ** rng.uniform(0, 2, soft)
        solver = Solver(library, rows, compliance)
        for _ in range(3):
            lower, upper = limits_around(rng, rows, rng.normal(size=size))
            shift = np.r_[np.zeros(hard), rng.normal(size=soft)]
            lower, upper = lower + shift, upper + shift
            expected = by_daqp(rows, lower, upper, compliance)
            assert_solves(solver, lower, upper, expected, sensitive=stiffest < 1e-3)


def test_a_warm_start_saves_iterations_and_does_not_drift(library):
    rng = np.random.default_rng(0)
    rows = unit_rows(rng, 80, 20)
    below, above = limits_around(rng, rows, np.zeros(20))
    solver, point, warm, cold = Solver(library, rows), rng.normal(size=20), [], []
    for step in range(5000):
        point = 0.995 * point + 0.1 * rng.normal(size=20)
        lower, upper = rows @ point + below, rows @ point + above
        if step % 50:
            assert solver.solve(lower, upper)[0] == SOLVED
            continue
        fresh, expected = Solver(library, rows), by_daqp(rows, lower, upper)
        assert_solves(solver, lower, upper, expected)
        assert_solves(fresh, lower, upper, expected)
        warm.append(solver.iterations)
        cold.append(fresh.iterations)
    assert sum(warm) < 0.3 * sum(cold)


def test_a_warm_start_survives_limits_that_open_or_conflict(library):
    rng = np.random.default_rng(1)
    rows = unit_rows(rng, 30, 6)
    solver = Solver(library, rows)
    for step in range(200):
        lower, upper = limits_around(rng, rows, rng.normal(size=6))
        if step % 3 == 0:
            assert solver.solve(np.ones(30), np.full(30, 1.1))[0] == INFEASIBLE
        assert_solves(solver, lower, upper, by_daqp(rows, lower, upper))


def test_an_unfinished_solve_goes_on_where_it_stopped(library):
    rng = np.random.default_rng(2)
    rows = unit_rows(rng, 60, 20)
    lower, upper = limits_around(rng, rows, 3 * rng.normal(size=20))
    solver, results = Solver(library, rows), []
    while SOLVED not in results and len(results) < 50:
        result, v = solver.solve(lower, upper, limit=5)
        assert solver.iterations <= 5 and np.isfinite(v).all()
        results.append(result)
    assert len(results) > 3 and results == [UNFINISHED] * (len(results) - 1) + [SOLVED]
    assert_solves(solver, lower, upper, by_daqp(rows, lower, upper))


def test_a_spoilt_factor_is_noticed(library):
    rng = np.random.default_rng(3)
    rows = unit_rows(rng, 40, 10)
    lower, upper = limits_around(rng, rows, 3 * rng.normal(size=10))
    solver, expected = Solver(library, rows), by_daqp(rows, lower, upper)
    for damage in (1e-2, 1, np.nan):
        assert_solves(solver, lower, upper, expected)
        solver.memory[0] += damage * rng.normal(size=200).astype(solver.real)
        assert_solves(solver, lower, upper, expected)
