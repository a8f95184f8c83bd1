"""The ways to solve a control problem."""

from ._condensed import CondensedPlanner, Solution
from ._lifted import LiftedPlanner, Lifting

__all__ = ["CondensedPlanner", "LiftedPlanner", "Lifting", "Solution"]
