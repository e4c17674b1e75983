"""Modules that defined a public name in an earlier release, and have moved since.

Editors write imports such as `from macenv.env import FadingMACEnv`, so those keep working.
"""

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "macenv.env": "macenv.envs.single",
    "macenv.parallel": "macenv.envs.parallel",
    "macenv.predictor": "macenv.scoring.predictor",
    "macenv.scoring.evaluation": "macenv.evaluation",
    "macenv.scoring.wrapped": "macenv.adapters.wrapped",
    "macenv.vector": "macenv.envs.vector",
    "macenv_agents.comparison": "macenv_agents.benchmark.compare",
    "macenv_agents.leaderboard": "macenv_agents.benchmark.leaderboard",
    "macenv_agents.learning": "macenv_agents.training.train",
    "macenv_agents.policy": "macenv_agents.loading.policy",
    "macenv_agents.recipes": "macenv_agents.training.recipes",
    "macenv_agents.registry": "macenv_agents.loading.registry",
    "macenv_agents.results": "macenv_agents.benchmark.results",
    "macenv_agents.suite": "macenv_agents.benchmark.suite",
    "macenv_baselines.cec": "macenv_baselines.classic.cec",
    "macenv_baselines.equal": "macenv_baselines.classic.equal",
    "macenv_baselines.one_shot": "macenv_baselines.classic.one_shot",
    "macenv_baselines.optima": "macenv_baselines.bounds.optimum",
    "macenv_baselines.oracle": "macenv_baselines.classic.oracle",
}


class _Redirect(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])


def keep_old_names(package: str) -> None:
    """Call last in `package`, so that `package.old` is an attribute wherever it was one."""
    if not any(isinstance(finder, _Redirect) for finder in sys.meta_path):
        sys.meta_path.append(_Redirect())
    for old, new in MOVED.items():
        if old.startswith(f"{package}.") and new in sys.modules:
            importlib.import_module(old)
