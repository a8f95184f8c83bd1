"""The diagnosis always prints and plots, in the user's units."""

import io
import sys

import control as ct
import numpy as np
import pytest
from truth import noisy, paper_frd, record

import control_fdwfl as fd
from control_fdwfl._fitting import _effort

s = ct.tf("s")
HERTZ = np.arange(1.0, 101)


@pytest.fixture(scope="module")
def with_hum():
    response = 1 / (1 + 1j * HERTZ / 10) + 0.1 * (HERTZ == 50)
    return fd.FreqBehavior.from_frd(noisy(ct.frd(response, 2 * np.pi * HERTZ), 0.01)).diagnose()


def test_it_prints_in_the_units_of_python_controls_settings(with_hum, monkeypatch):
    assert "1 set aside, at 314.16 rad/s" in str(with_hum)
    monkeypatch.setitem(ct.config.defaults, "freqplot.Hz", True)
    assert "1 to 100 Hz" in str(with_hum) and "at 50 Hz" in str(with_hum)
    assert with_hum.plot().axes[0, 0].get_xlabel() == "Frequency [Hz]"


def test_the_plot_takes_bodes_keywords_and_marks_the_outliers(with_hum):
    gain, phase = with_hum.plot(Hz=True, dB=True, deg=False).axes[0]
    spoilt = 1 / (1 + 5j) + 0.1
    for ax, value in ((gain, 20 * np.log10(abs(spoilt))), (phase, np.angle(spoilt))):
        (marks,) = (line for line in ax.lines if line.get_label() == "set aside")
        np.testing.assert_allclose(marks.get_xydata(), [[50, value]], rtol=0.03)
    with pytest.raises(ValueError, match="dB"):
        with_hum.plot(dB="yes")


@pytest.mark.parametrize(
    ("plant", "omega"),
    [
        (s / (s + 300) / (s / 1e7 + 1), np.logspace(0, 9, 100)),
        (0 * s / (s + 1), np.logspace(-1, 1, 30)),
        (ct.tf(2, 1), [1.0]),
    ],
)
def test_it_prints_and_plots_for_any_band(plant, omega):
    report = fd.FreqBehavior.from_frd(ct.frd(plant, omega)).diagnose()
    assert "Stability         stable" in str(report)
    report.plot().figure.canvas.draw()


def test_a_sample_time_that_no_predictor_has_is_reported_not_raised():
    data = ct.frd(1 / ((s - 10) * (s + 1)), np.logspace(-1, 2, 40))
    report = fd.FreqBehavior.from_frd(data, dt=1000).diagnose()
    assert report.stability == "unstable" and "overflows" in report.warnings[0]


def test_a_record_that_is_badly_predicted_is_a_warning():
    plant = fd.plants.four_tanks()
    behavior, (u, y, _) = fd.FreqBehavior.from_frd(paper_frd(plant)), record(plant, 500)
    assert not behavior.diagnose(u, y).warnings
    assert "record is badly predicted" in behavior.diagnose(u, 2 * y).warnings[0]


def test_a_step_test_without_its_rest_is_told_so():
    y = 1 - 0.9 ** np.arange(100) + np.random.default_rng(0).normal(0, 0.01, 100)
    with pytest.raises(ValueError, match="at_rest=True"):
        fd.frd_step_response(fd.FreqBehavior.from_records(np.ones(100), y, dt=1))


@pytest.mark.parametrize("terminal", [True, False])
def test_a_long_fit_shows_progress_on_a_terminal_only(terminal, monkeypatch):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(_effort, "_PATIENCE", 0)
    fd.FreqBehavior.from_frd(paper_frd(fd.plants.four_tanks()))
    shown = stream.getvalue()
    assert ("Fitting: order" in shown and shown.endswith(" \r")) if terminal else not shown
