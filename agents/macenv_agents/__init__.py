"""Agents by name, their training, and their comparison with the optimum."""

from macenv.scoring.predictor import TransferWarning
from macenv.support import moved as _moved
from macenv_agents.analysis.diagnosis import Diagnosis
from macenv_agents.analysis.paper import draw_paper_plots
from macenv_agents.analysis.policy_picture import plot_policies
from macenv_agents.analysis.regret import diagnose
from macenv_agents.benchmark.compare import AgentsLike, compare
from macenv_agents.benchmark.leaderboard import Leaderboard
from macenv_agents.benchmark.learning_curve import LearningCurve
from macenv_agents.benchmark.learning_speed import CurveComparison, compare_curves
from macenv_agents.benchmark.results import Comparison, Score
from macenv_agents.benchmark.suite import MethodsLike, run_suite
from macenv_agents.datasets import write_dataset
from macenv_agents.loading.policy import Policy, load_policy
from macenv_agents.loading.registry import AgentLike, make_agent
from macenv_agents.sweep.results import Sweep
from macenv_agents.sweep.running import run_sweep
from macenv_agents.training.recipes import PathwiseRecipe, PPORecipe, SACRecipe
from macenv_agents.training.sb3_callback import sb3_curve_callback
from macenv_agents.training.train import sb3_vec_env, train

__all__ = [
    "AgentLike",
    "AgentsLike",
    "Comparison",
    "CurveComparison",
    "Diagnosis",
    "Leaderboard",
    "LearningCurve",
    "MethodsLike",
    "PPORecipe",
    "PathwiseRecipe",
    "Policy",
    "SACRecipe",
    "Score",
    "Sweep",
    "TransferWarning",
    "compare",
    "compare_curves",
    "diagnose",
    "draw_paper_plots",
    "load_policy",
    "make_agent",
    "plot_policies",
    "run_suite",
    "run_sweep",
    "sb3_curve_callback",
    "sb3_vec_env",
    "train",
    "write_dataset",
]

_moved.keep_old_names(__name__)
