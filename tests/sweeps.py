"""A known frequency response, in every notation that a table may have."""

import numpy as np

HZ = np.geomspace(2, 30_000, 12)
OMEGA = 2 * np.pi * HZ
H = 3 / (1 + 1j * HZ / 200) ** 3
G = 0.5 / (1 + 1j * HZ / 50)


def decibel(response):
    return 20 * np.log10(abs(response))


COLUMNS = {
    "n": np.arange(1, 13),
    "f": HZ,
    "khz": HZ / 1e3,
    "log": np.log10(HZ),
    "w": OMEGA,
    "db": decibel(H),
    "abs": abs(H),
    "deg": np.angle(H, deg=True),
    "rad": np.angle(H),
    "re": H.real,
    "im": H.imag,
    "db2": decibel(G),
    "deg2": np.angle(G, deg=True),
    "zero": np.zeros(12),
    "one": np.ones(12),
    "drive": decibel(G) - 10,
    "level": decibel(G * H) - 10,
    "mv": 1e3 * abs(G),
    "v": abs(G * H),
}
HEADER, ROW = "Frequency (Hz),Gain (dB),Phase (deg)", "{f},{db},{deg}"


def rows(template=ROW):
    return [
        template.format(**{key: column[k] for key, column in COLUMNS.items()}, h=H[k])
        for k in range(12)
    ]


def check(data, response=H, rtol=1e-9):
    np.testing.assert_allclose(data.omega, OMEGA, rtol=rtol)
    np.testing.assert_allclose(data.frdata, [[response]], rtol=rtol)
