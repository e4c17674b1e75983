"""The entry points to training. They import torch only when called."""

from typing import TYPE_CHECKING, Any

from macenv.scenario import ScenarioLike, scenario_from
from macenv.support import checks, files
from macenv_agents.loading.policy import Policy, load_policy
from macenv_agents.training.runs import RunFolder, new_run

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv


def train(
    algorithm: str,
    scenario: ScenarioLike | None = None,
    seed: int | None = None,
    *,
    out: files.PathLike | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = True,
    **settings: Any,
) -> Policy:
    """Train Stable-Baselines3's PPO or SAC on the batched environment. One seed gives one result.

    Args:
        algorithm: `"ppo"` or `"sac"`.
        scenario: A scenario or an environment. None means the default, or a resumed run's own.
        seed: None means 0, or a resumed run's own.
        out: A folder for the settings, policy, model, logs, learning curve and checkpoints.
        resume: Go on from the last checkpoint in `out`.
        overwrite: Replace a run that is already in `out`.
        progress: Show a progress bar, with the present share of the optimum.
        **settings: Fields of `PPORecipe` or `SACRecipe`, such as `steps`.
    """
    folder = None if out is None else RunFolder(out)
    if resume:
        if folder is None or overwrite:
            raise ValueError("resume needs the run's folder as out, and cannot go with overwrite")
        run, finished = folder.reopen(algorithm, scenario, seed, settings)
        if finished:
            return load_policy(folder.policy)
    else:
        run = new_run(algorithm, scenario, seed, settings)
        if folder:
            folder.check_free(overwrite)
    checks.require_extra("train", "training", "stable_baselines3", "torch", "tensorboard")
    from macenv_agents.training.loop import run_training

    return run_training(run, folder, resume, progress)


def sb3_vec_env(
    scenario: ScenarioLike | None = None,
    n_envs: int = 1,
    *,
    render_mode: str | None = None,
    **arguments: Any,
) -> "VecEnv":
    """The batched environment as a Stable-Baselines3 `VecEnv`, from a scenario or its arguments."""
    checks.require_extra("train", "sb3_vec_env", "stable_baselines3", "torch")
    from macenv_agents.training.vec_env import BatchedVecEnv

    return BatchedVecEnv(scenario_from(scenario, arguments), n_envs, render_mode)
