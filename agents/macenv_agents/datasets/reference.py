"""The two returns that `minari.get_normalized_score` maps to 0 and 1."""

from typing import Any, NamedTuple

import numpy as np

from macenv import Scenario, as_agent, evaluate
from macenv.scoring.intervals import half_width
from macenv.support import caveats, progress
from macenv_agents.benchmark.labels import label_of
from macenv_agents.benchmark.shares import BEYOND_LUCK
from macenv_baselines import optimum

_SEED, _GAINS = 2**30 + 4, 4_000_000
_ROUGH = 0.05  # of the span between the two
_ROUNDING = 1e-6  # of a return, from float32 actions


class Reference(NamedTuple):
    metadata: dict[str, Any]
    """Under Minari's own keys. Without them, its `get_normalized_score` raises an error."""
    meaning: str


def reference_of(scenario: Scenario) -> Reference:
    """From uniformly random actions to the optimum's lower end, or else to the best known agent."""
    with progress.task("finding the optimum (--no-reference-scores skips it)"):
        best = optimum(scenario)
    episodes = max(_GAINS // (scenario.n_users * (scenario.horizon + scenario.csi_delay)), 20)
    rng = np.random.default_rng(_SEED)
    uniform = as_agent(lambda seen: rng.uniform(-1, 1, (len(seen), scenario.n_users)))
    random = evaluate(uniform, scenario, episodes, _SEED)
    if best.known:
        top, what = best.lower, "the optimum's lower end"
        error = half_width(random.returns) + best.upper - best.lower
    else:  # on a trace, `lower` allows for other stretches, and may lie far below this one's mean
        assert best.policy
        result = evaluate(best.policy, scenario, episodes, _SEED)
        top, what = result.mean, f"the return of {label_of(best.policy)}, the best known agent"
        error = half_width(result.returns - random.returns)
    span = top - random.mean
    if span <= BEYOND_LUCK * error + _ROUNDING * top:
        caveats.warn(
            f"No reference scores are stored, since a normalised score would divide by about 0: "
            f"random actions earn {random.mean:.5g} bit/s/Hz, and {what} is {top:.5g}, give or "
            f"take {error:.2g}. Report returns, or shares of the optimum."
        )
        return Reference({}, "no reference scores")
    if not best.known:
        caveats.warn(f"No optimum is known, so ref_max_score is {what}, and scores may exceed 1.")
    if error > _ROUGH * span:
        caveats.warn(f"Normalised scores are rough: they may be off by {error / span:.2f}.")
    meaning = f"a normalised score is 0 for uniformly random actions and 1 for {what}"
    if random.blocks is not None:
        meaning += ", both on the stretch of the trace that macenv.evaluate plays"
    scores = {"ref_min_score": random.mean, "ref_max_score": top}
    return Reference(scores | {"num_episodes_average_score": episodes}, meaning)
