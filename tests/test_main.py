import numpy as np

from control_fdwfl.__main__ import _main


def test_the_demonstration_compares_with_mpc(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert _main([]) == 0
    rows = [line.split() for line in capsys.readouterr().out.splitlines()]
    ours, theirs = (float(row[1]) for row in rows[-3:-1])
    assert abs(ours / theirs - 1) < 0.01
    assert (tmp_path / "freepc.png").stat().st_size > 10_000


def test_a_file_is_diagnosed_once_a_flag_settles_its_unit(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    omega = np.logspace(-1, 2, 60)
    response = 4 / (4 + 0.4j * omega - omega**2)
    table = np.c_[omega, response.real, response.imag]
    np.savetxt("sweep.csv", table, delimiter=",", header="frequency,real,imag")
    assert _main(["sweep.csv"]) == 1
    assert "--frequency-unit" in capsys.readouterr().err
    assert _main(["sweep.csv", "--frequency-unit", "rad/s"]) == 0
    assert "Order             2" in capsys.readouterr().out
    assert (tmp_path / "sweep-diagnosis.png").exists()
