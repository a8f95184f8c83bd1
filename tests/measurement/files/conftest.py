import pytest

from control_fdwfl import read_frd


@pytest.fixture
def read(tmp_path):
    def read(*lines, end="\n", **keywords):
        path = tmp_path / "sweep.csv"
        path.write_text("\n".join(lines) + end, encoding="utf-8")
        return read_frd(path, **keywords)

    return read
