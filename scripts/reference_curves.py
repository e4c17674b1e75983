"""Regenerate the reference learning curves, a file for each learner, task and seed.

A curve whose file exists is kept, so a stopped job goes on where it was. After changing a recipe,
delete that learner's folder. Every learner gets its first seed before any gets a second.
"""

import argparse
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym

from macenv.tasks import ALL_TASKS, SUITES
from macenv.wrappers import LogOddsAction
from macenv_agents import LearningCurve, sb3_curve_callback, sb3_vec_env
from macenv_agents.benchmark.learning_curve import BUDGETS
from macenv_agents.benchmark.learning_speed import REFERENCE_FOLDER
from macenv_agents.training.recipes import RECIPES
from macenv_agents.training.runs import Run, new_run
from macenv_agents.training.train import train_without_folder
from macenv_baselines import set_threads
from macenv_baselines.threads import usable_cores

TASKS = ("default", *SUITES["hard"])
STUDY_FOLDER = Path(__file__).parents[1] / "docs/prior-knowledge"


class Method(NamedTuple):
    algorithm: str
    """One of ours, or the name of a class of Stable-Baselines3."""
    settings: dict[str, Any]
    seeds: int = 5
    tasks: tuple[str, ...] = TASKS
    folder: Path = REFERENCE_FOLDER


def _study(algorithm: str, **settings: Any) -> Method:
    return Method(algorithm, settings, tasks=("drift",), folder=STUDY_FOLDER)


METHODS = {
    **{name: Method(name, {}) for name in RECIPES},
    "sb3-ppo": Method("PPO", {"copies": 1}),
    "sb3-sac": Method("SAC", {"copies": 1}, seeds=3),  # a run takes up to half an hour
    "sb3-td3": Method("TD3", {"copies": 20}),
    # From sb3-ppo to ppo, each adds one thing to the one before.
    "log-odds": _study("PPO", copies=1, log_odds=True),
    "network": _study("ppo", log_odds_std=(0.7, 0.3), user_clip_range=None, hindsight=False),
    "wide-noise": _study("ppo", user_clip_range=None, hindsight=False),
    "user-clip": _study("ppo", hindsight=False),
}


def our_run(method: Method, task: str, seed: int) -> Run:
    settings = {"steps": BUDGETS[-1], **method.settings}
    return new_run(method.algorithm, ALL_TASKS[task].scenario, seed, settings)


def _skip_unused_gradients(sac: Any) -> None:
    """Freeze the critic during the actor's update. The weights are the same to the last bit."""
    sac.critic.optimizer.register_step_post_hook(lambda *_: sac.critic.requires_grad_(False))
    sac.actor.optimizer.register_step_post_hook(lambda *_: sac.critic.requires_grad_(True))


def with_sb3_defaults(method: Method, task: str, seed: int) -> LearningCurve:
    import stable_baselines3
    import torch

    torch.set_num_threads(1)
    torch.distributions.Distribution.set_default_validate_args(False)  # only slows the run
    copies, log_odds = method.settings["copies"], method.settings.get("log_odds")
    env: Any = sb3_vec_env(ALL_TASKS[task].scenario, copies)
    if log_odds:
        env = LogOddsAction(gym.make(ALL_TASKS[task].id))
    # Fused, Adam makes the same update in one pass, which saves SAC a quarter of its time.
    faster = {"optimizer_kwargs": {"fused": True}} if method.algorithm == "SAC" else {}
    model = getattr(stable_baselines3, method.algorithm)(
        "MlpPolicy", env, seed=seed, device="cpu", policy_kwargs=faster
    )
    if method.algorithm == "SAC":
        _skip_unused_gradients(model)
    model.env.seed(2**31 + 1000 * seed)  # copies take consecutive seeds, which runs must not share
    told = "structure" if log_odds else "nothing"
    curve = LearningCurve(task, seed=seed, recipe=method.settings, told=told)
    if copies > 1:
        curve.notes = (f"On {copies} copies, it made 1/{copies} of its default updates.",)
    model.learn(BUDGETS[-1], sb3_curve_callback(curve))
    return curve


def make_curve(name: str, task: str, seed: int) -> LearningCurve:
    method = METHODS[name]
    if method.algorithm in RECIPES:
        curve = train_without_folder(our_run(method, task, seed), None, lambda *_: None).curve
        assert curve
    else:
        curve = with_sb3_defaults(method, task, seed)
    curve.method = name
    return curve


def curve_path(name: str, task: str, seed: int, out: Path | None = None) -> Path:
    return (out or METHODS[name].folder) / name / f"{task}-{seed}.json"


def _save_curve(path: Path, name: str, task: str, seed: int) -> None:
    set_threads(1)
    (curve := make_curve(name, task, seed)).save(path)
    print(f"{name}, seed {seed}: {curve!r}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--learners", nargs="+", default=list(METHODS), choices=METHODS)
    parser.add_argument("--tasks", nargs="+", default=TASKS, choices=TASKS)
    parser.add_argument("--seeds", type=int, default=5, help="at most so many, counted from 0")
    parser.add_argument("--out", type=Path, help="in place of the folders that ship")
    parser.add_argument("--workers", type=int, default=usable_cores())
    given = parser.parse_args()
    with ProcessPoolExecutor(given.workers, multiprocessing.get_context("spawn")) as pool:
        jobs = [
            pool.submit(_save_curve, path, name, task, seed)
            for seed, name, task in product(range(given.seeds), given.learners, given.tasks)
            if task in METHODS[name].tasks and seed < METHODS[name].seeds
            if not (path := curve_path(name, task, seed, given.out)).exists()
        ]
        for job in jobs:
            job.result()


if __name__ == "__main__":
    main()
