"""Outside policies as agents: functions, torch modules, and models with their wrappers."""

from macenv.adapters.unplayed import warn_of_wrappers
from macenv.adapters.wrapped import as_agent, ready

__all__ = ["as_agent", "ready", "warn_of_wrappers"]
