"""Text tables: every layout reads as the clean file does, or the error says what to do."""

import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sweeps import HEADER, HZ, OMEGA, ROW, G, H, check, decibel, rows

import control_fdwfl as fd
from control_fdwfl import read_frd


@pytest.mark.parametrize(
    ("header", "template"),
    [
        (HEADER, ROW),
        ("#, Frequency (Hz), Amplitude (Vpp), Gain (dB), Phase (°)", "{n}, {f}, 0.2, {db}, {deg}"),
        ("Sample,Frequency in Hz,Gain in dB,Phase in °,Amplitude in Vpp", "{n},{f},{db},{deg},2"),
        (",freq_hz,mag_db,phase_rad,coherence", "{n},{f},{db},{rad},0.99"),
        ("FreqkHz,MagdB,PhaseDeg", "{khz},{db},{deg}"),
        ("Frequency Log(Hz), Gain (dB), Phase (deg)", "{log}, {db}, {deg}"),
        ("f / kHz;|H|;arg(H) / rad", "{khz};{abs};{rad}"),
        ("Frequency in K Hz,Magnitude ((m/s^2)/N),Phase (deg)", "{khz},{abs},{deg}"),
        ("ω (rad·s⁻¹),Gain (dB),Phase (°),Temperature (°C)", "{w},{db},{deg},21.5"),
        ("f (Hz),Gain (dB),f (Hz),Phase (deg)", "{f},{db},{f},{deg}"),
        ("f (Hz),Speed (rpm),Gain (dB),Phase (deg)", "{f},1500,{db},{deg}"),
        ("omega,Re(H),Im(H)", "{w},{re},{im}"),
        ("freq[Hz];re:Trc1_S21;im:Trc1_S21;", "{f};{re};{im};"),
        ("!made today\nBEGIN DATA\nFreq(Hz),S21(DB),S21(DEG)", ROW),
        ("Phase (deg),Magnitude (m/N),Frequency (rad/s)", "{deg},{abs},{w}"),
        ("Frequency,Magnitude,Phase\nHz,dB,deg", ROW),
        ("Frequency\tReal\tImaginary\n[Hz]\t[V/V]\t[V/V]\n---\t---\t---", "{f}\t{re}\t{im}"),
        ("Frequency unit,kHz\nPhase Unit,Radian\nFrequency,Gain (dB),Phase", "{khz},{db},{rad}"),
        ("# a sweep\n# frequency (Hz), gain (dB), phase (deg)", "{f} {db} {deg}"),
        ("# Frequency (Hz) Gain (dB) Phase (deg)", "{n} {f} {db} {deg}"),
        ("Frequency (Hz) Channel 2 Magnitude (dB) Channel 2 Phase (deg)", "{f} {db} {deg}"),
        ("No Frequency in Hz Loop gain in dB Loop phase in deg", "{n} {f} {db} {deg}"),
        ("Frequency [Hz] Real part Imaginary part Coherence", "{f} {re} {im} 1"),
        ("Frequency (Hz)\t\tGain (dB)\tPhase (deg)", "{f}\t{db}\t{deg}"),
        ("Frequency (Hz)\tGain (dB)\tPhase (deg)", "{f}\t\t{db}\t\t{deg}"),
        ('"Frequency, Hz","Gain, dB","Phase, deg"', '"{f}","{db}","{deg}"'),
        (
            "Time,Frequency (Hz),Gain (dB),Phase (deg),State",
            "2024-05-01 10:00:{n},{f},{db},{deg},ok",
        ),
        (HEADER + ",Remark", ROW),
        (HEADER + ",Gain std (dB),Phase error (deg),Group delay (s)", ROW + ",0.1,0.2,nan"),
        (HEADER + ",Gain (V/V),Phase (rad),Real,Imag", ROW + ",{abs},{rad},{re},{im}"),
        ("Frequency (Hz),Real,Imag,Magnitude,Phase", "{f},{re},{im},{abs},{deg}"),
        ("Frequency (Hz);Trace 1: Gain: Magnitude (dB);Trace 2: Gain: Phase (°)", "{f};{db};{deg}"),
        (
            "f (Hz);Trace 1: Real;Trace 1: Imaginary;Trace 1: Magnitude (dB);"
            "Trace 2: Real;Trace 2: Imaginary;Trace 2: Phase (°)",
            "{f};{re};{im};{db};{re};{im};{deg}",
        ),
        ("f (Hz),Ch 1 Magnitude (dB),Ch 2 Magnitude (dB),Ch 2 Phase (°)", "{f},{zero},{db},{deg}"),
        (
            "#Relative: yes\nf (Hz),Ch 1 Magnitude (dB),Ch 2 Magnitude (dB),Ch 2 Phase (°)",
            "{f},{drive},{db},{deg}",
        ),
        ("% f (Hz), A Level (dBm), B Level (dBm), B Phase (deg)", "{f}, {drive}, {level}, {deg}"),
        ("f (Hz),Input (dBV),Output (dBV),Phase (deg)", "{f},{drive},{level},{deg}"),
        ("f (Hz),Vin (mV),Vout (V),Phase (deg)", "{f},{mv},{v},{deg}"),
        ("f (Hz),V in (mV),V out (V),Phase (deg)", "{f},{mv},{v},{deg}"),
        ("Freq. (Hz)\tV(out)", "{f:.14e}\t({db:.14e}dB,{deg:.14e}°)"),
        ("Freq. (Hz)\tV(out)", "{f:.14e}\t{re:.14e},{im:.14e}"),
        ("Frequency (Hz),H", "{f},{h}"),
        ("", "{f} Hz,{db} dB,{deg}°"),
        ("Frequency Gain Phase", "{khz} kHz {db} dB {deg} deg"),
        ("Sweep,Frequency\nRange,1,2\nFrequency response, gain and phase\n" + HEADER, ROW),
        (HEADER + "\n# the frequency is swept, and the phase is wrapped", ROW),
    ],
)
def test_layouts(read, header, template):
    check(read(header, *rows(template)))


@settings(max_examples=100)
@given(
    frequency=st.sampled_from([("Hz", "f"), ("kHz", "khz"), ("rad/s", "w")]),
    parts=st.sampled_from(
        [
            [("Magnitude", "dB", "db"), ("Phase", "°", "deg")],
            [("Phase", "radians", "rad"), ("CH2 Gain", "linear", "abs")],
            [("Real", "", "re"), ("Imaginary", "", "im")],
        ]
    ),
    style=st.sampled_from(["{} ({})", "{}[{}]", "{} in {}"]),
    case=st.sampled_from([str, str.lower, str.upper]),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    comment=st.sampled_from(["", "# ", "%"]),
    preamble=st.integers(0, 40),
    flags=st.tuples(*[st.booleans()] * 5),
)
def test_any_mix_of_layouts(
    tmp_path_factory,
    frequency,
    parts,
    style,
    case,
    marks,
    encoding,
    newline,
    comment,
    preamble,
    flags,
):
    index, extra, trailing, quoted, falling = flags
    delimiter, decimal = marks
    columns = [("Index", "", "n")] * index + [("Frequency", *frequency), *parts]
    columns += [("Coherence", "", "one")] * extra
    quote = '"{}"' if quoted else "{}"
    labels = [case(style.format(name, unit) if unit else name) for name, unit, _ in columns]
    template = delimiter.join(quote.format(f"{{{key}}}") for *_, key in columns)
    body = [row.replace(".", decimal) + delimiter * trailing for row in rows(template)]
    lines = [f"{comment}Start frequency {k}{delimiter}{k}" for k in range(preamble)]
    lines += [comment + delimiter.join(map(quote.format, labels)), *body[:: -1 if falling else 1]]
    path = tmp_path_factory.getbasetemp() / "layout.txt"
    path.write_bytes(newline.join(lines).encode(encoding))
    check(read_frd(path))


def test_result_is_a_python_control_frd(read):
    data = read("f (Hz),CH3 Gain (dB),CH3 Phase (deg)", *rows(), dt=1e-5)
    assert isinstance(data, ct.FrequencyResponseData)
    assert (data.dt, data.output_labels) == (1e-5, ["CH3"])
    assert read(HEADER, *rows()).dt == 0


@pytest.mark.parametrize("footer", ["END", "Mean,1.5,2.5", "2024-05-01 10:30", ",,", "# 1,2,3"])
def test_footers(read, footer):
    check(read(HEADER, *rows(), footer))


def test_repeated_header_and_repeated_row(read):
    check(read(HEADER, *rows()[:6], HEADER, *rows()[5:]))


@pytest.mark.parametrize(
    "lines",
    [
        ["1.000;0,5;0", "12.500,5;2;0"],
        ["1,000;0.5;0", "12,500.5;2;0"],
        ["1 000;0,5;0", "12\u00a0500,5;2;0"],
        ["1'000;0.5;0", "12'500.5;2;0"],
        ["1000 Hz;0.5;0", "12.5005 kHz;2;0"],
    ],
)
def test_spellings_of_numbers(read, lines):
    data = read("f (Hz);Re;Im", *lines)
    np.testing.assert_allclose(data.omega / 2 / np.pi, [1000, 12500.5])
    np.testing.assert_allclose(data.frdata, [[[0.5, 2]]])


def test_ambiguous_decimal_mark(read):
    lines = "f (rad/s);Re;Im", "1,250;1;0", "2,500;2;0"
    with pytest.raises(fd.FdwflError, match=r"line 2.*'1,250'.*decimal="):
        read(*lines)
    assert list(read(*lines, decimal=",").omega) == [1.25, 2.5]
    assert list(read(*lines, decimal=".").omega) == [1250, 2500]


def test_milli_and_mega_hertz(read):
    for unit, factor in (("mHz", 1e-3), ("MHz", 1e6)):
        data = read(f"f ({unit}),Re,Im", *rows())
        np.testing.assert_allclose(data.omega, OMEGA * factor)
    with pytest.raises(fd.FdwflError, match=r"mhz.*frequency_unit="):
        read("f (mhz),re,im", *rows())


def test_missing_units_are_all_asked_for(read):
    lines = "Frequency,Magnitude,Phase", *rows()
    with pytest.raises(ValueError, match=r"frequency_unit=.*magnitude_unit=.*phase_unit="):
        read(*lines)
    check(read(*lines, frequency_unit="Hz", magnitude_unit="dB", phase_unit="deg"))
    with pytest.raises(ValueError, match=r"line \d+ .*negative"):
        read(*lines, frequency_unit="Hz", magnitude_unit="linear", phase_unit="deg")


@pytest.mark.parametrize(
    ("header", "keywords", "message"),
    [
        (HEADER, {"frequency_unit": "kHz"}, "is in Hz, but frequency_unit"),
        (HEADER, {"phase_unit": "turns"}, "phase_unit must be one of"),
        (HEADER, {"columns": "frequency,real"}, "names 2 columns.*have 3"),
        (HEADER, {"columns": ["frequency"]}, "columns must be a string"),
        (HEADER, {"trace": 2}, "no trace 2"),
        (HEADER, {"trace": 0}, "at least 1"),
        ("f (10^3 Hz),Gain (dB),Phase (deg)", {}, "frequency_unit="),
        ("f (Hz),Gain (dB),Phase (pi rad)", {}, "phase_unit="),
        ("f (x100 Hz),Gain (dB),Phase (m°)", {}, "frequency_unit=.*phase_unit="),
        ("f (Hz),Gain (y/u),Phase (deg)", {}, "magnitude_unit="),
        ("f (Hz),Gain (Np),Phase (deg)", {}, "magnitude_unit="),
        ("f (Hz),Attenuation (dB),Phase (deg)", {}, "not used.*columns="),
        ("f (Hz),CH1 (dB),CH2 (dB)", {}, "CH2.*columns="),
        ("Time (s),CH1 (V),CH2 (V)", {}, "no header that names a frequency"),
        ("f (Hz),Gain (dB)", {}, "line 2 has 3 cells.*columns="),
        ("", {}, "no header.*columns="),
    ],
)
def test_refusals(read, header, keywords, message):
    with pytest.raises(fd.FdwflError, match=message):
        read(header, *rows(), **keywords)


def test_columns_replace_the_header(read):
    check(read(*rows("{n} {w} {re} {im}"), columns="-,frequency,real,imag", frequency_unit="rad/s"))
    check(read("f (kHz),Re,Im", *rows(), columns="frequency Hz,magnitude dB,phase deg"))
    lines = "a,b,c,d", *rows("{f},{drive},{level},{deg}")
    check(read(*lines, columns="f Hz,reference,magnitude,phase deg", magnitude_unit="dB"))
    check(read(*lines, columns="f Hz,reference dBm,magnitude dBm,phase deg"))


def test_several_traces(read):
    header = "f (Hz),CH2 Gain (dB),CH2 Phase (deg),CH3 Gain (dB),CH3 Phase (deg)"
    lines = header, *rows(ROW + ",{db2},{deg2}")
    with pytest.raises(fd.FdwflError, match=r"(?s)trace=.*1: 'CH2'.*2: 'CH3'"):
        read(*lines)
    check(read(*lines, trace="ch2"))
    check(read(*lines, trace=2), G)
    check(read(*lines, trace="2"), G)


@pytest.mark.parametrize("between", [[], [""], ["Step 2 of 2"], ["", HEADER]])
def test_sweeps_below_each_other(read, between):
    lines = HEADER, *rows(), *between, *rows("{f},{db2},{deg2}")
    with pytest.raises(fd.FdwflError, match="trace="):
        read(*lines)
    check(read(*lines, trace=1))
    check(read(*lines, trace=2), G)


def test_notations_that_disagree_are_not_one_trace(read):
    with pytest.raises(fd.FdwflError, match="trace="):
        read(HEADER + ",Real,Imag", *rows(ROW + ",{im},{re}"))


def test_a_level_is_not_taken_for_a_gain_silently(read):
    lines = "f (Hz),Magnitude (dBm),Phase (deg)", *rows()
    with pytest.warns(fd.DataQualityWarning, match="no reference"):
        check(read(*lines))
    check(read(*lines, magnitude_unit="dB"))
    with pytest.warns(fd.DataQualityWarning, match="not divided"):
        check(read("f (Hz),A (dB),B (dB),B Phase (deg)", *rows("{f},{drive},{db},{deg}")))
    with pytest.raises(fd.FdwflError, match=r"signal level.*columns="):
        read("f (Hz),A (dBV),B (dBm),B Phase (deg)", *rows("{f},{drive},{level},{deg}"))


def test_numpy_and_pandas_output(tmp_path):
    import pandas as pd

    path = tmp_path / "sweep.txt"
    np.savetxt(path, np.c_[HZ, H.real, H.imag], header="f_Hz real imag")
    check(read_frd(path))
    np.savetxt(path, np.c_[HZ, H], header="f_Hz response")
    check(read_frd(path))
    pd.DataFrame({"omega": OMEGA, "H": H}).to_csv(path)
    check(read_frd(path))


def test_oscilloscope_export(measured_data):
    data = read_frd(measured_data / "analyser-files" / "oscilloscope_bode.csv")
    assert data.frdata.shape == (1, 1, 143)
    first = data.frdata[0, 0, 0]
    found = data.omega[0] / 2 / np.pi, decibel(first), np.angle(first, deg=True)
    assert found == pytest.approx((10, -64.7632908, 89.3365997))
