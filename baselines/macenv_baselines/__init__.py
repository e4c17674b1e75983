"""The analytic agents, water-filling, and the optimum that they are measured against."""

from macenv.support import moved as _moved
from macenv_baselines.adp.agent import ADP
from macenv_baselines.bounds.optimum import Optimum, optimum
from macenv_baselines.bounds.truth import GroundTruth, ground_truth
from macenv_baselines.classic.cec import CEC
from macenv_baselines.classic.equal import EqualEnergy
from macenv_baselines.classic.one_shot import OneShot
from macenv_baselines.classic.oracle import Oracle
from macenv_baselines.classic.refill_rules import FixedFraction, Greedy
from macenv_baselines.dp.agent import DP
from macenv_baselines.threads import get_threads, set_threads
from macenv_baselines.waterfill.solver import ConvergenceWarning, Plan, iterative_waterfill

__all__ = [
    "ADP",
    "CEC",
    "DP",
    "ConvergenceWarning",
    "EqualEnergy",
    "FixedFraction",
    "Greedy",
    "GroundTruth",
    "OneShot",
    "Optimum",
    "Oracle",
    "Plan",
    "get_threads",
    "ground_truth",
    "iterative_waterfill",
    "optimum",
    "set_threads",
]

_moved.keep_old_names(__name__)
