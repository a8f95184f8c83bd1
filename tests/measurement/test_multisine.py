"""Multisines against sums of cosines and ranks of Hankel matrices."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import control_fdwfl as fd
from control_fdwfl import multisine


def test_the_papers_signal():
    d = multisine(100, range(50), amplitude=10, inputs=2, design="sequential", periods=3, seed=0)
    assert not d[0, 1].any() and not d[1, 0].any()
    for signal in d[0, 0], d[1, 1]:
        phases = np.r_[0, np.angle(np.fft.rfft(signal[:100]))[1:50]]
        cosines = np.cos(np.outer(np.arange(300), np.pi * np.arange(50) / 50) + phases)
        np.testing.assert_allclose(signal, 10 * cosines.sum(axis=1), atol=1e-9)


@given(st.integers(2, 40), st.integers(2, 5), st.sampled_from(["random", "schroeder"]))
def test_experiments_are_orthogonal_at_every_line(period, inputs, phases):
    u = multisine(period, range(period // 2 + 1), inputs=inputs, phases=phases, seed=period)
    for line, matrix in enumerate(np.fft.rfft(u).T):
        height = period if 2 * line % period == 0 else period / 2
        gram = matrix @ matrix.conj().T / height**2
        np.testing.assert_allclose(gram, inputs * np.eye(inputs), atol=1e-9)


@given(st.integers(1, 20))
def test_order_takes_the_fewest_lines_that_reach_it(order):
    u = multisine(64, order=order, inputs=2, periods=2, seed=order)
    windows = np.lib.stride_tricks.sliding_window_view(u, 24, axis=2)
    hankel = windows.transpose(1, 3, 0, 2).reshape(48, -1)
    assert np.linalg.matrix_rank(hankel, 1e-8) // 2 in (order, order + 1)


def test_band_includes_its_edges_and_amplitudes_go_by_line():
    u = multisine(100, band=(2 * np.pi * 3, 2 * np.pi * 5), dt=0.01, amplitude=[1, 2, 3], seed=0)
    np.testing.assert_allclose(abs(np.fft.rfft(u)) / 50, np.r_[0, 0, 0, 1:4, [0] * 45], atol=1e-12)


@pytest.mark.parametrize("lines", [range(1, 101), range(1, 200, 2), range(40, 200, 4)])
def test_schroeder_phases_keep_the_peak_low(lines):
    u = multisine(2000, lines, phases="schroeder")
    assert np.abs(u).max() < 2 * u.std()


def test_seed():
    np.testing.assert_array_equal(multisine(20, seed=1), multisine(20, seed=1))
    assert not np.allclose(multisine(20, seed=1), multisine(20, seed=2))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lines": [11]}, "lines 0 to 10"),
        ({"lines": [1.5]}, "whole numbers"),
        ({"lines": [1, 1]}, "twice"),
        ({"lines": [0, 1], "order": 4}, "needs 2 lines.*reach order 3"),
        ({"lines": [1], "band": (1, 2)}, "one of them"),
        ({"band": (1, 2)}, "pass dt"),
        ({"band": (1, 4), "dt": 1}, "Nyquist"),
        ({"band": (0.1, 0.2), "dt": 1}, "no line"),
        ({"amplitude": [1, 2]}, "one per line"),
        ({"amplitude": 0}, "positive"),
        ({"seed": -1}, "seed"),
    ],
)
def test_errors(options, message):
    with pytest.raises(fd.FdwflError, match=message):
        multisine(20, **options)
