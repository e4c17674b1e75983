"""Recording a `LearningCurve` from within Stable-Baselines3's `learn`."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from macenv import as_team
from macenv.adapters import private_names
from macenv.support import caveats, checks, files
from macenv_agents.benchmark.learning_curve import LearningCurve

if TYPE_CHECKING:
    from stable_baselines3.common.callbacks import BaseCallback

_UNCOUNTED = (
    "the model may have trained for more steps than are counted, because learn() zeroed its count "
    "of steps that the callback did not see; pass the callback to every learn(), or pass "
    "reset_num_timesteps=False"
)


def sb3_curve_callback(curve: LearningCurve, path: files.PathLike | None = None) -> "BaseCallback":
    """An SB3 callback that records a `LearningCurve` after the first update at each budget.

    Steps are counted over all of a model's calls of `learn`.

    On a team's curve, the model is the member that all users share, and `as_team(model)` is scored.
    Each copy of its environment must be one user, as with SuperSuit. SB3 then counts a step for
    each user, and the curve counts one for the whole team.

    Args:
        curve: The curve to record.
        path: If given, the curve is saved there after each point.
    """
    checks.require_extra("train", "sb3_curve_callback", "stable_baselines3")
    if path is not None:
        files.check_writable(path)
    from stable_baselines3.common.callbacks import BaseCallback

    class Recorder(BaseCallback):
        def _init_callback(self) -> None:
            self._per_slot = _steps_per_slot(self.model, curve)
            self._count = _continued_count(self.model, curve, self._per_slot)

        def _on_step(self) -> bool:
            self._count["latest"] = self.model.num_timesteps
            return True

        def _on_rollout_start(self) -> None:
            """Here the model has learned from every step that it has counted."""
            self._on_step()
            self._count["updates"] = private_names.updates_made(self.model)
            steps = (self._count["earlier"] + self.model.num_timesteps) // self._per_slot
            if not curve.due(steps):
                return
            point = curve.record(steps, as_team(self.model) if curve.team else self.model)
            if not self._count["complete"]:
                caveat = "; ".join(filter(None, [point.caveat, _UNCOUNTED]))
                curve.points[-1] = replace(point, caveat=caveat)
            if path is not None:
                curve.save(path)

        _on_training_end = _on_rollout_start

    return Recorder()


def _steps_per_slot(model: Any, curve: LearningCurve) -> int:
    """How many of SB3's steps make one of the curve's."""
    from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv

    from macenv_agents.training.vec_env import BatchedVecEnv

    users = int(curve.arguments["n_users"]) if curve.team else 1
    # The copies in these batches are separate games, and never the users of one.
    apart = isinstance(model.env.unwrapped, DummyVecEnv | SubprocVecEnv | BatchedVecEnv)
    if users > 1 and (apart or model.n_envs % users):
        raise ValueError(
            f"on a team's curve, the model's environment must have a copy for each of the {users} "
            "users of every game, as SuperSuit makes from parallel_env; with any other, count the "
            "slots yourself and call curve.record(slots, macenv.as_team(member))"
        )
    return users


def _continued_count(model: Any, curve: LearningCurve, per_slot: int) -> dict[str, Any]:
    """The model's count of steps at the start of a `learn`, which by default zeroes SB3's own.

    It is kept on the model, so that it lasts through a new callback, and through saving and
    loading. `latest` and `updates` are SB3's counts when a callback last saw them.
    """
    new = {"earlier": 0, "latest": 0, "updates": 0, "complete": True}
    count: dict[str, Any] = vars(model).setdefault("macenv_step_count", new)
    recorded = curve.points[-1].steps if curve.points else 0
    if model.num_timesteps == 0 or model.num_timesteps < count["latest"]:
        count["earlier"], count["latest"] = count["earlier"] + count["latest"], 0
        updates = private_names.updates_made(model)
        if updates is None or updates != count["updates"]:
            count["earlier"], count["complete"] = max(count["earlier"], recorded * per_slot), False
            caveats.warn(_UNCOUNTED)
        elif recorded and not count["earlier"]:
            raise ValueError(
                f"this curve has a point at {recorded:,} steps, but the model is untrained; make a "
                "new LearningCurve for each run"
            )
    return count
