"""Train with Stable-Baselines3's defaults, and see how far that is from the optimum."""

import sys

import gymnasium as gym
from stable_baselines3 import PPO

from macenv_agents import compare

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 50_000
env = gym.make("macenv:FadingMAC-v0")
model = PPO("MlpPolicy", env, gamma=1.0, seed=0, device="cpu").learn(steps)
print(compare(["cec", "dp", model], env))
