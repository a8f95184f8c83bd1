"""Text tables, in the order of the work: layout, labels, recipes, sweeps, numbers."""

from ._traces import text_traces

__all__ = ["text_traces"]
