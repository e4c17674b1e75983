"""An SB3 model with the files that go with it: its statistics, its wrappers and its scenario.

RL Baselines3 Zoo leaves `RUN/ID.zip`, `RUN/ID/config.yml`, `RUN/ID/args.yml` and, if it normalised,
`RUN/ID/vecnormalize.pkl`, where ID is the environment's. `macenv train` leaves `RUN/model.zip` and
`RUN/run.json`.
"""

import json
import pkgutil
import re
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym

from macenv import Agent, Scenario, as_agent
from macenv.adapters.mismatches import TRAINED_ON
from macenv.envs.classes import id_for
from macenv.scenario import as_scenario
from macenv.scoring.side_effects import OwnRandomness
from macenv.support import caveats, checks
from macenv_agents.loading.sb3_models import load_model

_CONFIG, _STATISTICS = "config.yml", "vecnormalize.pkl"
RECORDS_OF_TRAINING = _ZOO_ARGUMENTS, _OUR_RUN = "args.yml", "run.json"
_COPIES = 16


class SavedModel(NamedTuple):
    model: Path
    statistics: Path | None
    config: Path | None

    @property
    def zoo_arguments(self) -> Path | None:
        return self.config and _first_file(self.config.with_name(_ZOO_ARGUMENTS))

    @property
    def our_run(self) -> Path | None:
        is_ours = self.model.name == "model.zip"
        return _first_file(self.model.with_name(_OUR_RUN)) if is_ours else None

    def files(self) -> dict[str, Path]:
        """By the names under which `find_model`, given the first, finds all of them again."""
        folder = self.config.parent.name if self.config else self.model.stem
        named = {
            self.model.name: self.model,
            f"{folder}/{_STATISTICS}": self.statistics,
            f"{folder}/{_CONFIG}": self.config,
            f"{folder}/{_ZOO_ARGUMENTS}": self.zoo_arguments,
            _OUR_RUN: self.our_run,
        }
        return {name: path for name, path in named.items() if path}


def find_model(spec: str, folder: Path) -> SavedModel | None:
    """The files of `model.zip`, `model.zip+statistics.pkl` or a Zoo run's folder, if it exists."""
    path = folder / Path(spec).expanduser()
    for plus in [] if path.exists() else re.finditer(r"(?<=.)\+", spec):
        model, named = spec[: plus.start()], spec[plus.end() :]
        if (folder / Path(model).expanduser()).exists() and (saved := find_model(model, folder)):
            if not (statistics := folder / Path(named).expanduser()).is_file():
                raise FileNotFoundError(f"there are no VecNormalize statistics at {named}")
            return saved._replace(statistics=statistics)
    if path.is_dir():
        finished = [config.parent.name + ".zip" for config in _configs(path)]
        models = [path / name for name in [*finished, "best_model.zip"]]
        path = next((model for model in models if model.is_file()), path)
    if not (path.suffix == ".zip" and path.is_file()):
        return None
    own, configs = path.with_suffix(""), _configs(path.parent)
    # A run's other models share its settings. Models that merely lie side by side do not.
    if re.fullmatch(r"best_model|rl_model_\d+_steps", path.stem) and len(configs) == 1:
        own = configs[0].parent
    checkpoint = re.sub(r"_(\d+_steps)$", r"_vecnormalize_\1", path.stem)  # CheckpointCallback's
    candidates = [path.with_name(f"{checkpoint}.pkl")] * (checkpoint != path.stem)
    return SavedModel(path, _first_file(*candidates, own / _STATISTICS), _first_file(own / _CONFIG))


def _configs(run: Path) -> list[Path]:
    return sorted(run.glob(f"*-v[0-9]*/{_CONFIG}"))


def _first_file(*paths: Path) -> Path | None:
    return next((path for path in paths if path.is_file()), None)


def load_saved(saved: SavedModel) -> Agent:
    """The model, played through what its files describe. They must be as trusted as a script."""
    model = load_model(saved.model)
    with OwnRandomness():  # the settings may name the user's modules, which are then imported
        settings = _settings(saved.config) if saved.config else {}
    if settings.get("normalize") and not saved.statistics:
        raise FileNotFoundError(
            f"{saved.model} was trained with normalize, but its {_STATISTICS} is missing from "
            f"beside {saved.config}; put it back, or name it, as in model.zip+{_STATISTICS}"
        )
    if saved.config and not _is_ours(env_id := saved.config.parent.name):
        caveats.warn(
            f"it was trained on {env_id}, and scored without any wrappers that are part of that id"
        )
    try:
        setattr(model, TRAINED_ON, _trained_on(saved, settings))
    except Exception as error:  # such as a trace that has moved; the model can still be played
        caveats.warn(f"the scenario that it was trained on could not be read: {error}")
    wrapped = any(map(settings.get, ["env_wrapper", "vec_env_wrapper", "frame_stack"]))
    if not (wrapped or saved.statistics):
        return model
    return as_agent(model, partial(_training_env, saved, settings))


def _trained_on(saved: SavedModel, settings: Mapping[str, Any]) -> tuple[str, Any] | None:
    """The task key and the scenario's arguments, if the files beside the model give them."""
    if saved.config and _is_ours(env_id := saved.config.parent.name):
        flags = _settings(saved.zoo_arguments) if saved.zoo_arguments else {}
        arguments = flags.get("env_kwargs") or settings.get("env_kwargs") or {}  # as Zoo chooses
        scenario = as_scenario(gym.make(env_id, **arguments))
        return scenario.task_key(), scenario.to_dict()
    run = json.loads(saved.our_run.read_bytes()) if saved.our_run else None
    if isinstance(run, dict) and run.get("format") == "macenv-run":
        return run["task"], run["scenario"]
    return None


def _is_ours(env_id: str) -> bool:
    return str(getattr(gym.registry.get(env_id), "entry_point", "")).startswith("macenv:")


def _settings(config: Path) -> dict[str, Any]:
    checks.require_extra("train", "reading an RL Zoo run", "yaml")
    import yaml

    try:
        return dict(yaml.load(config.read_bytes(), yaml.UnsafeLoader))  # Zoo writes Python objects
    except (yaml.YAMLError, TypeError, ValueError) as error:
        raise ValueError(f"{config} is damaged, or is not RL Zoo's: {error}") from None


def _wrap(env: Any, listed: Any) -> Any:
    """Zoo lists one wrapper or several: a class, its import path, or either with its arguments."""
    for entry in listed if isinstance(listed, list) else [listed] * bool(listed):
        with_arguments: Mapping[Any, Any] = entry if isinstance(entry, Mapping) else {entry: {}}
        [(kind, arguments)] = with_arguments.items()
        try:
            wrapper = pkgutil.resolve_name(kind) if isinstance(kind, str) else kind
        except (ImportError, AttributeError) as error:
            raise ImportError(f"the run's wrapper {kind} cannot be imported: {error}") from None
        env = wrapper(env, **arguments)
    return env


def _training_env(saved: SavedModel, settings: Mapping[str, Any], scenario: Scenario) -> Any:
    """In the order in which Zoo wraps."""
    from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

    def single() -> Any:
        return _wrap(gym.make(id_for(scenario), scenario=scenario), settings.get("env_wrapper"))

    env = _wrap(DummyVecEnv([single] * _COPIES), settings.get("vec_env_wrapper"))
    if saved.statistics:
        try:
            env = VecNormalize.load(str(saved.statistics), env)
        except AssertionError as error:
            raise ValueError(
                f"{saved.statistics} is for other observations: {error}; set n_users as it was in "
                "training, or rebuild the wrappers for macenv.as_agent(model, through=env)"
            ) from None
        except Exception as error:  # unpickling can raise anything
            raise ValueError(
                f"{saved.statistics} is damaged, or was not saved by VecNormalize: {error}"
            ) from error
    return VecFrameStack(env, settings["frame_stack"]) if settings.get("frame_stack") else env
