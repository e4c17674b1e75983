"""Where our learners step into Stable-Baselines3's training loop."""

from collections.abc import Callable
from typing import Any

import stable_baselines3 as sb3
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback


class BeforeRollout(BaseCallback):
    def __init__(self, call: Callable[[], None]) -> None:
        super().__init__()
        self._call = call

    def _on_rollout_start(self) -> None:
        self._call()

    def _on_step(self) -> bool:
        return True


class _OwnUpdate(BaseAlgorithm):
    """An algorithm whose gradient steps are those of `update(model, ...)`, where that is set.

    It is not saved, so `model.zip` loads into Stable-Baselines3's own class.
    """

    update: Callable[..., None] | None = None

    def train(self, **arguments: Any) -> None:
        if self.update:
            self.update(self, **arguments)
        else:
            super().train(**arguments)  # type: ignore[misc]

    def _excluded_save_params(self) -> list[str]:
        return [*super()._excluded_save_params(), "update"]


class PPO(_OwnUpdate, sb3.PPO):
    pass


class SAC(_OwnUpdate, sb3.SAC):  # type: ignore[misc]
    pass
