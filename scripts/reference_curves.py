"""Regenerate the reference learning curves that ship, a file for each learner, task and seed.

A curve whose file exists is kept, so a stopped job goes on where it was. After changing a recipe,
delete that learner's folder. Every learner gets its first seed before any gets a second.
"""

import argparse
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path

from macenv.support import checks
from macenv.tasks import ALL_TASKS, SUITES
from macenv_agents import sb3_vec_env
from macenv_agents.benchmark.learning_curve import BUDGETS, LearningCurve
from macenv_agents.benchmark.learning_speed import REFERENCE_FOLDER
from macenv_agents.training.recipes import RECIPES
from macenv_agents.training.runs import new_run
from macenv_agents.training.sb3_callback import sb3_curve_callback
from macenv_agents.training.train import train_without_folder
from macenv_baselines import set_threads
from macenv_baselines.threads import usable_cores

TASKS = ("default", *SUITES["hard"])
# SAC and TD3 make one gradient step for each step of all their copies.
SB3_COPIES = {"sb3-ppo": 1, "sb3-sac": 20, "sb3-td3": 20}
LEARNERS = (*RECIPES, *SB3_COPIES)


def with_sb3_defaults(learner: str, task: str, seed: int) -> LearningCurve:
    import stable_baselines3
    import torch

    torch.set_num_threads(1)
    torch.distributions.Distribution.set_default_validate_args(False)  # only slows the run
    env = sb3_vec_env(ALL_TASKS[task].scenario, SB3_COPIES[learner])
    algorithm = getattr(stable_baselines3, learner.removeprefix("sb3-").upper())
    model = algorithm("MlpPolicy", env, seed=seed, device="cpu")
    env.seed(2**31 + 1000 * seed)  # copies take consecutive seeds, which runs must not share
    curve = LearningCurve(task, method=learner, seed=seed)
    model.learn(BUDGETS[-1], sb3_curve_callback(curve))
    return curve


def with_our_recipe(learner: str, task: str, seed: int) -> LearningCurve:
    run = new_run(learner, ALL_TASKS[task].scenario, seed, {"steps": BUDGETS[-1]})
    curve = train_without_folder(run, None, lambda *_: None).curve
    assert curve
    return curve


def make_curve(path: Path, learner: str, task: str, seed: int) -> None:
    set_threads(1)
    curve = (with_our_recipe if learner in RECIPES else with_sb3_defaults)(learner, task, seed)
    curve.save(path)
    print(f"{learner}, seed {seed}: {curve!r}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--learners", nargs="+", default=LEARNERS, choices=LEARNERS)
    parser.add_argument("--tasks", nargs="+", default=TASKS, choices=TASKS)
    parser.add_argument("--seeds", type=int, default=5, help="how many, counted from 0")
    parser.add_argument("--out", type=Path, default=REFERENCE_FOLDER)
    parser.add_argument("--workers", type=int, default=usable_cores())
    given = parser.parse_args()
    seeds = range(checks.integer("seeds", given.seeds, 1))
    jobs = [
        (path, learner, task, seed)
        for seed, learner, task in product(seeds, given.learners, given.tasks)
        if not (path := given.out / learner / f"{task}-{seed}.json").exists()
    ]
    with ProcessPoolExecutor(given.workers, multiprocessing.get_context("spawn")) as pool:
        list(pool.map(make_curve, *zip(*jobs, strict=True)))


if __name__ == "__main__":
    main()
