"""Outside policies as agents: functions, torch modules, and models with their wrappers.

A wrapper can do anything, so we never imitate one. We copy the user's environment (`copying`), make
the bare environment at its bottom play our episodes (`given_episodes`), and step the copies with
the policy (`playing`). The actions that reach the bottom are then scored like any agent's.
A team (`teams`) is played in the same way, with one such policy for each user.
"""

from macenv.adapters.readying import ready, warn_of_wrappers
from macenv.adapters.teams import as_team
from macenv.adapters.wrapped import as_agent

__all__ = ["as_agent", "as_team", "ready", "warn_of_wrappers"]
