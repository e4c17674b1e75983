"""The part of `predict` that every agent of ours shares."""

from abc import ABC, abstractmethod
from typing import Any

from numpy.typing import ArrayLike

from macenv.arrays import Floats, Floats32
from macenv.spaces import checked_observation


class Predictor(ABC):
    """A deterministic agent without memory, behind Stable-Baselines3's `predict`."""

    name: str
    n_users: int

    @abstractmethod
    def _act(self, observations: Floats) -> Floats32:
        """Actions (batch, N) for checked observations (batch, 2N + 1)."""

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Floats32, Any]:
        """The action for one observation or for each of a batch, and `state` unchanged."""
        array = checked_observation(observation, self.n_users)
        actions = self._act(array.reshape(-1, array.shape[-1]))
        return actions.reshape(*array.shape[:-1], self.n_users), state
