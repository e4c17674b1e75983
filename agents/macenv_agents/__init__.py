"""Agents by name, PPO and SAC, and their comparison with the optimum."""

from macenv.scoring.predictor import TransferWarning
from macenv.support import moved as _moved
from macenv_agents.benchmark.compare import compare
from macenv_agents.benchmark.leaderboard import Leaderboard
from macenv_agents.benchmark.results import Comparison, Score
from macenv_agents.benchmark.suite import run_suite
from macenv_agents.loading.policy import Policy, load_policy
from macenv_agents.loading.registry import make_agent
from macenv_agents.training.recipes import PPORecipe, SACRecipe
from macenv_agents.training.train import sb3_vec_env, train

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

_moved.keep_old_names(__name__)
