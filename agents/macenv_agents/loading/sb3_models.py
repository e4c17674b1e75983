"""Users' own Stable-Baselines3 and sb3-contrib models, from their files."""

import importlib
import importlib.util
import json
import zipfile
import zlib
from functools import partial
from pathlib import Path
from typing import Any, cast

from macenv import Agent
from macenv.scoring.side_effects import OwnRandomness
from macenv.support import checks, files

_SB3, _CONTRIB = "stable_baselines3", "sb3_contrib"
_MOST_UNPACKED = 2**32
_NO_SCHEDULES = {
    "learning_rate": 0.0,
    "lr_schedule": None,
    "clip_range": 0.0,
    "clip_range_vf": None,
}
# A file does not name its algorithm, so it is taken for the first row whose settings it has saved.
_MARKER_KEYS = [
    (_CONTRIB, "TRPO", {"cg_max_steps"}),
    (_CONTRIB, "TQC", {"top_quantiles_to_drop_per_net"}),
    (_CONTRIB, "CrossQ", {"target_entropy", "policy_delay"}),
    (_CONTRIB, "QRDQN", {"n_quantiles"}),
    (_CONTRIB, "ARS", {"n_delta"}),
    (_SB3, "PPO", {"clip_range"}),
    (_SB3, "SAC", {"target_entropy"}),
    (_SB3, "TD3", {"policy_delay"}),  # whose class also loads DDPG
    (_SB3, "DQN", {"exploration_fraction"}),
    (_SB3, "A2C", {"vf_coef"}),
]
# These save PPO's settings, and differ in where their classes come from.
_LIKE_PPO = {"common.maskable.": "MaskablePPO", "common.recurrent.": "RecurrentPPO"}


def _algorithm(saved: dict[str, Any]) -> tuple[str, str] | None:
    classes = [saved["policy_class"], saved.get("rollout_buffer_class") or {}]
    for module, name in _LIKE_PPO.items():
        if any(module in each.get("__module__", "") for each in classes):
            return _CONTRIB, name
    return next(((where, name) for where, name, keys in _MARKER_KEYS if keys <= saved.keys()), None)


def load_model(path: Path) -> Agent:
    """Load a `.zip`. That runs the pickles in it, so it must be as trusted as a script."""
    files.check_unpacked_size(path, limit=_MOST_UNPACKED)
    try:
        with zipfile.ZipFile(path) as archive:
            saved = files.parse_nested(json.loads, archive.read("data").decode())
        found = _algorithm(saved)
    except (zipfile.BadZipFile, zlib.error, AttributeError, KeyError, TypeError, ValueError):
        raise ValueError(f"{path} is damaged, or is not a Stable-Baselines3 model") from None
    if found is None:
        raise ValueError(
            f"{path} is from no algorithm of Stable-Baselines3 or sb3-contrib; load it yourself "
            "and pass the object"
        )
    package, algorithm = found
    checks.require_extra("train", "loading an SB3 model", _SB3, "torch")
    if importlib.util.find_spec(package) is None:
        raise ImportError(f"{path} is a {algorithm} model, which needs: pip install sb3-contrib")
    # With a seed, loading would reseed every global generator, even those of GPUs not yet in use.
    load = partial(getattr(importlib.import_module(package), algorithm).load, seed=None)
    try:
        with OwnRandomness():  # a new network draws its first weights
            try:
                model = load(path, device="cpu")
            except ImportError:  # RL Zoo's schedules are its own classes; only training uses them
                model = load(path, device="cpu", custom_objects=_NO_SCHEDULES)
    except Exception as error:  # unpickling can raise anything
        raise ValueError(f"Stable-Baselines3 could not load {path}: {error}") from error
    model.seed = saved.get("seed")
    return cast(Agent, model)
