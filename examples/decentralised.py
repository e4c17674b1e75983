"""What it costs that each user sees only its own gain: shared-weight PPO on the PettingZoo API."""

import sys

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecEnv

import macenv
from macenv_agents import compare

SCENARIO = macenv.Scenario(n_users=4, snr_db=10)


class UsersAsCopies(VecEnv):
    """Every user of every game is one copy to SB3, so one network plays them all."""

    def __init__(self, games):
        self.games, self.users = games, games[0].possible_agents
        spaces = games[0].observation_space("user_0"), games[0].action_space("user_0")
        super().__init__(len(games) * len(self.users), *spaces)

    def reset(self):
        seeds = self._seeds[:: len(self.users)]
        self._reset_seeds()
        starts = [game.reset(seed)[0] for game, seed in zip(self.games, seeds, strict=True)]
        return np.array([start[user] for start in starts for user in self.users])

    def step_async(self, actions):
        self.actions = actions.reshape(len(self.games), len(self.users), 1)

    def step_wait(self):
        steps = [
            game.step(dict(zip(self.users, actions, strict=True)))
            for game, actions in zip(self.games, self.actions, strict=True)
        ]
        seen, rewards, ended = (
            np.array([step[part][user] for step in steps for user in self.users])
            for part in range(3)
        )
        return self.reset() if ended.all() else seen, rewards / 4, ended, [{} for _ in ended]

    def get_attr(self, attr_name, indices=None):
        return [getattr(self.games[0], attr_name)] * self.num_envs

    def env_is_wrapped(self, wrapper_class, indices=None):
        return [False] * self.num_envs

    def close(self):
        for game in self.games:
            game.close()

    def set_attr(self, *args, **kwargs):
        raise NotImplementedError("SB3's training does not need it")

    env_method = set_attr


class Team:
    """A one-user policy, applied to each user's own view of the central observation."""

    def __init__(self, policy):
        self.policy = policy

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        views = macenv.local_observations(observation)
        actions, _ = self.policy.predict(views.reshape(-1, 3), deterministic=deterministic)
        return actions.reshape(views.shape[:-1]), state


torch.set_num_threads(1)
model = PPO(
    "MlpPolicy",
    UsersAsCopies([macenv.parallel_env(SCENARIO) for _ in range(128)]),
    learning_rate=lambda remaining: 3e-3 * remaining,
    n_steps=20,
    batch_size=1024,
    n_epochs=4,
    gamma=1.0,
    gae_lambda=1.0,
    policy_kwargs={"log_std_init": -0.7},
    seed=10**6,  # apart from the seed that it is scored on
    device="cpu",
).learn(int(sys.argv[1]) if len(sys.argv) > 1 else 2_000_000)

# Equal energy and one-shot use each user's own view alone, so they are decentralised already.
agents = {"equal": "equal", "one-shot": "one-shot", "decentralised": Team(model), "central": "adp"}
result = compare(agents, SCENARIO)
cost, (low, high) = result.difference("central", "decentralised")
print(f"{result}\n\nDecentralisation costs {cost:.2f} bit/s/Hz ({low:.2f} to {high:.2f}).")
