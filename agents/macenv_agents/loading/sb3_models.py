"""Users' own Stable-Baselines3 models as agents."""

import json
import zipfile
from pathlib import Path

from macenv import Agent
from macenv.support import checks

# A setting that only this algorithm, of those after it, saves. TD3's class also loads DDPG.
_TELLTALES = {"clip_range": "PPO", "target_entropy": "SAC", "policy_delay": "TD3", "vf_coef": "A2C"}


def load_model(path: Path) -> Agent:
    """Load a `.zip`. That runs the pickles in it, so it must be as trusted as a script."""
    try:
        with zipfile.ZipFile(path) as archive:
            saved = json.loads(archive.read("data"))
        algorithm = next((name for key, name in _TELLTALES.items() if key in saved), None)
        foreign = "sb3_contrib" in saved["policy_class"].get("__module__", "")
    except (zipfile.BadZipFile, KeyError, TypeError, ValueError):
        raise ValueError(f"{path} is damaged, or is not a Stable-Baselines3 model") from None
    if algorithm is None or foreign:
        raise ValueError(
            f"{path} is not from PPO, A2C, SAC, TD3 or DDPG; load it yourself and pass the object"
        )
    checks.require_extra("train", "loading an SB3 model", "stable_baselines3", "torch")
    import stable_baselines3

    try:
        model: Agent = getattr(stable_baselines3, algorithm).load(path, device="cpu")
    except Exception as error:  # unpickling can raise anything
        raise ValueError(f"Stable-Baselines3 could not load {path}: {error}") from error
    return model
