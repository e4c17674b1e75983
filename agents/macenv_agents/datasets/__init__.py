"""Logged episodes as Minari datasets, for offline learning and off-policy evaluation."""

from macenv_agents.datasets.writing import write_dataset

__all__ = ["write_dataset"]
