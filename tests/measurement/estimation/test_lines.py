"""Which lines of a periodic record count as excited."""

import numpy as np
import pytest
from rigs import MIMO, PLANT, coverage, distortion, error, lines_of, noise, respond, with_noise

from control_fdwfl import estimate_frd, multisine

LOGARITHMIC = np.unique(np.geomspace(1, 1000, 135).astype(int)).tolist()
FLAWS = {
    "harmonics of the sensor": lambda u: (u + 0.02 * distortion(u), u),
    "harmonics of the actuator": lambda u: (u + 0.02 * distortion(u),) * 2,
    "harmonics of both": lambda u: (u + 0.03 * distortion(u), u - 0.02 * distortion(u)),
    "quantisation": lambda u: (np.round(u / u.std() * 20) * u.std() / 20, u),
    "noise": lambda u: (with_noise(u, 0.2, 1), u),
}


@pytest.mark.parametrize("flaw", FLAWS)
@pytest.mark.parametrize("lines", [range(1, 101), range(1, 200, 2), LOGARITHMIC, [50]], ids=len)
@pytest.mark.parametrize("periods", [1, 3])
def test_flaws_of_the_measured_input_add_no_lines(flaw, lines, periods):
    measured, applied = FLAWS[flaw](multisine(5000, lines, periods=periods + 1, seed=0))
    y = with_noise(respond(PLANT, applied), 0.003)
    data = estimate_frd(measured[5000:], y[5000:], dt=1, period=5000, dc=False)
    assert lines_of(data, 5000) == list(lines)


def test_one_noisy_period_of_sparse_lines_is_recognised():
    u = multisine(5000, LOGARITHMIC, periods=2, seed=0)
    data = estimate_frd(with_noise(u, 0.3)[5000:], respond(PLANT, u)[5000:], dt=1)
    assert lines_of(data, 5000) == LOGARITHMIC


def test_distortion_on_several_inputs_adds_no_lines():
    u = multisine(500, range(1, 40), inputs=2, periods=4, seed=0)
    y = np.array([respond(MIMO, x) for x in u])
    data = estimate_frd(u + 0.02 * distortion(u), with_noise(y, 0.01), dt=1)
    assert lines_of(data, 500) == list(range(1, 40))


@pytest.mark.parametrize(
    ("lines", "amplitude"),
    [
        (range(1, 61), np.repeat([1, 0.03], 30)),
        ([1, 3, 9, 20], [1, 0.2, 0.5, 0.05]),
        (range(1, 200), 1 / np.arange(1, 200)),
        (2 ** np.arange(8), 0.25 ** np.arange(8)),
    ],
)
def test_lines_that_are_weak_by_design_stay(lines, amplitude):
    u = multisine(500, lines, amplitude=amplitude, periods=4, seed=0)
    assert lines_of(estimate_frd(u, respond(PLANT, u), dt=1), 500) == list(lines)


def test_repeated_noise_keeps_all_its_lines():
    u = np.tile(noise(500), 4)
    data = estimate_frd(u, with_noise(respond(PLANT, u), 0.01), dt=1, dc=False)
    assert lines_of(data, 500) == list(range(1, 251))


def test_empty_lines_reveal_distortion():
    u = multisine(5000, LOGARITHMIC, periods=4, seed=0)
    data = estimate_frd(u, with_noise(respond(PLANT, u + 0.02 * distortion(u)), 1e-4), dt=1)
    assert coverage(data, PLANT) > 0.95
    assert 0.3 < np.median(error(data, PLANT) ** 2 / data.variance) < 1.5


def test_even_distortion_does_not_count_against_odd_lines():
    u = multisine(1000, range(1, 200, 4), periods=4, seed=0)
    y = with_noise(respond(PLANT, u + 0.02 * u**2), 1e-4)
    data = estimate_frd(u, y, dt=1)
    assert 0.3 < np.median(error(data, PLANT) ** 2 / data.variance) < 1.5
