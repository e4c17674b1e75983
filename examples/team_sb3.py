"""Train one network for all users with SB3 and SuperSuit, and score it against the team optimum."""

import sys

import supersuit as ss
from stable_baselines3 import PPO
from stable_baselines3.common.utils import set_random_seed

from macenv import Scenario, as_team, parallel_env
from macenv_agents import compare

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 200_000  # SB3 counts one for each user and slot
scenario = Scenario(n_users=4, snr_db=10)

# Each user of each of 32 games is one environment to SB3, so they all share its network.
users = ss.pettingzoo_env_to_vec_env_v1(parallel_env(scenario))
env = ss.concat_vec_envs_v1(users, 32, base_class="stable_baselines3")

# PPO's own `seed` fails on SuperSuit's batch. This one is far from the seed that scores it.
env.unwrapped.reset(seed=10**6)
set_random_seed(0)
model = PPO(
    "MlpPolicy",
    env,
    learning_rate=lambda remaining: 3e-3 * remaining,
    n_steps=20,
    batch_size=512,
    n_epochs=4,
    gamma=1.0,
    gae_lambda=1.0,
    policy_kwargs={"log_std_init": -0.7},
    device="cpu",
).learn(steps)

result = compare({"equal": "equal", "mine": as_team(model)}, scenario, team=True)
print(result)
