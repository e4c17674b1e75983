"""Agents by name, PPO and SAC, and their comparison with the optimum."""

from macenv.predictor import TransferWarning
from macenv_agents.comparison import compare
from macenv_agents.leaderboard import Leaderboard
from macenv_agents.learning import sb3_vec_env, train
from macenv_agents.policy import Policy, load_policy
from macenv_agents.recipes import PPORecipe, SACRecipe
from macenv_agents.registry import make_agent
from macenv_agents.results import Comparison, Score
from macenv_agents.suite import run_suite

__all__ = [
    "Comparison",
    "Leaderboard",
    "PPORecipe",
    "Policy",
    "SACRecipe",
    "Score",
    "TransferWarning",
    "compare",
    "load_policy",
    "make_agent",
    "run_suite",
    "sb3_vec_env",
    "train",
]
