"""Frequencies and gains as the user wants to read them."""

from dataclasses import dataclass
from typing import TypeVar

import control as ct
import numpy as np

from .._checks import Array, as_flag

Values = TypeVar("Values", Array, float)


@dataclass(frozen=True)
class Units:
    Hz: bool
    dB: bool
    deg: bool

    @classmethod
    def chosen(cls, **keywords: bool | None) -> "Units":
        """Take what the keywords leave open from python-control's settings."""
        flags = {}
        for name in ("Hz", "dB", "deg"):
            given = keywords.get(name)
            default = bool(ct.config.defaults[f"freqplot.{name}"])
            flags[name] = default if given is None else as_flag(given, name)
        return cls(**flags)

    @property
    def frequency_unit(self) -> str:
        return "Hz" if self.Hz else "rad/s"

    def frequencies(self, omega: Values) -> Values:
        return omega / (2 * np.pi) if self.Hz else omega

    def gains(self, gain: Values) -> Values:
        with np.errstate(divide="ignore"):
            return 20 * np.log10(gain) if self.dB else gain

    def frequency(self, omega: float) -> str:
        return f"{self.frequencies(omega):.4g} {self.frequency_unit}"

    def gain(self, gain: float) -> str:
        return f"{self.gains(gain):.3g} dB" if self.dB else f"{gain:.3g}"

    def angle(self, degrees: float) -> str:
        return f"{degrees:.3g} deg" if self.deg else f"{np.radians(degrees):.3g} rad"
