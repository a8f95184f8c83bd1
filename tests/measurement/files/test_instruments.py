"""The habits of potentiostats, impedance analysers and circuit simulators, on known responses."""

import numpy as np
import pytest
from sweeps import HEADER, HZ, OMEGA, ROW, G, check, rows

import control_fdwfl as fd

Z = 20 + 100 / (1 + 1j * HZ / 300)  # a cell: a resistance in series with a parallel RC


def cell_rows(template, impedance=Z, hertz=HZ):
    """Fill a template from the highest frequency down, as potentiostats sweep."""
    return [
        template.format(
            n=n,
            f=f,
            re=z.real,
            im=z.imag,
            neg=-z.imag,
            abs=abs(z),
            deg=np.angle(z, deg=True),
            lag=-np.angle(z, deg=True),
            y=1 / z,
            milli=1e3 * z.imag,
        )
        for n, (f, z) in enumerate(zip(hertz[::-1], impedance[::-1], strict=True))
    ]


@pytest.mark.parametrize(
    ("real", "imaginary"),
    [
        ("Zreal", "Zimag"),
        ("Zre (ohms)", "Zim (ohms)"),
        ("ZRE", "ZIMG"),
        ("ReZ", "ImZ"),
        ("Z'", "Z''"),
        ("Z'/ohm", 'Z"/ohm'),
        ("Z\u2032 (Ω)", "Z\u2033 (Ω)"),
        ("Z\u2019", "Z\u2019\u2019"),
        ("Z'(a)", "Z''(b)"),
        ("Z' (Ohm.cm²)", "Z'' (Ohm.cm²)"),
        ("Impedance' (Ω)", "Impedance'' (Ω)"),
        ("Re(Z)/Ohm", "Im(Z)/Ohm"),
        ("z_real", "z_imag"),
    ],
)
@pytest.mark.parametrize("delimiter", ["\t", ",", ";", "  "])
def test_spellings_of_an_impedance_with_either_sign(read, real, imaginary, delimiter):
    for sign, part in ("", "{im}"), ("-", "{neg}"), ("\u2212", "{neg}"):
        header = delimiter.join(["Freq/Hz", real, sign + imaginary])
        check(read(header, *cell_rows(delimiter.join(["{f}", "{re}", part]))), Z)


@pytest.mark.parametrize(
    ("header", "template"),
    [
        ("f (Hz),Z (Ω),-Phase (°)", "{f},{abs},{lag}"),
        ("freq / Hz,neg. Phase / °,Z / Ohm", "{f},{lag},{abs}"),
        ("f (Hz),Zmod (ohm),Zphz (deg)", "{f},{abs},{deg}"),
        ("f (Hz),z_real,z_imag_neg", "{f},{re},{neg}"),
        ("f (Hz),z_real,minus_z_imag", "{f},{re},{neg}"),
        ("f (Hz),Data: Z',Data: -Z''", "{f},{re},{neg}"),
        ("f (Hz),Re(Z),Im(-Z)", "{f},{re},{neg}"),
        ("f (Hz),Z','-Z''", "{f},{re},{neg}"),
        ("f (Hz),Real Z,Imag Z (negative)", "{f},{re},{neg}"),
        ("f (Hz),Z',=\u2014(Z'')", "{f},{re},{neg}"),
        ("f (Hz),Ch2 |H|,Ch2 -Phase (deg)", "{f},{abs},{lag}"),
        ("f (Hz),-Z',-Z''", "{f},-{re},{neg}"),
        ("f (Hz),Point 3 -Z Real,Point 3 -Z Imag", "{f},{re},{im}"),
        ("f (Hz),-Z Real,-Z Imag", "{f},{re},{im}"),
        ("f (Hz),Vout_neg Gain (V/V),Vout_neg Phase (deg)", "{f},{abs},{deg}"),
        ("f (Hz),CH1 - Real,CH1 - Imag", "{f},{re},{im}"),
        ("f (Hz),CH1-Gain (-),CH1-Phase (deg)", "{f},{abs},{deg}"),
        ("f (Hz),Z' (Ω),Z'' (mΩ)", "{f},{re},{milli}"),
        ("f (Hz),Resistance (Ω),Reactance (Ω)", "{f},{re},{im}"),
        ("Number  Frequency/Hz  impedance R/Ohm  impedance I/Ohm  Time/s", "{n} {f} {re} {im} {n}"),
        ("f (Hz),Z_r,Z_i", "{f},{re},{im}"),
        (
            "Point Number,Time,Frequency (Hz),AC Level (V),DC Level (V),Set Point ('C),Impedance "
            "Magnitude (Ohms),Impedance Phase Degrees ('),Admittance Magnitude (S),",
            "{n},00:00:0{n},{f},0.01,-0.2,-,{abs},{deg},0.01,",
        ),
        (
            "freq / Hz,Log(f / Hz),neg. Phase / °,Idc / uA,Z / Ohm,Z' / Ohm,-Z'' / Ohm,"
            "Y' / S,Y'' / S,",
            "{f},{n},{lag},0.1,{abs},{re},{neg},{y.real},{y.imag},",
        ),
        ("Z1 /ohm\tZ2 /ohm\tfreq. /Hz", "{re}\t{im}\t{f}"),
        (
            "Frequency (Hz),Trace θ (deg),Trace |Z| (Ohm),Trace Rs (Ohm),Trace Xs (Ohm),Rp (Ohm)",
            "{f},{deg},{abs},{re},{im},7",
        ),
        (
            "Index;Frequency (Hz);Z' (Ω);-Z'' (Ω);Z (Ω);-Phase (°);Time (s);Potential (DC) (V)",
            "{n};{f};{re};{neg};{abs};{lag};{n};0.2",
        ),
        (
            "freq/Hz\tRe(Z)/Ohm\t-Im(Z)/Ohm\t|Z|/Ohm\tPhase(Z)/deg\t<Ewe>/V\t|Ewe|/V\t|I|/A\t"
            "Re(Y)/Ohm-1\tIm(Y)/Ohm-1\tRe(C)/nF\tIm(C)/nF\t",
            "{f}\t{re}\t{neg}\t{abs}\t{deg}\t-0.1\t0.02\t1e-4\t{y.real}\t{y.imag}\t{n}\t2",
        ),
        (
            '"Data File"\n""\n0,2,0,1,0.1,10000\n12\n"  Freq (Hz)   Ampl   Z\'(a)   Z\'\'(b)   GD"',
            "{f},0.01,{re},{im},0",
        ),
        (
            "  Data Points:   12\n  Freq(Hz)\tAmpl\tZ'(a)\tZ''(b)\tErr\nEnd Comments",
            "{f}\t0.01\t{re}\t{im}\t0",
        ),
        (" f/Hz   \t Z'/Ohm  \t -Z''/Ohm \t\n 12 ", " {f}\t {re}\t {neg}\t"),
        (
            "<Action>\nNumber of Points=30\n</Action>\n<Segment1>\nDefinition=Point #, E(V), "
            "Frequency(Hz), E Real, E Imag, I Real, I Imag, Z Real, Z Imag, Z2 Real, Z2 Imag, 0",
            "{n},0,{f},0.02,0.01,{y.real},{y.imag},{re},{im},0,0",
        ),
    ],
)
def test_impedance_layouts(read, header, template):
    check(read(header, *cell_rows(template)), Z)


@pytest.mark.parametrize("decimal", ".,")
def test_an_impedance_table_between_two_records_over_time(read, decimal):
    record = ["\tPt\tT\tVf\tOver", "\t#\ts\tV\tbits", "\t0\t0.25\t0.37\t--", "\t1\t0.5\t0.38\t--"]
    table = ["\tPt\tFreq\tZreal\tZimag\tZsig\tZmod\tZphz", "\t#\tHz\tohm\tohm\tV\tohm\t°"]
    table += cell_rows("\t{n}\t{f}\t{re}\t{im}\t1\t{abs}\t{deg}")
    lines = ["OCVCURVE\tTABLE\t2", *record, "ZCURVE\tTABLE", *table, "FRACURVE\tTABLE\t2", *record]
    check(read(*(line.replace(".", decimal) for line in lines)), Z)


def test_the_admittance_can_be_chosen_but_an_axis_called_z_is_no_default(read):
    template = "{f},{y.real},{y.imag},{re},{im}"
    lines = "f (Hz),Y Real,Y Imag,Z Real,Z Imag", *cell_rows(template)
    check(read(*lines), Z)
    check(read(*lines, trace="Y"), 1 / Z)
    with pytest.raises(fd.FdwflError, match="trace="):
        read(lines[0], *cell_rows("{f},{abs},{deg},{re},{im}"))


def test_a_sign_that_the_label_does_not_admit(read):
    with pytest.raises(fd.FdwflError, match="opposite signs"):
        read(
            "f / Hz,neg. Phase / °,Z / Ohm,Z' / Ohm,Z'' / Ohm",
            *cell_rows("{f},{lag},{abs},{re},{neg}"),
        )
    lines = "f (Hz),Zreal,Zimag", *cell_rows("{f},{re},{neg}")
    with pytest.warns(fd.DataQualityWarning, match="opposite sign"):
        read(*lines)
    check(read(*lines, columns="frequency Hz,real,-imaginary"), Z)
    coil = 2 + 1j * HZ / 100
    check(read(lines[0], *cell_rows("{f},{re},{im}", coil)), coil)


@pytest.mark.parametrize("drift", [1, 1.00001])
@pytest.mark.parametrize("direction", [1, -1])
def test_cycles_are_traces_also_if_they_turn_back_or_miss_the_frequency(read, drift, direction):
    second = cell_rows("{f},{re},{im}", 1.01 * Z, drift * HZ)[::direction]
    lines = "f (Hz),Zre,Zim", *cell_rows("{f},{re},{im}"), *second
    with pytest.raises(fd.FdwflError, match="trace="):
        read(*lines)
    check(read(*lines, trace=1), Z)
    check(read(*lines, trace=2), 1.01 * Z, rtol=1e-4)


def test_interleaved_runs_and_a_way_back_that_repeats_them_are_one_sweep(read):
    check(read(HEADER, *rows()[::2], *rows()[1::2]))
    check(read(HEADER, *rows(), *rows()[-2::-1]))


@pytest.mark.parametrize(
    "filler",
    [["0,0,0"], ["0,0,0"] * 3, ["0.0E+00,0.0E+00,-0.0E+00"] * 2, ["0,nan,nan"], ["0,-inf,0"]],
)
@pytest.mark.parametrize(("header", "template"), [(HEADER, ROW), ("f (Hz),Re,Im", "{f},{re},{im}")])
def test_filler_at_zero_hertz_is_no_point(read, filler, header, template):
    body = rows(template)
    for position in 0, 5, 12:
        check(read(header, *body[:position], *filler, *body[position:]))


@pytest.mark.parametrize(
    ("lines", "value"),
    [
        (["f (Hz),Re,Im", "0,3,0", *rows("{f},{re},{im}")], 3),
        (["f (Hz),Re,Im", "0,0,0", "1,0,0.01", "2,0,0.02"], 0),
        ([HEADER, "0,0,0", "1,-0.1,-5", "2,-0.3,-10"], 1),
    ],
)
def test_a_true_value_at_zero_hertz_stays(read, lines, value):
    data = read(*lines)
    assert (data.omega[0], data.frdata[0, 0, 0]) == (0, value)


def test_frequencies_that_an_aborted_sweep_never_reached(read):
    with pytest.warns(fd.DataQualityWarning, match="2 row.*line 14"):
        check(read(HEADER, *rows(), "40000,NaN,NaN", "50000,,"))


def test_a_reading_repeated_where_two_segments_meet(read):
    with pytest.warns(fd.DataQualityWarning, match="line 3 and line 4.*averaged"):
        data = read("f (rad/s),Re,Im", "1,1,1", "2,2.0,1", "2,2.1,1", "3,3,1")
    np.testing.assert_allclose(data.frdata.ravel(), [1 + 1j, 2.05 + 1j, 3 + 1j])


def displayed(title, part):
    header = '"Frequency"\t"Data Trace Real"\t"Data Trace Imag"'
    return [title, "", header, *rows(f"{{f}}\t{{{part}}}\t0.000000e+00"), ""]


@pytest.mark.parametrize("unit", ["deg", "rad"])
def test_blocks_of_an_impedance_analyser(read, unit):
    title = f'"MEASURE PARAMETER: IMPEDANCE MAG PHASE ({unit.upper()})"'
    check(read(title, *displayed('"FORMAT: LOG"', "abs"), *displayed('"FORMAT: LINEAR"', unit)))


def test_blocks_that_do_not_say_what_they_hold(read):
    lines = *displayed("TRACE: A", "db"), *displayed("TRACE: B", "deg")
    for trace in None, 1:
        with pytest.raises(fd.FdwflError, match=r"2 blocks.*each of the 6 columns"):
            read(*lines, trace=trace)
    check(read(*lines, columns="frequency Hz,magnitude dB,-,-,phase deg,-"))


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (["f (Hz),Gain (dB)"], ["f (Hz),Phase (deg)"]),
        (["Gain (dB)", "f (Hz),Value"], ["Phase (deg)", "f (Hz),Value"]),
    ],
)
def test_magnitude_and_phase_in_blocks(read, first, second):
    magnitude, phase = rows("{f},{db}"), rows("{f},{deg}")
    check(read(*first, *magnitude, "", *second, *phase))
    check(read(*magnitude, *phase, columns="f Hz,magnitude dB,-,phase deg"))
    phase[2] += "x"
    with pytest.raises(fd.FdwflError, match=f"line {2 * len(first) + 15} is damaged"):
        read(*first, *magnitude, *second, *phase)


def test_an_imaginary_part_of_zero_is_not_taken_silently(read):
    with pytest.warns(fd.DataQualityWarning, match="zero throughout"):
        read("f (Hz),Real,Imag", *rows("{f},{db},0"))


@pytest.mark.parametrize(
    ("header", "template"),
    [
        ("Freq.\tV(out)", "{f:.14e}\t({db:.14e}dB,{deg:.14e}°)"),
        ("Freq.\tI(L1)", "{f:.14e}\t({db:.14e}dB,{deg:.14e}\ufffd)"),
        ("Freq.\tV(out)/V(in)", "{f:.14e}\t{re:.14e},{im:.14e}"),
        ("Index   frequency       v(2)\n" + 40 * "-", "{n}\t{f:.12e}\t{re:.12e},\t{im:.12e}\t"),
        ("Index   frequency       vr(2)     vi(2)", "{n}\t{f}\t{re}\t{im}\t"),
        ("Index     FREQ       Re(V(3))     Im(V(3))   ", "{n}   {f}   {re}   {im}"),
        ("Frequency,Re(V(out)),Im(V(out))", "{f},{re},{im}"),
        ("f (Hz),Math (B / A) Magnitude (dBm),Math (B / A) Phase (deg)", ROW),
        ("Time\tf (Hz)\tReal\tImag", "{n}000000000000000000000000000 ms\t{f}\t{re}\t{im}"),
        ("f (Hz),Vout/Vin (dBV),Phase (deg)", ROW),
        ("f (Hz),Gain (dB),Phase re input (deg)", ROW),
        ("f (Hz),Gain (dB),Phase (deg)", "{khz:.15f}k,{db},{deg}"),
    ],
)
def test_simulators_and_analysers(read, header, template):
    check(read(header, *rows(template)))


def test_spice_leaves_the_unit_of_the_phase_open(read):
    lines = "Index frequency vdb(out) vp(out)", *rows("{n} {f} {db} {rad}")
    with pytest.raises(fd.FdwflError, match="phase_unit='rad' or 'deg'"):
        read(*lines)
    check(read(*lines, phase_unit="rad"))


@pytest.mark.parametrize("label", ["A/dBm", "Magnitude (dBm/Hz)", "A/D level (dBm)"])
def test_not_every_slash_makes_a_level_a_ratio(read, label):
    with pytest.warns(fd.DataQualityWarning, match="no reference"):
        read(f"f (Hz),{label},Phase (deg)", *rows())


def test_a_stepped_simulation_is_chosen_by_its_title(read):
    lines = ["Freq.\tV(out)", "Step Information: R=1K  (Run: 1/2)", *rows("{f}\t({db}dB,{deg}°)")]
    lines += ["Step Information: R=2K  (Run: 2/2)", *rows("{f}\t({db2}dB,{deg2}°)")]
    with pytest.raises(fd.FdwflError, match="R=2K"):
        read(*lines)
    check(read(*lines, trace="R=1K"))
    check(read(*lines, trace="R=2K"), G)
    np.testing.assert_allclose(read(*lines, trace=1, frequency_unit="kHz").omega, 1e3 * OMEGA)


def test_notes_beside_a_spreadsheet_table(read):
    body = [row + ",,," for row in rows()]
    body[2] = rows()[2] + ",,R1,4700"
    check(read(HEADER + ",,,", *body))


@pytest.mark.parametrize(
    ("name", "points", "hertz", "value"),
    [
        ("cell_impedance.txt", 73, 9.961e4, 98.91 - 2.748j),
        ("two_blocks.txt", 534, 1e5, None),
        ("nine_decades.txt", 181, 1e9, None),
    ],
)
def test_real_exports(measured_data, name, points, hertz, value):
    data = fd.read_frd(measured_data / "sweeps" / name)
    assert data.frdata.shape == (1, 1, points)
    assert data.omega[-1] == pytest.approx(2 * np.pi * hertz)
    assert value is None or data.frdata[0, 0, -1] == pytest.approx(value)
    assert data.frdata.imag.all()
