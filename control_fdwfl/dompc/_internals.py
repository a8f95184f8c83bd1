"""The only file that touches do-mpc's private members."""

from typing import Any


def replace_settings(mpc: Any, settings: Any) -> None:
    """Give an MPC other settings. Its public setter only warns that it cannot."""
    mpc._settings = settings
