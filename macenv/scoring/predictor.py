"""What an agent is, and what every agent of ours shares."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, Protocol

from numpy.typing import ArrayLike

from macenv.scenario import Scenario
from macenv.spaces import Layout
from macenv.support import caveats
from macenv.support.arrays import Floats, Floats32


class Agent(Protocol):
    """Anything with Stable-Baselines3's `predict`, for one observation or a batch."""

    def predict(
        self,
        observation: Any,
        /,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]:
        """The actions, and a `state` that is given back in the next slot."""
        ...


class TransferWarning(UserWarning):
    """An agent is run on a scenario other than the one that it was made or trained for."""


def transfer_caveat(name: str, own: Mapping[str, Any], given: Mapping[str, Any]) -> str:
    """The arguments in which an agent's `own` scenario differs from the `given` one."""
    keys = [key for key in {**own, **given} if own.get(key) != given.get(key)]
    changes = ", ".join(f"{key}={own.get(key)} (now {given.get(key)})" for key in keys)
    return f"this {name} agent is for another scenario: {changes}"


class Predictor(ABC):
    """A deterministic agent without memory, behind Stable-Baselines3's `predict`."""

    name: str
    n_users: int
    harvesting = False
    decentralised = False
    """Whether it is a team: each user's action depends on that user's own view alone."""

    @abstractmethod
    def _made_for(self) -> tuple[str, Mapping[str, Any]]:
        """Its scenario's task key and arguments."""

    def check_against(self, scenario: Scenario) -> None:
        """Refuse a scenario that the agent cannot play, and warn of one that merely differs."""
        if scenario.n_users != self.n_users:
            raise ValueError(
                f"this {self.name} agent is for {self.n_users} users, but the scenario has "
                f"{scenario.n_users}; set n_users to {self.n_users}, or make or train another"
            )
        if self.harvesting != (scenario.harvest is not None):
            raise ValueError(
                f"this {self.name} agent is for a scenario with{'' if self.harvesting else 'out'} "
                "a harvest, whose observations differ; make or train another"
            )
        task, own = self._made_for()
        if task != scenario.task_key():
            caveats.warn(transfer_caveat(self.name, own, scenario.to_dict()), TransferWarning)

    @abstractmethod
    def _act(self, observations: Floats) -> Floats32:
        """Actions (batch, N) for checked observations (batch, size)."""

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Floats32, Any]:
        """The action for one observation or for each of a batch, and `state` unchanged."""
        array = Layout(self.n_users, self.harvesting).checked(observation)
        actions = self._act(array.reshape(-1, array.shape[-1]))
        return actions.reshape(*array.shape[:-1], self.n_users), state
