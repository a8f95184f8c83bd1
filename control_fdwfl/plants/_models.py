"""The paper's two plants."""

import control as ct
import numpy as np


def four_tanks() -> ct.StateSpace:
    """Return the linearised four tanks of Raff et al. (2006): stable, two pumps, two levels.

    Returns
    -------
    control.StateSpace
        The plant, with a sample time of 1.

    Examples
    --------
    >>> fd.plants.four_tanks().nstates
    4
    """
    A = [[0.921, 0, 0.041, 0], [0, 0.918, 0, 0.033], [0, 0, 0.924, 0], [0, 0, 0, 0.937]]
    B = [[0.017, 0.001], [0.001, 0.023], [0, 0.061], [0.072, 0]]
    return ct.ss(A, B, np.eye(2, 4), 0, dt=1)


def batch_reactor() -> ct.StateSpace:
    """Return the batch reactor of Walsh and Ye (2001): unstable, two inputs, two outputs.

    Returns
    -------
    control.StateSpace
        The exact zero-order-hold equivalent at 0.1 s.

    Examples
    --------
    >>> round(float(max(abs(fd.plants.batch_reactor().poles()))), 2)
    1.22
    """
    A = [
        [1.38, -0.2077, 6.715, -5.676],
        [-0.5814, -4.29, 0, 0.675],
        [1.067, 4.273, -6.654, 5.893],
        [0.048, 4.273, 1.343, -2.104],
    ]
    B = [[0, 0], [5.679, 0], [1.136, -3.146], [1.136, 0]]
    C = [[1, 0, 1, -1], [0, 1, 0, 0]]
    return ct.sample_system(ct.ss(A, B, C, 0), 0.1)
