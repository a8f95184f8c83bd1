"""Independent truth for the tests: true models, and plain cvxpy statements."""

import control as ct
import cvxpy as cp
import numpy as np
from scipy import linalg


def relative_error(found, true):
    return np.linalg.norm(np.asarray(found) - true) / np.linalg.norm(true)


def paper_frd(plant, lines=50):
    return ct.frd(plant, np.pi * np.arange(lines) / lines / plant.dt)


def noisy(frd, level, seed=0):
    noise = np.random.default_rng(seed).normal(size=(*frd.frdata.shape, 2)) @ [1, 1j] / np.sqrt(2)
    names = {"inputs": frd.input_labels, "outputs": frd.output_labels}
    return ct.frd(frd.frdata * (1 + level * noise), frd.omega, dt=frd.dt, **names)


def random_plant(seed, *, order=None, sizes=None, direct=None, radius=0.9):
    """A generic sampled plant with well separated modes, the largest of size `radius`."""
    rng = np.random.default_rng(seed)
    n, (p, m) = order or rng.integers(1, 6), sizes or rng.integers(1, 4, 2)
    blocks = [[[rng.uniform(0.2, 1)]]] * (n % 2)
    for angle in np.linspace(0.3, 2, n // 2) + rng.uniform(0, 0.3, n // 2):
        turn = [[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]
        blocks.append(rng.uniform(0.6, 1) * np.array(turn))
    A = linalg.block_diag(*blocks)
    A *= radius / np.abs(np.linalg.eigvals(A)).max()
    D = rng.normal(size=(p, m)) * (rng.random() < 0.4 if direct is None else direct)
    return ct.ss(A, rng.normal(size=(n, m)), rng.normal(size=(p, n)), D, 1)


def record(plant, steps, seed=0):
    """Random inputs, and the outputs and states from a random initial state."""
    rng = np.random.default_rng(seed)
    u = rng.normal(size=(plant.ninputs, steps))
    run = ct.forced_response(plant, None, u, rng.normal(size=plant.nstates), squeeze=False)
    return u, np.array(run.outputs), np.array(run.states)


def model_mpc(plant, state, horizon, cost, constraints=lambda y, u: []):
    """Return the optimal inputs and cost, given as functions of outputs and inputs × time."""
    x, u = cp.Variable((plant.nstates, horizon + 1)), cp.Variable((plant.ninputs, horizon))
    y = plant.C @ x[:, :-1] + plant.D @ u
    dynamics = [x[:, 0] == state, x[:, 1:] == plant.A @ x[:, :-1] + plant.B @ u]
    problem = cp.Problem(cp.Minimize(cost(y, u)), dynamics + constraints(y, u))
    problem.solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
    assert problem.status == cp.OPTIMAL
    return u.value, problem.value


def tracking(reference, input_reference, R):
    def cost(y, u):
        aims = [np.reshape(x, (len(x), -1)) for x in (reference, input_reference)]
        return cp.sum_squares(y - aims[0]) + R * cp.sum_squares(u - aims[1])

    return cost
