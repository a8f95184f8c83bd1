"""Damage is reported with its line, and an intact file that is not read gets a way out."""

import numpy as np
import pytest
from sweeps import HEADER, HZ, H, check, rows

import control_fdwfl as fd
from control_fdwfl import read_frd
from control_fdwfl.measurement._files._content import MAX_BYTES


@pytest.mark.parametrize("position", [0, 5, 11])
@pytest.mark.parametrize(
    "row",
    [
        "7.5,-3.5",
        "7.5",
        "7.5,,4.5",
        "7.5,nan,4.5",
        "7.5,#DIV/0!,4.5",
        "7.5,9.91E37,4.5",
        "7.5,1.2.3,4.5",
        "7.5,-3,5,4.5",
        '7.5,"-3,500",4.5',
        "x7.5,-3.5,4.5",
        "#REF!,-3.5,4.5",
        ",-3.5,4.5",
        "-7.5,-3.5,4.5",
        "7.5,-3.5 deg,4.5",
        "7.5;-3.5;4.5",
        "7.5x-3.5,4.5",
    ],
)
def test_damaged_row_is_reported_with_its_line(read, row, position):
    body = rows()
    body[position] = row
    with pytest.raises(fd.FdwflError, match=f"line {position + 4} is damaged"):
        read("Title", "", HEADER, *body)


def test_text_between_rows(read):
    with pytest.raises(fd.FdwflError, match="line 5 is damaged"):
        read(HEADER, *rows()[:3], "overload", *rows()[3:])


def test_file_cut_off_within_its_last_number(read):
    *body, last = rows("{f:.9e},{db:.9e},{deg:.9e}")
    check(read(HEADER, *body, last, end=""), rtol=1e-7)
    with pytest.raises(fd.FdwflError, match=r"line 13 .*ends within"):
        read(HEADER, *body, last[:-5], end="")


def test_one_frequency_with_two_responses(read):
    with pytest.raises(fd.FdwflError, match="line 3 and line 14"):
        read(HEADER, *rows(), f"{HZ[1]},0,0")


def test_parts_at_different_frequencies(read):
    with pytest.raises(fd.FdwflError, match=r"line 2 .*frequencies differ"):
        read("f (Hz),Gain (dB),f (Hz),Phase (deg)", *rows("{f},{db},{w},{deg}"))


def test_an_unrelated_voltage_is_no_reference(read):
    with pytest.raises(fd.FdwflError, match=r"Battery.*columns="):
        read("f (Hz),Amplitude (V),Phase (deg),Battery (V)", *rows("{f},{abs},{deg},9"))


def test_declared_number_of_points(read):
    check(read("Number of Points,12", HEADER, *rows()))
    with pytest.warns(fd.DataQualityWarning, match="line 1 declares 20 points, but 12"):
        check(read("Number of Points,20", HEADER, *rows()))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"\xef\xbb\xbf \r\n", "empty"),
        (b"PK\x03\x04" + bytes(range(256)), "binary"),
        (HEADER.encode(), "no table"),
    ],
)
def test_files_without_a_table(tmp_path, content, message):
    path = tmp_path / "sweep.csv"
    path.write_bytes(content)
    with pytest.raises(fd.FdwflError, match=rf"sweep\.csv: .*{message}"):
        read_frd(path)


def test_paths_that_are_refused(tmp_path):
    with open(tmp_path / "large.csv", "wb") as file:
        file.truncate(MAX_BYTES + 1)
    for path, message in [
        (tmp_path / "large.csv", "limit of 32 MiB"),
        (tmp_path / "absent.csv", "cannot be read"),
        (tmp_path, "not a regular file"),
        (3, "path must be"),
    ]:
        with pytest.raises(fd.FdwflError, match=message):
            read_frd(path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(500), r"\.xls.*save it as \.xlsx"),
        (b"MATLAB 5.0 MAT-file, Platform: GLNXA64" + bytes(200), "MATLAB.*loadmat"),
        (b"\x89PNG\r\n\x1a\n" + bytes(200), "picture"),
        (b"\x1f\x8b\x08" + bytes(200), "archive.*unpack"),
        (b"BIO-LOGIC MODULAR FILE\x1a" + bytes(200), r"BioLogic.*\.mpt"),
        (b'{"frequency": [1, 2, 3],\n"real": [1, 2, 3]}', "JSON"),
        (b'<?xml version="1.0"?>\n<sweep>1 2 3</sweep>', "XML"),
        (b"CITIFILE A.01.00\nVAR FREQ MAG 2\nBEGIN\n1.0,2.0\n1.5,2.5\nEND\n", "CITIfile"),
        (bytes(range(256)), "binary format that is not known"),
    ],
)
def test_other_formats_are_named(tmp_path, content, message):
    (tmp_path / "sweep").write_bytes(content)
    with pytest.raises(fd.FdwflError, match=message):
        read_frd(tmp_path / "sweep")


@pytest.mark.parametrize("encoding", ["ascii", "utf-16-le"])
@pytest.mark.parametrize("body", ["Values:\n0\t1.0e+00,0.0e+00\n\t5.0e-01,1.0e-01\n", "Binary:\n"])
def test_a_spice_raw_file_is_named(tmp_path, encoding, body):
    header = "Title: filter\nPlotname: AC Analysis\nNo. Variables: 2\nVariables:\n\t0\tfrequency\n"
    numbers = np.linspace(1, 2, 2000).tobytes() if "Binary" in body else b""
    (tmp_path / "filter.raw").write_bytes((header + body).encode(encoding) + numbers)
    with pytest.raises(fd.FdwflError, match=r"SPICE raw file.*as text"):
        read_frd(tmp_path / "filter.raw")


def test_numpy_archives_are_named(tmp_path):
    np.savez(tmp_path / "sweep.npz", response=H)
    with pytest.raises(fd.FdwflError, match=r"numpy\.load.*FrdData"):
        read_frd(tmp_path / "sweep.npz")


@pytest.mark.parametrize(
    ("lines", "message", "absent"),
    [
        (["Frequency (Hz) Level (dB)", *rows("{f} {db}")], "has no phase", "columns="),
        (rows("{f} {db}"), "has no phase", "columns="),
        (rows("{f},{re},{im}"), "each of the 3 columns", "columns='"),
        (["Time,In,Out", *rows()], "estimate_frd", "columns='"),
        (["f (Hz),1,2,3", "Gain (dB),0,-3,-6", "Phase (deg),0,-4,-9"], "transpose", "columns="),
        (["Gain", "1,2,3", "Offset", "4,5", "7"], "one plain table", "columns="),
        (["f (Hz),Re,Im", *rows("-{f},{re},{im}"), *rows("{f},{re},{im}")], "negative", "pass"),
        (["f (Hz),Gain,Phase (deg)", *rows()], "magnitude_unit='dB'", "linear"),
        (["f,Gain (dB),Phase (deg)", *rows()], "frequency_unit='Hz'", "log10"),
        (["f (Hz),Gain (Np),Phase (deg)", *rows()], "otherwise convert", "linear"),
        (["f (Hz),Data Trace Real,Data Trace Imag", *rows("{f},{db},0")], "no phase", "columns="),
        (
            ["f (Hz),Gain (dB)", *rows("{f},{db}"), "f (Hz),Phase (deg)", *rows("{w},{deg}")],
            "at other frequencies",
            "columns=",
        ),
    ],
)
def test_an_intact_file_is_not_called_damaged_nor_given_a_false_remedy(
    read, lines, message, absent
):
    with pytest.raises(fd.FdwflError, match=message) as caught:
        read(*lines)
    text = str(caught.value).partition("sweep.csv")[2]
    assert "damaged" not in text
    assert absent not in text


def test_a_table_does_not_end_silently_at_a_damaged_row(read):
    with pytest.raises(fd.FdwflError, match="line 5 is damaged"):
        read(HEADER, *rows()[:3], "overload", "7.5,1", *rows()[3:])
    with pytest.raises(fd.FdwflError, match="line 5 is damaged"):
        read(HEADER, *rows()[:3], "over,over,over", *rows()[3:])
