"""What the caller of `read_frd` says about the file."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..._checks import as_choice, as_count
from ...exceptions import InputError
from ._units import CHOICES, unit_of


@dataclass(frozen=True)
class Keywords:
    """The keywords, checked. `units` has an entry for each quantity, "" where none was given."""

    units: Mapping[str, str]
    trace: str | int | None
    columns: str | None
    decimal: str | None

    def refuse(self, *names: str, kind: str) -> None:
        """Refuse those of the named keywords that were given, for a format that has no use."""
        given = {f"{role}_unit": unit for role, unit in self.units.items()}
        given |= {"columns": self.columns or "", "decimal": self.decimal or ""}
        if unused := [name for name in names if given[name]]:
            raise InputError(
                f"{' and '.join(unused)}: such keywords do not apply to {kind}; leave them out"
            )


def as_keywords(
    *,
    trace: Any = None,
    columns: Any = None,
    frequency_unit: Any = None,
    magnitude_unit: Any = None,
    phase_unit: Any = None,
    decimal: Any = None,
) -> Keywords:
    """Check the keywords of `read_frd`."""
    given = {"frequency": frequency_unit, "magnitude": magnitude_unit, "phase": phase_unit}
    units = {role: _as_unit(value, role) for role, value in given.items()}
    if trace is not None and not isinstance(trace, str):
        trace = as_count(trace, "trace")
    if not isinstance(columns, str | None):
        raise InputError(
            f"columns must be a string such as 'frequency,magnitude,phase', got {columns!r:.60}"
        )
    if decimal is not None:
        as_choice(decimal, "decimal", (".", ","))
    return Keywords(units=units, trace=trace, columns=columns, decimal=decimal)


def _as_unit(value: Any, role: str) -> str:
    if value is None:
        return ""
    unit = unit_of(role, value) if isinstance(value, str) else ""
    if unit not in CHOICES[role]:
        raise InputError(
            f"{role}_unit must be one of {', '.join(map(repr, CHOICES[role]))}; got {value!r}"
        )
    return unit
