"""How fast the ground truth answers, beside the environment that it describes."""

from functools import partial

import numpy as np

from bench_timing import Rows, median_of, seconds
from macenv.channels import streams
from macenv.episodes import draw
from macenv.scoring.rollouts import rollout
from macenv.tasks import ALL_TASKS
from macenv_agents.reports.tables import duration
from macenv_baselines import CEC, ground_truth

_STATES = 100_000


def truth() -> Rows:
    for name in ("default", "stale", "harvest"):
        scenario = ALL_TASKS[name].scenario
        exact, rule = ground_truth(scenario), CEC(scenario)
        drawn = draw(scenario, streams.episode_keys(0, 0, _STATES // scenario.horizon))
        slots = list(rollout(rule, scenario, drawn))
        observations = np.concatenate([slot.observations for slot in slots])
        ours, theirs = median_of(
            3, *(partial(f, observations) for f in (exact.value, rule.predict))
        )
        against = f"{_STATES / ours:,.0f} a second; {ours / theirs:.1f}x the time of a cec decision"
        yield [f"An optimal value, on {name}", duration(ours / _STATES), against]
        took = duration(seconds(partial(ground_truth, scenario, cache=False)))
        yield [f"Solving the ground truth of {name}", took, f"estimated error {exact.error:.2g}"]
