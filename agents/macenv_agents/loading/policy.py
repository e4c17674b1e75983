"""A trained policy as plain arrays, and its file. Neither needs torch or pickle."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from macenv import Scenario
from macenv.scoring.predictor import Predictor
from macenv.support import files
from macenv.support.arrays import AnyArray, Floats, Floats32
from macenv_agents.loading import forward_pass
from macenv_agents.loading.forward_pass import Layer

FORMAT_VERSION = 1
ALGORITHMS = ("ppo", "sac")
FILE_IN_RUN = "policy.npz"


class Policy(Predictor):
    """The deterministic policy of a PPO or SAC model.

    `about` says where it came from: `algorithm`, `scenario`, `seed`, `recipe`, `steps`, `versions`.
    """

    model: Any = None
    """The Stable-Baselines3 model, on a policy that `train` has just trained."""

    def __init__(self, layers: Sequence[Layer], shares: Floats32, about: Mapping[str, Any]) -> None:
        self.about = dict(about)
        self.name = {"ppo": "ppo", "sac": "sac"}[about["algorithm"]]
        self.n_users = int(about["scenario"]["n_users"])
        self._horizon = int(about["scenario"]["horizon"])
        self._layers, self._shares = list(layers), shares

    @property
    def scenario(self) -> Scenario:
        """The scenario that it was trained on. A trace must still be where it was."""
        return Scenario(**self.about["scenario"])

    def _act(self, observations: Floats) -> Floats32:
        seen = observations.astype(np.float32)
        rows = forward_pass.features(np, seen, self._horizon, self._shares)
        outputs = forward_pass.forward(self._layers, rows, self._shares, _linear, _silu)
        outputs = outputs.reshape(len(seen), self.n_users)
        reach = forward_pass.reach(np, seen, self._horizon)
        if self.about["algorithm"] == "ppo":
            return np.asarray(np.clip(forward_pass.ppo_mean(outputs, reach), -1, 1), np.float32)
        return np.asarray(np.tanh(forward_pass.sac_mean(np, outputs, reach)), np.float32)

    def _made_for(self) -> tuple[str, Mapping[str, Any]]:
        return self.about["task"], self.about["scenario"]

    def save(self, path: files.PathLike) -> None:
        """Write a policy file, which `load_policy`, `make_agent` and `compare` read."""
        if Path(path).suffix == ".zip":
            raise ValueError(f"{path}: .zip is for SB3 models; name a policy file *.npz")
        about = files.header("policy", FORMAT_VERSION) | self.about | {"layers": len(self._layers)}
        arrays: dict[str, Any] = {"about": np.array(json.dumps(about)), "shares": self._shares}
        for index, layer in enumerate(self._layers):
            parts = layer._asdict().items()
            arrays |= {f"{part}{index}": array for part, array in parts if array is not None}
        with files.atomic_write(path) as stream:
            np.savez(stream, **arrays)

    def __repr__(self) -> str:
        return f"<{self.name} policy for N={self.n_users}, T={self._horizon}>"


def _linear(inputs: AnyArray, weight: AnyArray, bias: AnyArray | None) -> AnyArray:
    outputs: AnyArray = inputs.reshape(-1, inputs.shape[-1]) @ weight.T
    if bias is not None:
        outputs += bias
    return outputs.reshape(*inputs.shape[:-1], len(weight))


def _silu(inputs: AnyArray) -> AnyArray:
    half = inputs / 2
    return np.asarray(half + half * np.tanh(half))


def policy_file(path: files.PathLike) -> Path:
    """A run's folder stands for its policy."""
    return Path(path, FILE_IN_RUN) if Path(path).is_dir() else Path(path)


def load_policy(path: files.PathLike) -> Policy:
    """Read a policy file, or that of a run's folder. Nothing in it is run."""
    path = policy_file(path)
    if path.suffix == ".zip":
        raise ValueError(f"{path}: .zip is for SB3 models, which make_agent loads")
    damaged = (
        f"{path} is damaged, or is not a macenv policy file; give a run's policy.npz, "
        "or copy it again"
    )
    arrays = files.read_arrays(path, damaged)
    about = files.parse_document(str(arrays.pop("about", "")), "policy", FORMAT_VERSION, path)
    try:
        layers = [
            Layer(arrays[f"weight{index}"], arrays[f"bias{index}"], arrays.get(f"pooled{index}"))
            for index in range(about.pop("layers"))
        ]
        del about["format"], about["format_version"]
        policy = Policy(layers, arrays["shares"], about)
        policy.predict(np.ones(2 * policy.n_users + 1))
        whole = "task" in about and all(np.isfinite(array).all() for array in arrays.values())
    except (KeyError, IndexError, TypeError, ValueError, ZeroDivisionError):
        whole = False
    if not whole:
        raise ValueError(damaged)
    return policy
