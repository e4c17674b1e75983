"""The offline optimum: the best plan for gains that are all known in advance."""

from macenv_baselines.waterfill.solver import ConvergenceWarning, Plan, iterative_waterfill

__all__ = ["ConvergenceWarning", "Plan", "iterative_waterfill"]
