"""Simulate, evaluate and control a plant from its frequency response data."""

from . import plants
from .exceptions import DataQualityWarning, FdwflError

__all__ = ["DataQualityWarning", "FdwflError", "plants"]
