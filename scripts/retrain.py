"""Regenerate every shipped policy, and print how each seed scores.

Seed 0 ships, whatever it scores, so nothing is selected. Runs that are already in the folder are
resumed or reused: delete it after changing a recipe.
"""

import argparse
import csv
import multiprocessing
import statistics
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict
from pathlib import Path
from typing import Any

from macenv.support import checks
from macenv.tasks import ALL_TASKS, SUITES
from macenv_agents import PPORecipe, compare, load_policy, train
from macenv_agents.loading.algorithms import ALGORITHMS
from macenv_agents.loading.shipped import shipped_path
from macenv_agents.reports.tables import Table, percent_span
from macenv_agents.training.recipes import RECIPES
from macenv_agents.training.runs import RunFolder
from macenv_baselines import set_threads
from macenv_baselines.threads import usable_cores

THREE_SEEDS = ("low-snr", "default", "high-snr")
TEAM_TASKS = ("default", *SUITES["hard"])
# On the core tasks, PPO ships in its stock form, which does as well there as the fitted one.
CHANGES: dict[tuple[str, str], dict[str, Any]] = {
    (task, "ppo"): asdict(PPORecipe()) for task in SUITES["core"]
}
# That leaves PPO just below adp on this task; longer and with less noise, it leads.
CHANGES["stale", "ppo"] |= {
    "steps": 12_000_000,
    "rollout": 40_960,
    "batch_size": 4096,
    "log_std": (-0.7, -2.2),
}
REPORT_USER_SLOTS, REPORT_SEED = 2_000_000, 2026


def train_one(folder: RunFolder, task: str, algorithm: str, seed: int) -> None:
    set_threads(1)
    resume = folder.settings.exists()
    scenario, changes = ALL_TASKS[task].scenario, CHANGES.get((task, algorithm), {})
    train(algorithm, scenario, seed, out=folder.path, resume=resume, progress=False, **changes)
    if seed == 0:
        load_policy(folder.policy).save(shipped_path(task, algorithm))
    print(f"trained {folder.path}", flush=True)


def report_row(task: str, algorithm: str, folders: list[RunFolder]) -> list[str]:
    policies = [folder.policy for folder in folders]
    scenario = ALL_TASKS[task].scenario
    episodes = REPORT_USER_SLOTS // (scenario.n_users * scenario.horizon)
    result = compare(policies, scenario, episodes, REPORT_SEED, team=ALGORITHMS[algorithm].team)
    curves = [list(csv.DictReader(folder.curve.read_text().splitlines())) for folder in folders]
    seconds = statistics.median(float(curve[-1]["seconds"]) for curve in curves)
    shares = [percent_span(*score.share) for score in result] + [""] * (3 - len(folders))
    return [task, algorithm, *shares, f"{seconds:.0f} s"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tasks", nargs="*", default=list(ALL_TASKS))
    parser.add_argument("--algorithms", nargs="+", default=list(RECIPES), choices=RECIPES)
    parser.add_argument("--out", type=Path, default=Path("runs/shipped"))
    parser.add_argument("--workers", type=int, default=usable_cores())
    given = parser.parse_args()
    checks.known_keys("task", given.tasks, ALL_TASKS)
    runs = {
        (task, algorithm): [
            RunFolder(given.out / task / f"{algorithm}-seed{seed}")
            for seed in range(3 if task in THREE_SEEDS else 1)
        ]
        for algorithm in given.algorithms
        for task in given.tasks
        if task in TEAM_TASKS or not ALGORITHMS[algorithm].team
    }
    jobs = [(each, *key, seed) for key in runs for seed, each in enumerate(runs[key])]
    with ProcessPoolExecutor(given.workers, multiprocessing.get_context("spawn")) as pool:
        futures = [pool.submit(train_one, *job) for job in sorted(jobs, key=lambda job: job[-1])]
        for future in futures:
            future.result()
    reported = (*THREE_SEEDS, *SUITES["hard"])
    rows = [report_row(*key, folders) for key, folders in runs.items() if key[0] in reported]
    headers = ["task", "agent", "seed 0", "seed 1", "seed 2", "training"]
    if rows:
        print(Table("", headers, rows, text_columns=2).markdown())


if __name__ == "__main__":
    main()
