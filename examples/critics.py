"""Draw the error of SAC's and TD3's critics against the optimal Q-values, during training.

A critic estimates the value of its own policy, which the optimal Q-value only bounds from above. So
an error below 0 may be a correct estimate of a poor policy, while one above 0 is an overestimate.
"""

import sys
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from matplotlib.figure import Figure
from stable_baselines3 import SAC, TD3
from stable_baselines3.common.noise import NormalActionNoise

from macenv_agents import diagnose
from macenv_baselines import ground_truth

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 6000
env = gym.make("macenv:FadingMAC-v0")
truth = ground_truth(env)
noise = NormalActionNoise(np.zeros(2), np.full(2, 0.2))
# SAC's critic also counts an entropy bonus. A small, fixed weight keeps that out of the way.
learners: dict[Any, dict[str, Any]] = {SAC: {"ent_coef": 0.01}, TD3: {"action_noise": noise}}


def critic_errors(model):
    """The lower of the twin critics less the optimal Q-value, on a sample of the replay buffer."""
    batch = model.replay_buffer.sample(2000)
    with torch.no_grad():
        estimates = torch.minimum(*model.critic(batch.observations, batch.actions))
    return estimates.numpy().ravel() - truth.q(batch.observations.numpy(), batch.actions.numpy())


figure = Figure((9, 3.6), dpi=130, layout="constrained")
critic, policy = figure.subplots(1, 2, sharex=True)
for learner, own in learners.items():
    name, rows, small = learner.__name__, [], {"net_arch": [64, 64]}
    model = learner(
        "MlpPolicy", env, 1e-3, gamma=1, policy_kwargs=small, seed=0, device="cpu", **own
    )
    for _ in range(12):
        model.learn(max(steps // 12, 1), reset_num_timesteps=False)
        errors, found = critic_errors(model), diagnose(model, env, episodes=2000)
        rows.append(
            [model.num_timesteps, errors.mean(), *np.percentile(errors, [10, 90]), found.regret]
        )
    print(f"{name}: critic error {errors.mean():+.3f}, regret {found.regret:.3f}")
    done, mean, low, high, regret = np.transpose(rows)
    critic.plot(done, mean, label=name)
    critic.fill_between(done, low, high, alpha=0.2)
    policy.plot(done, regret)
critic.axhline(0, color="black", linewidth=0.8)
critic.set(xlabel="steps", ylabel="critic - optimal Q (bit/s/Hz)", ylim=(-1, 0.5))
critic.set_title("The critic: mean, and 10th to 90th percentile", fontsize="medium")
critic.legend(frameon=False)
policy.set(xlabel="steps", ylabel="regret an episode (bit/s/Hz)", ylim=(0, None))
policy.set_title("Its policy", fontsize="medium")
figure.savefig("critics.png")
