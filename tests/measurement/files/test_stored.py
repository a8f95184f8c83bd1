"""What `write_frd` stores comes back whole, in this release and in every later one."""

import csv
import os
from pathlib import Path

import control as ct
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import control_fdwfl as fd
from control_fdwfl.measurement import uncertainty_of

# Users have such files. Never edit or regenerate it: a new version gets a sample of its own.
VERSION_1 = Path(__file__).with_name("version_1.csv")


def check_sample(data):
    np.testing.assert_array_equal(data.omega, [0.5, 1.5, 12])
    angle = [2 - 0.25j, 0.1 + 0.2 - 1.125j, -1e-5 - 3.5e-6j]
    np.testing.assert_array_equal(
        data.frdata, [[angle], [[0.1 + 1j, 1.75 + 0.45j, 4.2e-5 - 1.2e-4j]]]
    )
    np.testing.assert_array_equal(data.variance, [[[0.01, 0.0025, 1e-12]], [[0.04, 0.09, 4e-12]]])
    freedom = np.array([1, 2, 8])
    squared = freedom * (0.01 ** (-1 / freedom) - 1)  # the F distribution's closed form
    np.testing.assert_allclose(data.confidence_radius(0.99) ** 2, squared * data.variance)
    for twin in data, fd.FrdData(data), data[1, 0]:
        assert uncertainty_of(twin).independent.tolist() == [True, False, True]
    assert (data.output_labels, data.input_labels) == (["angle", "=speed, rad/s"], ["Strom für 1"])
    assert (data.dt, data.name, data.sysname, data.title) == (0.1, "bench", "Run 3", "50 % load")
    flags = data.plot_type, data.plot_phase, data.return_magphase, data.squeeze
    assert flags == ("nichols", False, True, False)
    assert data.eval(1.0).shape == (2, 1)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "stored.csv"


@pytest.fixture
def edited(path):
    def edited(edit, encoding="utf-8", **keywords):
        path.write_bytes(edit(VERSION_1.read_text(encoding="utf-8-sig")).encode(encoding))
        return fd.read_frd(path, **keywords)

    return edited


def test_version_1_opens_whole_and_is_what_this_release_writes(path):
    check_sample(fd.read_frd(VERSION_1))
    fd.write_frd(fd.read_frd(VERSION_1), path)
    assert path.read_bytes().splitlines() == VERSION_1.read_bytes().splitlines()


NAMES = st.lists(
    st.text(min_size=1).filter(lambda t: "." not in t), min_size=1, max_size=3, unique=True
)


@settings(max_examples=60)
@given(NAMES, NAMES, st.sampled_from([0, None, True, 1, 1 / 3]), st.booleans(), st.data())
def test_any_data_come_back_bit_for_bit(tmp_path_factory, outputs, inputs, dt, noisy, source):
    omega = source.draw(arrays(float, st.integers(1, 4), elements=st.floats(-1e300, 1e300)))
    shape = len(outputs), len(inputs), len(omega)
    response = source.draw(arrays(complex, shape, elements=st.complex_numbers(allow_nan=False)))
    variance = source.draw(arrays(float, shape, elements=st.floats(0, 1e300))) if noisy else None
    data = fd.FrdData(response, omega, dt, variance=variance, outputs=outputs, inputs=inputs)
    path = tmp_path_factory.getbasetemp() / "any.csv"
    fd.write_frd(data, path)
    again = fd.read_frd(path)
    assert (again.frdata.tobytes(), again.omega.tobytes()) == (response.tobytes(), omega.tobytes())
    np.testing.assert_array_equal(again.variance, variance)
    assert (again.output_labels, again.input_labels, again.dt) == (outputs, inputs, dt)
    assert (again.dt is True) == (dt is True)


def test_an_estimate_keeps_its_confidence_radius(path):
    estimate = fd.plants.measure_batch_reactor(3, seed=0)
    fd.write_frd(estimate, path)
    np.testing.assert_array_equal(
        fd.read_frd(path).confidence_radius(), estimate.confidence_radius()
    )


def test_a_plain_frd_with_a_pole_on_its_grid(path):
    fd.write_frd(ct.frd([complex(np.inf, np.nan), -1j], [0, 1]), path)
    np.testing.assert_array_equal(
        fd.read_frd(path).frdata.ravel().view(float), [np.inf, np.nan, 0, -1]
    )


@pytest.mark.parametrize("delimiter", ",;\t")
def test_no_name_becomes_a_formula_a_number_or_a_date(path, delimiter):
    names = ["=1+1", "+Z", "-X", "@a", "007", "1-2", "a;=b", 'c",=d', "e\n=f", "g\t=h"]
    fd.write_frd(fd.FrdData(np.ones((10, 1, 2)), [1, 2], outputs=names, name="=name"), path)
    with open(path, encoding="utf-8-sig", newline="") as file:
        *above, _, _, _ = csv.reader(file, delimiter=delimiter)
    assert all(cell[0] in "#FRI" for row in above for cell in row)
    assert pd.read_csv(path, comment="#").shape == (2, 21)


def padded(text):
    return "".join(line + "," * (8 - line.count(",")) + "\r\n" for line in text.splitlines())


@pytest.mark.parametrize(
    "edit",
    [
        padded,
        lambda text: text.replace("Frequency (rad/s),Real", "Run 3\nFREQUENCY (RAD/S),REAL"),
        lambda text: text.replace("Independent", "Independent,Note").replace(
            ",0.0\n", ",0.0,hum\n"
        ),
        lambda text: padded(text).replace(",", ";").replace(".", ","),
        lambda text: text.replace(",", "\t").replace("False", "FALSE").replace("e-", "E-"),
        lambda text: "\n".join('"' + line.replace(",", '","') + '"' for line in text.splitlines()),
        lambda text: "A title\n\n" + text.replace("# size", "# checked by hand\n# size"),
    ],
)
@pytest.mark.parametrize("encoding", ["cp1252", "utf-16"])
def test_saved_again_by_a_spreadsheet(edited, edit, encoding):
    check_sample(edited(edit, encoding))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version 1", "version 2", "format version 2.*reads version 1.*upgrade"),
        ("version 1", "version 10", "format version 10"),
        ("8.0,1.0\n# end\n", "8", "cut off"),
        ("# dt: 0.1\n", "", "'# dt: ...' is missing"),
        ("dt: 0.1", "dt: fast", "dt is 'fast'"),
        ("# output: angle\n", "", "columns"),
        ("angle", "an.gle", "correct the lines above"),
        ("-1.125,", "", "line 17 is damaged.*8 cells"),
        ("-1.125", "#REF!", "line 17 is damaged"),
        ("1.5,0.3", "#REF!,0.3", "line 17 is damaged"),
        ("1.5,0.3", "nan,0.3", "line 17 is damaged"),
        ("-1.125", '"-1,125"', "is not a plain number"),
        ("0.0025", "-0.0025", "variance must not be negative"),
        ("Real angle", "Magnitude angle", "'Real angle/Strom für 1' is missing"),
        ("Degrees of freedom", "Count", "columns"),
    ],
)
def test_refusals(edited, old, new, message):
    with pytest.raises(fd.FdwflError, match=message):
        edited(lambda text: text.replace(old, new))


def test_saved_again_as_a_workbook(path):
    book = pytest.importorskip("openpyxl").Workbook()
    for line in VERSION_1.read_text(encoding="utf-8-sig").splitlines():
        cells = line.split(",")
        book.active.append([float(cell) for cell in cells] if line[0].isdigit() else cells)
    book.save(path)
    data, original = fd.read_frd(path), fd.read_frd(VERSION_1)
    assert (data.dt, data.output_labels) == (original.dt, original.output_labels)
    np.testing.assert_allclose(data.frdata, original.frdata, rtol=1e-14)
    np.testing.assert_allclose(data.confidence_radius(), original.confidence_radius())


def test_a_lost_row_is_noticed(edited):
    with pytest.warns(fd.DataQualityWarning, match="3 frequencies, but has 2"):
        edited(lambda text: text.replace("0.5,2.0,-0.25,0.01,0.1,1.0,0.04,1.0,1.0\n", ""))


def test_keywords(edited):
    whole = fd.read_frd(VERSION_1, dt=0.1)
    for trace in 1, "angle/Strom für 1":
        part = fd.read_frd(VERSION_1, trace=trace)
        np.testing.assert_array_equal(part.confidence_radius(), whole.confidence_radius()[:1])
    assert edited(lambda text: text.replace("dt: 0.1", "dt: True"), dt=0.5).dt == 0.5
    for keywords in {"dt": 0.2}, {"phase_unit": "deg"}:
        with pytest.raises(fd.FdwflError, match=r"leave (it|them) out"):
            fd.read_frd(VERSION_1, **keywords)


@pytest.mark.parametrize("step", ["fsync", "replace"])
def test_a_failed_write_leaves_the_old_file_and_nothing_else(path, monkeypatch, step):
    def fail(*_):
        raise OSError(28, "No space left on device")

    path.write_text("old")
    monkeypatch.setattr(os, step, fail)
    with pytest.raises(fd.FdwflError, match=r"No space left.*nothing was changed"):
        fd.write_frd(ct.frd([1], [1]), path)
    assert [(file, file.read_text()) for file in path.parent.iterdir()] == [(path, "old")]


@pytest.mark.skipif(os.name != "posix", reason="needs links and modes")
def test_a_link_and_the_permissions_stay(path):
    path.write_text("old")
    path.chmod(0o600)
    link = path.with_name("link.csv")
    link.symlink_to(path)
    fd.write_frd(ct.frd([3], [1]), link)
    assert link.is_symlink()
    assert (path.stat().st_mode & 0o777, fd.read_frd(path).frdata.item()) == (0o600, 3)


def test_bad_arguments_write_nothing(path):
    data = ct.frd([1], [1])
    for arguments, message in [
        ((path, data), "the order is"),
        ((ct.tf(1, [1, 1]), path), "control.frd"),
        ((data, None), "path must be"),
        ((data, path.with_suffix(".xlsx")), r"end it in \.csv"),
        ((data, path / "inside.csv"), "cannot be written"),
        ((data, path.parent), "no regular file"),
    ]:
        with pytest.raises(fd.FdwflError, match=message):
            fd.write_frd(*arguments)
    assert not list(path.parent.iterdir())
