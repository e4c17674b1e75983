"""The training loop: stages, each of which ends in a score and a checkpoint."""

import io
import json
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, nullcontext
from typing import BinaryIO

import numpy as np
import torch
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat

from macenv.support import files, progress
from macenv_agents.benchmark.learning_curve import LearningCurve
from macenv_agents.loading.algorithms import ALGORITHMS
from macenv_agents.loading.policy import Policy
from macenv_agents.reports import figures, tables
from macenv_agents.training import checkpoints
from macenv_agents.training.curve import Curve
from macenv_agents.training.recipes import make_learner
from macenv_agents.training.runs import Run, RunFolder

_TORCH_LOCK = threading.Lock()


@contextmanager
def repeatable() -> Iterator[None]:
    """One run on one thread: SB3 draws from global generators, and sums round by thread count."""
    with _TORCH_LOCK:
        before = torch.get_num_threads()
        torch.set_num_threads(1)
        try:
            yield
        finally:
            torch.set_num_threads(before)


class Training:
    """A run under way. Its curves are optional, since they need the optimum."""

    def __init__(self, run: Run, *, curve: bool, learning_curve: bool) -> None:
        self.run, self._about = run, run.about()
        self.learner = make_learner(run.scenario, run.recipe, run.seed)
        self.learner.build()
        team = ALGORITHMS[run.recipe.algorithm].team
        self.curve = Curve(run.scenario, team) if curve else None
        self.learning_curve = None
        if learning_curve and self.learner.stage_ends[-1] >= LearningCurve.budgets[0]:
            self.learning_curve = LearningCurve(
                run.scenario,
                method=run.recipe.algorithm,
                seed=run.seed,
                recipe=self._about["recipe"],
                team=team,
            )

    def policy(self) -> Policy:
        policy = self.learner.policy(self._about)
        policy.model = self.learner.model
        return policy

    def write_checkpoint(self, stream: BinaryIO) -> None:
        curves = {"curve": np.array(json.dumps(self.curve.points if self.curve else []))}
        if self.learning_curve:
            curves["learning_curve"] = np.array(json.dumps(self.learning_curve.to_dict()))
        state = {"steps": np.array(self.learner.steps)} | self.learner.state()
        checkpoints.write(stream, self.run, state | curves)

    def restore(self, source: files.PathLike | bytes) -> None:
        with checkpoints.reading(source, self.run) as state:
            self.learner.steps = int(state["steps"])
            self.learner.restore(state)
            if self.learner.steps not in self.learner.stage_ends or not self.learner.is_finite():
                raise ValueError("no stage of this run ends in such a state")
            if self.curve:
                self.curve.restore(json.loads(str(state["curve"])))
            if self.learning_curve and "learning_curve" in state:
                stored = LearningCurve.from_dict(json.loads(str(state["learning_curve"])))
                stored.scenario = self.run.scenario  # a trace may lie elsewhere on this machine
                stored.recipe = self._about["recipe"]
                self.learning_curve = stored

    def finish(self, after_stage: Callable[[], None], logger: Logger | None = None) -> None:
        """Train the stages that are left."""
        learner, algorithm = self.learner, self.run.recipe.algorithm
        logger, total = logger or Logger(None, []), learner.stage_ends[-1]
        with progress.task(f"training {algorithm}", total, learner.steps) as task:
            for end in [end for end in learner.stage_ends if end > learner.steps]:
                seconds = self._train_stage(end, task, logger)
                if curve := self.curve:
                    curve.add(end, seconds, self.policy())
                    task.description = f"training {algorithm} ({curve.summary})"
                    logger.record("eval/mean_return", curve.points[-1]["mean"])
                    logger.record(f"eval/{curve.column}", curve.latest)
                    logger.dump(end)
                after_stage()

    def _train_stage(self, end: int, task: progress.Task, logger: Logger) -> float:
        """Gives the CPU seconds that the learner took."""
        learner, speed, began = self.learner, self.learning_curve, time.thread_time()

        def between_updates() -> None:
            nonlocal began
            task(learner.steps - task.done)
            wanted = speed and (speed.due(learner.steps) or learner.steps == task.total)
            if speed and wanted and learner.is_finite():
                began -= time.thread_time()
                speed.record(learner.steps, self.policy())
                began += time.thread_time()

        try:
            learner.train_until(end, between_updates, logger)
        except ValueError:  # torch's refusal of a distribution whose mean is NaN
            if learner.is_finite():
                raise
        if not learner.is_finite():
            raise ValueError(
                f"training diverged within {learner.steps:,} steps; start again with a lower "
                "learning_rate, or with the other settings nearer to their defaults"
            )
        between_updates()
        return time.thread_time() - began


def train_in_folder(run: Run, folder: RunFolder, resume: bool) -> Training:
    """The caller holds the folder's lock."""
    training = Training(run, curve=True, learning_curve=True)
    assert training.curve
    if not resume:
        folder.start(run, training.curve.notes)
    elif folder.checkpoint.exists():
        training.restore(folder.checkpoint)

    def save() -> None:
        with files.unless_held(), files.atomic_write(folder.checkpoint) as stream:
            training.write_checkpoint(stream)
        if training.learner.steps < training.learner.stage_ends[-1]:
            _save_results(folder, training, final=False)

    with closing(Logger(None, [TensorBoardOutputFormat(str(folder.logs))])) as logger:
        training.finish(save, logger)
    _save_results(folder, training, final=True)
    folder.record(run, training.curve.notes, finished=True)
    folder.checkpoint.unlink(missing_ok=True)
    return training


def _save_results(folder: RunFolder, training: Training, final: bool) -> None:
    """A file that is open in another program stops a run only if it is a final result."""
    assert training.curve
    with nullcontext() if final else files.unless_held():
        training.policy().save(folder.policy)
        if content := training.learner.model_zip():
            with files.atomic_write(folder.model) as stream:
                stream.write(content)
        if training.learning_curve and training.learning_curve.points:
            training.learning_curve.save(folder.learning_curve)
    with files.unless_held():
        files.write_text(folder.curve, tables.to_csv(training.curve.points))
    with files.unless_held():
        figures.save_figure(training.curve.plot(training.run.recipe.algorithm), folder.picture)


def train_in_memory(
    run: Run, checkpoint: bytes | None, on_checkpoint: Callable[[bytes, float], None]
) -> Training:
    training = Training(run, curve=False, learning_curve=True)
    if checkpoint is not None:
        training.restore(checkpoint)

    def hand_over() -> None:
        training.write_checkpoint(stream := io.BytesIO())
        on_checkpoint(stream.getvalue(), training.learner.progress)

    training.finish(hand_over)
    return training
