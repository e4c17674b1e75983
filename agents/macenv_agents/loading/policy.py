"""A trained policy as plain arrays, and its file. Neither needs torch or pickle."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import softmax

from macenv import Scenario
from macenv.scenario import MAX_HORIZON, MAX_USERS
from macenv.scoring.predictor import Predictor
from macenv.spaces import Layout
from macenv.support import checks, files
from macenv.support.arrays import AnyArray, Floats, Floats32
from macenv_agents.loading import forward_pass
from macenv_agents.loading.algorithms import ALGORITHMS
from macenv_agents.loading.forward_pass import Design, Layer, Operations

FORMAT_VERSION = 3
FILE_IN_RUN = "policy.npz"
# The algorithms, networks, scenario fields and settings that each earlier version can hold.
_VERSION_1 = {
    "ppo", "sac", "auto", "mlp", "shared",
    "n_users", "horizon", "snr_db", "energy", "mean_gain", "bandwidth", "slot_duration",
    "noise_power", "fading", "correlation", "csi_delay",
    "steps", "n_envs", "batch_size", "learning_rate", "hidden", "network", "return_scale",
    "checkpoints", "rollout", "epochs", "gae_lambda", "clip_range", "log_std", "gradient_steps",
    "entropy", "tau", "buffer_size",
}  # fmt: skip
_VERSION_2 = _VERSION_1 | {"pathwise", "attention", "harvest", "initial_charge", "n_steps"}


class Policy(Predictor):
    """The deterministic policy of a trained network.

    `about` says where it came from: `algorithm`, `scenario`, `seed`, `recipe`, `steps`, `versions`,
    and `notes` on any recorded data that it was trained on.
    """

    model: Any = None
    """The Stable-Baselines3 model, on a PPO or SAC policy that `train` has just trained."""

    def __init__(self, layers: Sequence[Layer], shares: Floats32, about: Mapping[str, Any]) -> None:
        self.about = dict(about)
        self.name = checks.one_of("algorithm", about["algorithm"], ALGORITHMS)
        self.n_users = checks.integer("n_users", about["scenario"]["n_users"], 1, MAX_USERS)
        horizon = checks.integer("horizon", about["scenario"]["horizon"], 1, MAX_HORIZON)
        design = Design(
            horizon,
            shares.tolist(),
            attention=_network(about) == "attention",
            **{name: about[name] for name in forward_pass.STORED if name in about},
        )
        self._design = design._replace(shared=layers[0].weight.shape[1] == len(design.features))
        self.harvesting = design.layout.harvesting
        self._layers, self._shares = list(layers), shares
        self.decentralised = ALGORITHMS[self.name].team
        rows_meet = not self._design.shared or any(each.pooled is not None for each in layers)
        if self.decentralised and rows_meet:
            raise ValueError(f"the layers of a {self.name} policy must keep the users apart")

    @property
    def scenario(self) -> Scenario:
        """The scenario that it was trained on. A trace must still be where it was."""
        return Scenario(**self.about["scenario"])

    @property
    def caveat(self) -> str | None:
        """What a table must say beside its score."""
        return ALGORITHMS[self.name].caveat

    @property
    def told(self) -> str:
        """What its learner knew beforehand: the problem's `"structure"`, or the `"model"`."""
        return ALGORITHMS[self.name].told

    def _act(self, observations: Floats) -> Floats32:
        seen, design = observations.astype(np.float32), self._design
        rows = forward_pass.features(np, seen, design, self._shares)
        outputs = forward_pass.forward(_NUMPY, self._layers, rows, design, self._shares)
        outputs = outputs.reshape(len(seen), self.n_users)
        if ALGORITHMS[self.name].clipped and not design.log_odds:
            mean = forward_pass.linear_action(outputs, forward_pass.reach(np, seen, design))
            return np.asarray(np.clip(mean, -1, 1), np.float32)
        return np.asarray(np.tanh(forward_pass.before_tanh(np, seen, design, outputs)), np.float32)

    def _made_for(self) -> tuple[str, Mapping[str, Any]]:
        return self.about["task"], self.about["scenario"]

    def save(self, path: files.PathLike) -> None:
        """Write a policy file, which `load_policy`, `make_agent` and `compare` read."""
        if Path(path).suffix == ".zip":
            raise ValueError(f"{path}: .zip is for SB3 models; name a policy file *.npz")
        header = files.header("policy", oldest_format(self.about))
        about = header | self.about | {"layers": len(self._layers)}
        arrays: dict[str, Any] = {"about": np.array(json.dumps(about)), "shares": self._shares}
        for index, layer in enumerate(self._layers):
            parts = layer._asdict().items()
            arrays |= {f"{part}{index}": array for part, array in parts if array is not None}
        with files.atomic_write(path) as stream:
            np.savez(stream, **arrays)

    def __repr__(self) -> str:
        return f"<{self.name} policy for N={self.n_users}, T={self._design.horizon}>"


def _network(about: Mapping[str, Any]) -> str:
    return str(about.get("recipe", {}).get("network", "auto"))


def oldest_format(about: Mapping[str, Any]) -> int:
    """The version to store a policy or run as, so that no earlier release can misread it."""
    used = {about["algorithm"], _network(about), *about["scenario"], *about.get("recipe", {})}
    return 1 if used <= _VERSION_1 else 2 if used <= _VERSION_2 else FORMAT_VERSION


def _linear(inputs: AnyArray, weight: AnyArray, bias: AnyArray | None) -> AnyArray:
    outputs: AnyArray = inputs.reshape(-1, inputs.shape[-1]) @ weight.T
    if bias is not None:
        outputs += bias
    return outputs.reshape(*inputs.shape[:-1], len(weight))


def _silu(inputs: AnyArray) -> AnyArray:
    half = inputs / 2
    return np.asarray(half + half * np.tanh(half))


_NUMPY = Operations(np, _linear, _silu, lambda scores: softmax(scores, axis=-1))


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
            Layer(*(arrays.get(f"{part}{index}") for part in Layer._fields))
            for index in range(about.pop("layers"))
        ]
        del about["format"], about["format_version"]
        policy = Policy(layers, arrays["shares"], about)
        size = Layout(policy.n_users, policy.harvesting).size
        whole = (
            "task" in about
            and arrays["shares"].shape == (policy.n_users,)
            and all(layer.bias is not None for layer in layers)
            and all(len(layer.weight) <= forward_pass.MAX_WIDTH for layer in layers[:-1])
            and all(each.dtype.kind == "f" and np.isfinite(each).all() for each in arrays.values())
            and np.isfinite(policy.predict(np.ones(size))[0]).all()
        )
    except (AttributeError, LookupError, TypeError, ValueError, ZeroDivisionError):
        whole = False
    if not whole:
        raise ValueError(damaged)
    return policy
