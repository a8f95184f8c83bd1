"""A coherence column becomes a variance, and so sets how far each line counts."""

import control as ct
import numpy as np
import pytest
from scipy import signal
from sweeps import HEADER, H, check, rows

import control_fdwfl as fd

COHERENCE = np.linspace(0.5, 0.99, 12)
VARIANCE = abs(H) ** 2 * (1 - COHERENCE) / COHERENCE


def with_column(values, template="{f},{db},{deg}"):
    return [f"{row},{value}" for row, value in zip(rows(template), values, strict=True)]


@pytest.mark.parametrize(("label", "scale"), [("Coherence", 1), ("coh (%)", 100), ("\u03b3²", 1)])
def test_variance_of_one_average(read, label, scale):
    data = read(f"{HEADER},{label}", *with_column(scale * COHERENCE)[::-1])
    check(data)
    np.testing.assert_allclose(data.variance.ravel(), VARIANCE)


def test_each_trace_has_its_own(read):
    header = "f (Hz),A Gain (dB),A Phase (deg),B Gain (dB),B Phase (deg),B Coherence,A Coherence"
    lines = header, *with_column(COHERENCE, "{f},{db},{deg},{db2},{deg2},1")
    np.testing.assert_allclose(read(*lines, trace="A").variance.ravel(), VARIANCE)
    assert read(*lines, trace="B").variance is None


def test_no_line_is_exact_and_an_unknown_one_counts_least(read):
    data = read(f"{HEADER},Coherence", *with_column([1.02, 1, "nan", 0, *COHERENCE[4:]]))
    variance = data.variance.ravel()
    assert np.all((variance[:2] > 0) & (variance[:2] < 0.01 * abs(H[:2]) ** 2))
    assert variance[2] == variance[3] == variance.max()


def test_a_column_that_is_no_coherence(read):
    with pytest.warns(fd.DataQualityWarning, match="between 0 and 1"):
        assert read(f"{HEADER},Coherence", *with_column(100 * COHERENCE)).variance is None


def test_the_variance_is_that_of_a_welch_estimate(read):
    rng, averages, length = np.random.default_rng(0), 40, 2048
    u = rng.standard_normal(averages * length)
    y = signal.lfilter([0.3], [1, -0.7], u) + 0.2 * rng.standard_normal(len(u))
    options = {"nperseg": length, "noverlap": 0, "detrend": False}
    cycles, cross = signal.csd(u, y, **options)
    table = np.c_[
        cycles, cross / signal.welch(u, **options)[1], signal.coherence(u, y, **options)[1]
    ]
    lines = [f"{f.real},{h.real},{h.imag},{c.real}" for f, h, c in table[1:-1]]
    data = read(f"Averages: {averages}", "f (Hz),Re,Im,Coherence", *lines)
    error = data.frdata.ravel() - 0.3 / (1 - 0.7 * np.exp(-1j * data.omega))
    assert np.mean(abs(error) ** 2 / data.variance.ravel()) == pytest.approx(1, abs=0.15)


def test_lines_of_low_coherence_do_not_spoil_the_fit(read):
    rng, omega = np.random.default_rng(1), np.geomspace(0.1, 30, 120)
    plant = ct.tf(4, [1, 0.8, 4])
    share = np.where(np.arange(120) % 3, 0.003, 0.6)
    noise = share * (rng.standard_normal(120) + 1j * rng.standard_normal(120)) / np.sqrt(2)
    table = zip(omega, plant(1j * omega) * (1 + noise), 1 / (1 + 10 * share**2), strict=True)
    data = read("omega,Re,Im,Coherence", *(f"{w},{h.real},{h.imag},{c}" for w, h, c in table))
    inside = 1j * omega[share < 0.1][3:-3]
    np.testing.assert_allclose(fd.frd_evaluate(data, inside), plant(inside), rtol=0.005)
