"""FrdData as python-control's FRD, its variance and its bands."""

import copy
import operator
import pickle

import control as ct
import numpy as np
import pytest

import control_fdwfl as fd
from control_fdwfl.measurement._frd_data import FrdData, Uncertainty

OMEGA = np.geomspace(0.01, 3, 12)


@pytest.fixture
def data():
    exact = ct.frd(fd.plants.four_tanks(), OMEGA, inputs=["a", "b"], outputs=["p", "q"])
    share = np.array([[0.02, 0.05], [0.1, 0.2]])[..., None]
    return FrdData(exact, variance=np.abs(share * exact.frdata) ** 2)


def test_copy_form_keeps_everything_and_shares_nothing(data):
    for twin in FrdData(data), data.copy(), copy.deepcopy(data), pickle.loads(pickle.dumps(data)):
        assert (twin.dt, twin.input_labels, twin.output_labels) == (1, ["a", "b"], ["p", "q"])
        for name in "frdata", "omega", "variance":
            np.testing.assert_array_equal(getattr(twin, name), getattr(data, name))
            assert not np.shares_memory(getattr(twin, name), getattr(data, name))
    assert FrdData(data, dt=0.5).dt == 0.5
    assert FrdData([1, 2], [1, 2]).dt == 0


def test_indexing_keeps_the_variance(data):
    np.testing.assert_array_equal(data["q", "a"].variance, data.variance[1:, :1])
    np.testing.assert_array_equal(data[:, [1, 0]].variance, data.variance[:, ::-1])
    np.testing.assert_array_equal(data[0], OMEGA)


@pytest.mark.parametrize(
    "operation",
    [ct.frd, lambda F: 2 * F - F * F, lambda F: ct.feedback(F, F), lambda F: 1 / F[0, 0]],
)
def test_works_as_a_plain_frd(data, operation):
    plain = ct.frd(fd.plants.four_tanks(), OMEGA)
    np.testing.assert_allclose(operation(data).frdata, operation(plain).frdata)


def test_discs_hold_the_stated_share_also_where_errors_are_real():
    real, imag = np.random.default_rng(0).standard_normal((2, 40000))
    radius = FrdData([1, 1, 1], [0, 1, np.pi / 0.1], 0.1, variance=2).confidence_radius(0.95)
    errors = np.abs([np.sqrt(2) * real, real + 1j * imag, np.sqrt(2) * imag])
    np.testing.assert_allclose((radius.ravel() > errors.T).mean(axis=0), 0.95, atol=0.004)


@pytest.mark.parametrize("options", [{}, {"dB": True, "Hz": True, "deg": False}])
def test_bands_enclose_the_discs(data, options):
    axes = data.plot(confidence=0.9, **options).axes
    circle = np.exp(1j * np.linspace(0, 2 * np.pi, 4001))
    for i, j in np.ndindex(2, 2):
        centre = data.frdata[i, j, 5]
        rim = centre + np.sqrt(np.log(10) * data.variance[i, j, 5]) * circle
        gain, turn = np.abs(rim), np.angle(rim / centre)
        gain, turn = (20 * np.log10(gain), turn) if options else (gain, np.degrees(turn))
        phase = axes[2 * i + 1, j].lines[0].get_ydata()[5] + turn
        for axis, values in (axes[2 * i, j], gain), (axes[2 * i + 1, j], phase):
            x, y = axis.collections[0].get_paths()[0].vertices.T
            edges = y[np.isclose(x, OMEGA[5] / (2 * np.pi if options else 1))]
            np.testing.assert_allclose(edges, [values.min(), values.max()], rtol=1e-4)


def test_two_data_sets_overlay_in_their_own_colours(data):
    data[0, 0].plot()
    plot = data[1, 1].plot()
    assert isinstance(plot, ct.ControlPlot)
    first, second = plot.axes[0, 0].collections
    assert (first.get_facecolor() != second.get_facecolor()).any()


@pytest.mark.parametrize(
    ("options", "bands"),
    [
        ({"overlay_inputs": True, "overlay_outputs": True}, 4),
        ({"plot_magnitude": False, "overlay_outputs": True}, 2),
        ({"confidence": None}, 0),
    ],
)
def test_other_layouts(data, options, bands):
    assert {len(axis.collections) for axis in data.plot(**options).axes.flat} == {bands}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: FrdData([1, 2], [1, 2], variance=-1), "negative"),
        (lambda: FrdData([1, 2], [1, 2], variance=[1, 2, 3]), "broadcast"),
        (lambda: FrdData([1, 2], [1, 2], variance=np.nan), "finite"),
        (lambda: FrdData([1, 2], [1, 2, 3]), "shapes"),
        (lambda: FrdData([1, 2]), "omega is missing"),
        (lambda: FrdData([1, 2], [1, 2]).confidence_radius(), "no variance"),
        (lambda: FrdData([1, 2], [1, 2], variance=1).plot(confidence=99), "between 0 and 1"),
    ],
)
def test_errors(call, message):
    with pytest.raises(fd.FdwflError, match=message):
        call()


def test_the_variance_follows_when_a_model_is_evaluated_at_sorted_frequencies():
    data = FrdData(ct.tf(1, [1, 1]), [3, 1, 2], variance=[0.3, 0.1, 0.2])
    np.testing.assert_array_equal(data.omega, [1, 2, 3])
    np.testing.assert_array_equal(data.variance.ravel(), [0.1, 0.2, 0.3])


def test_a_copy_keeps_its_name_and_settings():
    settings = {"name": "rig", "title": "Run 3", "squeeze": False, "return_magphase": True}
    twin = FrdData(ct.frd([1, 2, 3], [1, 2, 3], smooth=True, plot_phase=False, **settings))
    assert {key: getattr(twin, key) for key in settings} == settings
    assert (twin.sysname, twin.plot_phase) == ("rig", False)
    np.testing.assert_allclose(twin.eval(1.5), 1.5)
    assert FrdData(twin, name="other").sysname == "other"
    unnamed = FrdData([1, 2], [1, 2])
    assert FrdData(unnamed).name != unnamed.name


def test_an_estimated_variance_gives_wider_discs_also_in_a_copy_and_a_part():
    estimated = FrdData([1, 1], [1, 2], variance=Uncertainty(1.0, freedom=np.array([1, 2])))
    # The F distribution with 2 and 2n degrees of freedom has a closed form.
    expected = np.sqrt([n * (0.01 ** (-1 / n) - 1) for n in (1, 2)])
    for twin in estimated, FrdData(estimated), estimated[0, 0]:
        np.testing.assert_allclose(twin.confidence_radius(0.99).ravel(), expected)


@pytest.mark.parametrize("operation", [operator.add, operator.sub, operator.mul, operator.truediv])
def test_arithmetic_leaves_a_falling_sweep_whole(operation):
    model, falling = ct.tf(1, [1, 1]), OMEGA[::-1]
    data = FrdData(model(1j * falling), falling, variance=falling)
    double = FrdData(2 * data)
    for left, right, factors in (double, data, (2, 1)), (data, 2 * model, (1, 2)):
        result = operation(left, right)
        value = model(1j * result.omega)
        np.testing.assert_allclose(result.frdata[0, 0], operation(*np.outer(factors, value)))
    np.testing.assert_array_equal([data.omega, double.omega, data.variance.ravel()], [falling] * 3)
