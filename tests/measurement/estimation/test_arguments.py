"""What estimate_frd accepts, refuses and warns of."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rigs import MIMO, PLANT, error, noise, respond, with_noise

import control_fdwfl as fd
from control_fdwfl import estimate_frd, multisine


@given(st.integers(-9, 9), st.integers(-9, 9), st.booleans())
def test_units_change_nothing(first, second, periodic):
    u = multisine(30, inputs=2, periods=5, seed=0) if periodic else noise((1, 2, 150))
    y = np.array([respond(MIMO, x) for x in u]) + 0.01 * noise((len(u), 3, 150), 1)
    into, out = np.array([[1], [10.0**first]]), np.array([[10.0**second], [1], [1e3]])
    plain, scaled = estimate_frd(u, y, dt=1), estimate_frd(into * u, out * y, dt=1)
    gains = (out / into.T)[..., None]
    np.testing.assert_allclose(scaled.frdata, gains * plain.frdata, rtol=1e-6)
    np.testing.assert_allclose(scaled.variance, gains**2 * plain.variance, rtol=1e-6)


def test_experiments_of_different_length_with_names():
    u = multisine(200, inputs=2, periods=12, seed=0)
    u = [u[0], u[1][:, :930]]
    y = [respond(MIMO, x) + 0.3 * noise((3, x.shape[1]), k) for k, x in enumerate(u)]
    kept = u[0].copy()
    data = estimate_frd(u, y, dt=1, input_labels=["a", "b"], output_labels=["p", "q", "r"])
    np.testing.assert_array_equal(u[0], kept)
    assert (data.input_labels, data.output_labels) == (["a", "b"], ["p", "q", "r"])
    assert 0.7 < np.mean(error(data, MIMO) ** 2 / data.variance) < 1.3


def test_unrelated_records_warn():
    with pytest.warns(fd.DataQualityWarning, match="belong together"):
        estimate_frd(noise(1000), noise(1000, 1), dt=1)


U = multisine(40, inputs=2, periods=4, seed=0)
X = noise(400)


@pytest.mark.parametrize(
    ("inputs", "outputs", "options", "message"),
    [
        (U[0], U[0], {}, "do not span the inputs"),
        (U[[0, 0]] + 0.01 * noise(U.shape), U, {}, "do not span the inputs"),
        (np.array([X, 2 * X]), X, {}, "do not span the inputs"),
        (np.array([X, 0 * X]), X, {}, "input 1 never changes"),
        (U, U, {"reference": U[:, :1]}, "cannot span"),
        (U, [U[0], U[1, :, 1:]], {}, "unequal length in experiment 1"),
        (U, U[0], {}, "2 experiment"),
        (X, np.r_[X[1:], np.nan], {}, "outputs must be finite"),
        (U[0].T, U[0].T, {}, "transpose"),
        (U, U, {"discard": 4}, "no whole period"),
        (U, U, {"dc": True}, "means"),
        (U, U, {"input_labels": "a"}, "2 distinct"),
        (X, X, {"discard": 1}, "no period"),
        (X, X, {"period": 40}, "stands clear"),
        (X[:10], X[:10], {}, "too short"),
    ],
)
def test_errors(inputs, outputs, options, message):
    with pytest.raises(fd.FdwflError, match=message):
        estimate_frd(inputs, outputs, dt=1, **options)


def test_a_constant_reference_is_refused():
    with pytest.raises(fd.FdwflError, match="reference never changes"):
        estimate_frd(X, X, dt=1, reference=np.ones(400))


def test_a_step_test_that_starts_at_the_step_is_sent_on():
    with pytest.raises(fd.FdwflError, match="at_rest=True"):
        estimate_frd(np.ones(400), X, dt=1)


@pytest.mark.filterwarnings("ignore:output 0 stands clear")
@pytest.mark.parametrize("start", [10, 50, 300, 500])
@pytest.mark.parametrize("input_noise", [0, 0.03])
def test_a_step_warns(start, input_noise):
    u = np.where(np.arange(1000) >= start, 1.0, 0.0)
    with pytest.warns(fd.DataQualityWarning, match="from_records"):
        estimate_frd(with_noise(u, input_noise, 1), with_noise(respond(PLANT, u), 0.01), dt=1)
