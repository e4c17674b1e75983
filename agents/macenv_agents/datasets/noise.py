"""Exploration with known probabilities: a Gaussian around an agent's action, truncated to [-1, 1].

The mean lies within the interval, so the mass on each side of it is an `erf` of its own, and the
two only add. A difference of two normal CDFs would lose all its digits under a large noise.
"""

import math
from typing import Any

import numpy as np
from scipy import special

from macenv import Agent, Scenario
from macenv.adapters.policies import Caller
from macenv.channels import streams
from macenv.episodes import checked_actions
from macenv.support import checks
from macenv.support.arrays import Floats, Floats32, Keys

LEAST_NOISE = 1e-6  # 17 steps of a float32 action; over fewer, a density no longer describes it
_NOISE_STREAM = np.uint64(0xBB67AE8584CAA73B)  # any fixed bits; they part the noise from the gains


def checked_noise(noise: object) -> float:
    """The standard deviation, which is 0 for none."""
    deviation = 0.0 if noise is None else checks.number("noise", noise, 0)
    if 0 < deviation < LEAST_NOISE:
        raise ValueError(
            f"noise must be 0 or at least {LEAST_NOISE:g}, got {noise!r}: actions are stored as "
            "float32, which would round a smaller one away"
        )
    return deviation


def truncated_normal(means: Floats, noise: float, uniforms: Floats) -> tuple[Floats32, Floats]:
    """The quantiles at `uniforms` as float32, and the log density of each as it is once rounded."""
    below, above = (special.erf(room / noise / math.sqrt(2)) for room in (1 + means, 1 - means))
    deviates = math.sqrt(2) * special.erfinv(uniforms * above - (1 - uniforms) * below)
    actions = np.clip(means + noise * deviates, -1, 1).astype(np.float32)
    normaliser = noise * (below + above) * math.sqrt(math.pi / 2)
    return actions, -np.square((actions - means) / noise) / 2 - np.log(normaliser)


class NoisyAgent:
    """Plays one batch of episodes, those of `keys`, slot by slot, and keeps the `log_probs`.

    The agent is asked in each slot, so it answers to the states that the noise has led to.
    """

    def __init__(self, agent: Agent, scenario: Scenario, noise: float, keys: Keys) -> None:
        self._ask, self._noise, self._slot = Caller(agent), noise, 0
        if hasattr(agent, "foreseeing"):
            self.foreseeing = agent.foreseeing
        shape = scenario.horizon, scenario.n_users
        self._uniforms = streams.uniforms_by_slot(keys ^ _NOISE_STREAM, *shape)
        self.log_probs = np.zeros((len(keys), scenario.horizon + 1))
        """As in a dataset's infos, entry 0 belongs to the reset."""

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Floats32, Any]:
        chosen, state = self._ask(
            observation, state=state, episode_start=episode_start, deterministic=deterministic
        )
        uniforms = self._uniforms[:, self._slot]
        means = np.clip(checked_actions(chosen, uniforms.shape), -1, 1)  # as the environment does
        actions, log_densities = truncated_normal(means, self._noise, uniforms)
        self._slot += 1
        self.log_probs[:, self._slot] = log_densities.sum(axis=1)
        return actions, state
