"""The entry points to training. They import torch only when called."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import asdict
from typing import TYPE_CHECKING, Any, NamedTuple

from macenv.scenario import ScenarioLike, scenario_from
from macenv.support import checks, files, jobs
from macenv.support.messages import say
from macenv.support.progress import hidden
from macenv_agents.benchmark.learning_curve import LearningCurve
from macenv_agents.loading.policy import Policy, load_policy
from macenv_agents.training import sizes
from macenv_agents.training.recipes import make_learner
from macenv_agents.training.runs import Run, RunFolder, new_run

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
    """Train one of the learners, and give its policy. One seed gives one result.

    Args:
        algorithm: `"ppo"` or `"sac"`, which are Stable-Baselines3's; `"pathwise"`, which
            differentiates the return through the dynamics; or `"cem"`, a search over six numbers.
            `"ippo"` and `"mappo"` train a team, in which each user sees only itself.
        scenario: A scenario or an environment. None means the default, or a resumed run's own.
        seed: None means 0, or a resumed run's own.
        out: A folder for the settings, policy, model, logs, learning curve and checkpoints.
        resume: Go on from the last checkpoint in `out`.
        overwrite: Replace a run that is already in `out`.
        progress: Show a progress bar, the present share of the optimum, and any notes.
        **settings: Fields of the learner's recipe, such as `steps` or the others of `PPORecipe`.
            Those left out are fitted to `steps` and to the scenario.

    Example:
        >>> from macenv import Scenario
        >>> from macenv_agents import train
        >>> train("cem", Scenario(snr_db=10), steps=1000, progress=False)
        <cem policy for N=2, T=5>
    """
    folder = None if out is None else RunFolder(out)
    if not resume:
        run = new_run(algorithm, scenario, seed, settings)
    elif folder is None or overwrite:
        raise ValueError("resume needs the run's folder as out, and cannot go with overwrite")
    else:
        run, finished = folder.reopen(algorithm, scenario, seed, settings)
        if finished:
            return load_policy(folder.policy)
    _check_feasible(run)
    with ExitStack() as held:
        if folder:
            held.enter_context(jobs.exit_on_sigterm())
            held.enter_context(jobs.folder_lock(folder.path, str(run)))
            if not resume:
                folder.check_free(overwrite)
            elif folder.reopen(algorithm, run.scenario, run.seed, asdict(run.recipe))[1]:
                return load_policy(folder.policy)  # another job finished it just now
        if progress:
            _announce(run)
        else:
            held.enter_context(hidden())
        from macenv_agents.training import loop

        held.enter_context(loop.repeatable())
        if folder:
            training = loop.train_in_folder(run, folder, resume)
        else:
            training = loop.Training(run, curve=progress, learning_curve=False)
            training.finish(lambda: None)
    if progress and training.curve:
        say(f"{algorithm}: {training.curve.summary} after {training.learner.steps:,} steps")
    return training.policy()


def _check_feasible(run: Run) -> None:
    checks.require_extra("train", "training", "stable_baselines3", "torch", "tensorboard")
    sizes.check_size(run.scenario, run.recipe)


def _announce(run: Run) -> None:
    for note in run.scenario.notes:
        say(f"note: {note}")
    learner = make_learner(run.scenario, run.recipe)
    n_envs, unit, stage_ends = learner.n_envs, learner.unit, learner.stage_ends
    if stage_ends[-1] > 1.5 * run.recipe.steps:
        remedy = "; a lower n_envs would shorten that" * (n_envs > 1)
        say(
            f"note: {run.recipe.steps:,} steps are rounded up to {stage_ends[-1]:,}, since whole "
            f"episodes are played, {unit:,} steps at a time{remedy}"
        )


class Trained(NamedTuple):
    policy: Policy
    curve: LearningCurve | None
    """None for a run that ends before the first budget."""


def train_without_folder(
    run: Run, checkpoint: bytes | None, on_checkpoint: Callable[[bytes, float], None]
) -> Trained:
    """Train as `train` does, and leave the keeping of checkpoints to the caller.

    `on_checkpoint` is given each checkpoint and the fraction done. Given one back as `checkpoint`,
    the run ends exactly as an unbroken one. A damaged one raises `BadCheckpoint`.
    """
    _check_feasible(run)
    from macenv_agents.training import loop

    with loop.repeatable():
        training = loop.train_in_memory(run, checkpoint, on_checkpoint)
    return Trained(training.policy(), training.learning_curve)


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
