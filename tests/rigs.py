"""Known plants, and the records that a rig would take of them."""

import control as ct
import numpy as np
from scipy import signal

PLANT = ct.tf([0.1, 0.05], [1, -1.5, 0.7], 1)
RINGING = ct.tf([0.01], [1, -2 * 0.999 * np.cos(0.32), 0.999**2], 1)
MIMO = ct.ss([[0.5, 0.3], [-0.3, 0.6]], [[1, 0.5], [0, 1]], [[1, 0], [1, -2], [0, 1]], 0, dt=1)


def respond(plant, u):
    if isinstance(plant, ct.StateSpace):
        return ct.forced_response(plant, U=u).y
    return signal.dlsim((plant.num[0][0], plant.den[0][0], 1), u)[1][:, 0]


def noise(shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def error(data, plant):
    return np.abs(data.frdata - ct.frd(plant, data.omega).frdata)


def coverage(data, plant):
    return (error(data, plant) <= data.confidence_radius(0.99)).mean()


def lines_of(data, period):
    return (data.omega * data.dt * period / (2 * np.pi)).round(6).tolist()


def modes(*pairs):
    """A plant of unit DC gain with these frequencies in rad/sample and damping ratios."""
    poles = np.array([np.exp(w * (1j - damping)) for w, damping in pairs])
    denominator = np.poly(np.r_[poles, poles.conj()]).real
    return ct.tf([denominator.sum()], denominator, 1)


def sweep(length, first, last, method="linear"):
    """A chirp between two frequencies in cycles per sample."""
    return signal.chirp(np.arange(length), first, length, last, method=method)


def with_noise(x, share, seed=0):
    return x + share * x.std() * noise(x.shape, seed)


def distortion(u):
    """Second and third harmonics of the size of u, without the part that only changes the gain."""
    x = u / u.std()
    cubic = x**3 - x * np.mean(x**4)
    return u.std() * (x**2 + cubic)
