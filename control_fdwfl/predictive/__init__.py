"""Predictive control from data."""

from ._controller import DeePC, FreePC
from ._plan import Plan

__all__ = ["DeePC", "FreePC", "Plan"]
