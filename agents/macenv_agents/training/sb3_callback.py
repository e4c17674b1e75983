"""Recording a `LearningCurve` from within Stable-Baselines3's `learn`."""

from typing import TYPE_CHECKING

from macenv.support import checks, files
from macenv_agents.benchmark.learning_curve import LearningCurve

if TYPE_CHECKING:
    from stable_baselines3.common.callbacks import BaseCallback


def sb3_curve_callback(curve: LearningCurve, path: files.PathLike | None = None) -> "BaseCallback":
    """An SB3 callback that records a `LearningCurve` after the first update at each budget.

    Args:
        curve: The curve to record.
        path: If given, the curve is saved there after each point.
    """
    checks.require_extra("train", "sb3_curve_callback", "stable_baselines3")
    if path is not None:
        files.check_writable(path)
    from stable_baselines3.common.callbacks import BaseCallback

    class Recorder(BaseCallback):
        def _on_step(self) -> bool:
            return True

        def _on_rollout_start(self) -> None:
            """Here the model has learned from every step that it has counted."""
            if curve.due(self.model.num_timesteps):
                curve.record(self.model.num_timesteps, self.model)
                if path is not None:
                    curve.save(path)

        _on_training_end = _on_rollout_start

    return Recorder()
