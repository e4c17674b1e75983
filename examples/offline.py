"""Learn from the standard datasets with d3rlpy's BC and IQL, and score against the optimum.

`make offline` runs this in an environment of its own; docs/datasets.md shows how to make one.
"""
# mypy: allow-untyped-defs, allow-untyped-calls, allow-subclassing-any
# mypy: disable-error-code="import-not-found, var-annotated"

import argparse
import logging
from contextlib import suppress

import d3rlpy
import minari
import numpy as np
import structlog
import torch
from scipy import stats

from macenv import SUITES, as_agent
from macenv_agents import run_suite, write_dataset
from macenv_baselines import ground_truth

TASKS = {**SUITES["core"], **SUITES["hard"]}
LEVELS = "poor", "medium", "expert"
# These were chosen on other episodes and training seeds than those that are reported.
INVERSE_TEMPERATURES = {"poor": 10.0, "medium": 10.0, "expert": 0.5}
LEARNING_RATE = 3e-3


def standard_dataset(task, level):
    with suppress(FileExistsError):  # from an earlier run
        write_dataset(level, TASKS[task].scenario)
    return minari.load_dataset(f"macenv/{task}/{level}-v0")


class Buffer(d3rlpy.dataset.MDPDataset):
    """A Minari dataset for d3rlpy, whose own `get_minari` misaligns observations and actions."""

    def __init__(self, dataset):
        episodes = list(dataset)
        super().__init__(
            # Minari keeps the observation after an episode's last action, and d3rlpy expects none.
            observations=np.concatenate([each.observations[:-1] for each in episodes]),
            actions=np.concatenate([each.actions for each in episodes]),
            rewards=np.concatenate([each.rewards for each in episodes]),
            terminals=np.concatenate([each.terminations for each in episodes]),
        )
        pick = self.transition_picker
        transitions = [pick(each, slot) for each in self.episodes for slot in range(each.size())]
        self.whole = d3rlpy.dataset.TransitionMiniBatch.from_transitions(transitions)
        self.reward_scale = float(1 / self.whole.rewards.std())

    def sample_transition_batch(self, batch_size):
        """As d3rlpy's own, but in one step. Picking one at a time takes longer than learning."""
        rows = torch.randint(self.transition_count, [batch_size]).numpy()
        arrays = {name: each for name, each in vars(self.whole).items() if name != "transitions"}
        picked = {name: each[rows] for name, each in arrays.items()}
        return d3rlpy.dataset.TransitionMiniBatch(**picked, transitions=[])


def trained(method, level, buffer, steps, seed):
    network = d3rlpy.models.VectorEncoderFactory([64, 64])
    decay = d3rlpy.optimizers.CosineAnnealingLRFactory(steps)
    adam = d3rlpy.optimizers.AdamFactory(lr_scheduler_factory=decay)
    scaler = d3rlpy.preprocessing.StandardObservationScaler()
    if method == "BC":
        config = d3rlpy.algos.BCConfig(
            batch_size=256,
            observation_scaler=scaler,
            learning_rate=LEARNING_RATE,
            optim_factory=adam,
            encoder_factory=network,
        )
    else:
        config = d3rlpy.algos.IQLConfig(
            batch_size=256,
            observation_scaler=scaler,
            reward_scaler=d3rlpy.preprocessing.MultiplyRewardScaler(buffer.reward_scale),
            actor_learning_rate=LEARNING_RATE,
            critic_learning_rate=LEARNING_RATE,
            actor_optim_factory=adam,
            critic_optim_factory=adam,
            actor_encoder_factory=network,
            critic_encoder_factory=network,
            value_encoder_factory=network,
            gamma=1.0,  # so that the critic estimates the return in which the optimum is stated
            tau=0.1,
            expectile=0.8,
            weight_temp=INVERSE_TEMPERATURES[level],
        )
    d3rlpy.seed(seed)
    learner, no_logs = config.create(device="cpu:0"), d3rlpy.logging.NoopAdapterFactory()
    learner.fit(buffer, steps, steps, logger_adapter=no_logs, show_progress=False)
    return learner


def critic_errors(learners, buffer, truth):
    """Each critic less the optimal Q-value, in bit/s/Hz: (learners, the data's transitions)."""
    pairs = buffer.whole.observations, buffer.whole.actions
    estimates = np.array([each.predict_value(*pairs) for each in learners]) / buffer.reward_scale
    return estimates - truth.q(*pairs)


def with_interval(values):
    """The mean, and half of its 95% interval."""
    half = stats.t.ppf(0.975, len(values) - 1) * stats.sem(values) if len(values) > 1 else np.inf
    return f"{np.mean(values):.3f} ± {half:.3f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tasks", nargs="+", default=["default", "fog"], choices=TASKS)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--steps", type=int, default=2000)
    given = parser.parse_args()
    torch.set_num_threads(1)  # more would only slow such small networks
    structlog.configure(wrapper_class=structlog.make_filtering_bound_logger(logging.WARNING))

    seeds = range(given.seeds)
    methods = {f"{method} on {level}": {} for level in LEVELS for method in ("BC", "IQL")}
    for task in given.tasks:
        for level in LEVELS:
            dataset = standard_dataset(task, level)
            buffer = Buffer(dataset)
            returns = buffer.whole.rewards.reshape(len(dataset), -1).sum(axis=1)
            scores = minari.get_normalized_score(dataset, returns)
            print(f"{dataset.id}: normalised score {with_interval(scores)}", flush=True)
            for method in "BC", "IQL":
                runs = [trained(method, level, buffer, given.steps, seed) for seed in seeds]
                methods[f"{method} on {level}"][task] = [as_agent(each) for each in runs]
                if (method, task) == ("IQL", "default"):
                    errors = critic_errors(runs, buffer, ground_truth(TASKS[task].scenario))
                    print(f"  IQL's critic: mean error {with_interval(errors.mean(axis=1))}")
                    print(f"  root mean square {with_interval(np.sqrt(np.mean(errors**2, 1)))}")
    print(run_suite(methods, given.tasks))


if __name__ == "__main__":
    main()
