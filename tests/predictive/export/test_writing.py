"""Names, labels and files."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from control_fdwfl import FdwflError
from control_fdwfl.predictive._export._writing import as_c_name, as_comment, write_files

TEXTS = {"a.h": "int a(void);\n", "a.c": "int a(void) { return 1; }\n"}


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


@pytest.mark.parametrize(
    "name", ["", "2nd", "my pump", "a-b", "../a", "a\n", "pümp", "int", "_a", "a" * 41, None, 3]
)
def test_a_name_that_is_no_identifier_is_refused(name):
    with pytest.raises(ValueError, match="must be a C identifier"):
        as_c_name(name)


@pytest.mark.parametrize("name", ["math", "String", "time"])
def test_a_name_that_would_hide_a_system_header_is_refused(name):
    with pytest.raises(ValueError, match="would hide"):
        as_c_name(name)


@given(st.text(st.sampled_from('*/\\?"\n\r\0 aµ\u202e')) | st.text())
def test_any_label_stays_inside_its_comment(label):
    assert re.fullmatch(r'"[^*?\\"]*"', as_comment(label))
    assert as_comment(label).isascii() and as_comment(label).isprintable()


def test_a_plain_label_is_kept():
    assert as_comment("speed [m/s]") == '"speed [m/s]"'


def test_our_files_are_replaced_even_with_other_line_ends(tmp_path):
    header, source = write_files(tmp_path / "new" / "folder", TEXTS)
    header.write_bytes(header.read_bytes().replace(b"\n", b"\r\n"))
    write_files(header.parent, {"a.h": "int b;\n", "a.c": "int c;\n"})
    assert header.read_text().endswith("int b;\n") and source.read_text().endswith("int c;\n")
    assert set(contents(header.parent)) == set(TEXTS)


@pytest.mark.parametrize("kind", ["foreign", "empty", "edited", "link", "folder"])
def test_any_other_file_stops_all_writing(tmp_path, kind):
    _, source = write_files(tmp_path, TEXTS)
    written = source.read_text()
    source.unlink()
    if kind == "link":
        source.symlink_to(tmp_path / "elsewhere.c")
    elif kind == "folder":
        source.mkdir()
    else:
        source.write_text({"foreign": "int mine;", "empty": "", "edited": written + "int b;"}[kind])
    before = contents(tmp_path)
    with pytest.raises(FdwflError, match=r"a\.c was not written by to_c"):
        write_files(tmp_path, {"a.h": "int b;\n", "a.c": "int c;\n"})
    assert contents(tmp_path) == before


def test_a_folder_that_cannot_be_made_is_named(tmp_path):
    (tmp_path / "file").write_text("mine")
    with pytest.raises(FdwflError, match=r"cannot write to .*file"):
        write_files(tmp_path / "file", TEXTS)
    with pytest.raises(FdwflError, match="must be a path"):
        write_files(None, TEXTS)
    assert contents(tmp_path) == {"file": b"mine"}
