"""A hand-written loop on the vector environment: the cross-entropy method, on a linear policy."""

import numpy as np

from macenv import FadingMACVectorEnv
from macenv_agents import compare

CANDIDATES, EPISODES = 64, 256


def act(weights, observation):
    """Each user weighs its own gain, the other's gain, its energy, the time and a constant."""
    energy, gains, time = observation[..., :2], observation[..., 2:4], observation[..., 4:]
    terms = np.stack(np.broadcast_arrays(gains, gains[..., ::-1], energy, time, 1.0), axis=-1)
    return np.clip((terms * weights[..., None, :]).sum(axis=-1), -1, 1)


envs = FadingMACVectorEnv(CANDIDATES * EPISODES)  # or gym.make_vec("macenv:FadingMAC-v0", ...)
rng, mean, spread = np.random.default_rng(0), np.zeros(5), np.ones(5)
for generation in range(40):
    candidates = rng.normal(mean, spread + 0.02, (CANDIDATES, 5))
    # Every candidate plays the same channels, so that luck does not rank them.
    seeds = [1000 + generation * EPISODES + episode for episode in range(EPISODES)] * CANDIDATES
    observations = envs.reset(seed=seeds)[0]
    returns, ended = np.zeros(envs.num_envs), np.zeros(envs.num_envs, bool)
    while not ended.all():
        actions = act(candidates.repeat(EPISODES, axis=0), observations)
        observations, rewards, ended, truncated, info = envs.step(actions)
        returns += rewards
    elite = candidates[returns.reshape(CANDIDATES, EPISODES).mean(axis=1).argsort()[-16:]]
    mean, spread = elite.mean(axis=0), elite.std(axis=0)


class Linear:
    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return act(mean, observation), state


print(compare(["cec", "dp", Linear()], envs))
