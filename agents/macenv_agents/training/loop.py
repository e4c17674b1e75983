"""The training loop, with its progress bar and checkpoints."""

import json
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat

from macenv.support import files
from macenv_agents.loading.policy import Policy
from macenv_agents.reports import figures, tables
from macenv_agents.training.curve import Curve
from macenv_agents.training.learners import Learner, make_learner
from macenv_agents.training.runs import Run, RunFolder

_TORCH = threading.Lock()


@contextmanager
def _one_thread() -> Iterator[None]:
    """Keeps a run repeatable: SB3 draws from global generators, and sums round by thread count."""
    with _TORCH:
        before = torch.get_num_threads()
        torch.set_num_threads(1)
        try:
            yield
        finally:
            torch.set_num_threads(before)


def run_training(run: Run, folder: RunFolder | None, resume: bool, progress: bool) -> Policy:
    columns = TextColumn("{task.description}"), BarColumn(), TaskProgressColumn()
    bar = Progress(
        *columns, TimeRemainingColumn(elapsed_when_finished=True),
        console=Console(stderr=True), disable=not progress,
    )  # fmt: skip
    algorithm, about = run.recipe.algorithm, run.about()
    with _one_thread(), bar:
        task = bar.add_task(f"{algorithm}: finding the optimum", total=None)
        learner = make_learner(run.scenario, run.recipe, run.seed)
        curve = Curve(run.scenario) if folder or progress else None
        if folder and not resume:
            folder.start(run)
        if folder and curve and folder.checkpoint.exists():
            _restore(folder, learner, curve)
        logger = Logger(None, [TensorBoardOutputFormat(str(folder.logs))] if folder else [])
        learner.model.set_logger(logger)
        seconds = curve.points[-1]["seconds"] if curve and curve.points else 0.0
        bar.update(task, description=algorithm, total=learner.stage_ends[-1])
        try:
            for end in [end for end in learner.stage_ends if end > learner.steps]:
                began = time.thread_time()
                learner.train_until(end, lambda steps: bar.update(task, completed=steps))
                seconds += time.thread_time() - began
                if curve is None:
                    continue
                curve.add(end, seconds, learner.policy(about))
                share = f"{algorithm}: {curve.latest:.2%} of the {curve.against}"
                bar.update(task, description=share, completed=end)
                logger.record("eval/mean_return", curve.points[-1]["mean"])
                logger.record(f"eval/share_of_{curve.against}", curve.latest)
                logger.dump(end)
                if folder:
                    _save_checkpoint(folder, learner, curve)
                    _save_results(folder, learner, curve, about)
        finally:
            logger.close()
    if folder and curve:
        _save_results(folder, learner, curve, about)  # a kill may have come just before the last
        folder.record(run, finished=True)
        folder.checkpoint.unlink()
    policy = learner.policy(about)
    policy.model = learner.model
    return policy


def _save_checkpoint(folder: RunFolder, learner: Learner, curve: Curve) -> None:
    state: dict[str, Any] = learner.state() | {"curve": np.array(json.dumps(curve.points))}
    with files.atomic_write(folder.checkpoint) as stream:
        np.savez(stream, **state)


def _restore(folder: RunFolder, learner: Learner, curve: Curve) -> None:
    damaged = f"{folder.checkpoint} is damaged; delete it to train this run from its start"
    state = files.read_arrays(folder.checkpoint, damaged)
    learner.restore(state)
    curve.points = json.loads(str(state["curve"]))


def _save_results(folder: RunFolder, learner: Learner, curve: Curve, about: dict[str, Any]) -> None:
    learner.policy(about).save(folder.policy)
    with files.atomic_write(folder.model) as stream:
        stream.write(learner.model_zip())
    files.write_text(folder.curve, tables.to_csv(curve.points))
    figures.save_figure(curve.plot(about["algorithm"]), folder.picture)
