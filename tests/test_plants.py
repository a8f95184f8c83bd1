"""The paper's experiment."""

import numpy as np

from control_fdwfl.plants._experiment import record_batch_reactor


def test_case_study_obeys_the_papers_controller():
    d, u, y = record_batch_reactor(2, seed=0)
    command = d[0] - u[0]
    left = command[:, 1:] - 0.995 * command[:, :-1]
    right = [
        1.09 * (y[0, 1, 1:] - 0.9 * y[0, 1, :-1]),
        -2.717 * (y[0, 0, 1:] - 0.84 * y[0, 0, :-1]),
    ]
    np.testing.assert_allclose(left, right, atol=1e-8)
