"""Private copies of a wrapped environment, with frozen statistics, that play our episodes.

The environment is pickled once and loaded for each copy. Pickle walks everything that the wrappers
hold, closures included, so nothing that a copy changes is the user's. What cannot change or cannot
be pickled is shared by all copies, through pickle's persistent ids.
"""

import copy
import io
import pickle
import random
import sys
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import VectorEnv, VectorWrapper

from macenv.adapters import private_names
from macenv.adapters.given_episodes import BareEnv, GivenEpisodes, LiftedTimeLimit, playing_given
from macenv.adapters.layers import Layers, interface, library_name
from macenv.adapters.multi_agent import is_pettingzoo
from macenv.adapters.subprocesses import reduce_log, reduce_to
from macenv.scenario import Scenario
from macenv.scoring.side_effects import names_in

_SHARED = (type, ModuleType, CodeType, Scenario, EnvSpec, np.dtype, GivenEpisodes)
_IMMUTABLE = (*_SHARED, int, float, str, type(None))
_TRAINING_FLAGS = ("training", "update_running_mean", private_names.UPDATE_FLAG)


def is_running_mean(item: object) -> bool:
    """Whether it is like the `RunningMeanStd` of Gymnasium and SB3, as many users' own are."""
    return {"mean", "count"} <= getattr(item, "__dict__", {}).keys() and hasattr(item, "update")


class Copier(pickle.Pickler):
    """Any object as it is now, closures included. All copies of it draw from one generator."""

    def __init__(self, original: object) -> None:
        stream = io.BytesIO()
        super().__init__(stream, pickle.HIGHEST_PROTOCOL)
        self._rng = np.random.default_rng(0)
        self._shared: dict[int, Any] = {}
        self._alive: list[Any] = []  # so that no id in `_shared` is used again
        self.dump(original)
        self.pickled = stream.getvalue()

    def copy(self) -> Any:
        return _Unpickler(self.pickled, self._shared).load()

    def seed(self, seed: int) -> None:
        self._rng.bit_generator.state = np.random.PCG64(seed).state
        for item in self._shared.values():
            if issubclass(type(item), gym.Space):
                item.seed(int(self._rng.integers(2**31)))

    def _share(self, item: Any, substitute: Any = None) -> Any:
        self._shared[id(item)] = item if substitute is None else substitute
        self._alive.append(item)
        return item

    def persistent_id(self, item: Any) -> int | None:
        kind = type(item)
        if id(item) in self._shared:
            pass
        elif issubclass(kind, _SHARED) or (kind is FunctionType and not _has_state(item)):
            self._share(item)
        elif kind is np.random.Generator:
            self._share(item, self._rng)
        elif issubclass(kind, gym.Space):
            self._share(item, copy.deepcopy(item))
        elif (common := self._in_common(item)) is not None:
            self._share(item, common)
        return id(item) if id(item) in self._shared else None

    def _in_common(self, item: Any) -> Any:
        """What all copies hold in place of `item`; None if each gets a copy of its own."""
        return None

    def reducer_override(self, item: Any) -> Any:
        kind = type(item)
        if kind is FunctionType:
            state = item.__closure__, item.__defaults__, item.__kwdefaults__, _global_envs(item)
            return _rebuild_function, (item.__code__, self._share(item.__globals__), *state)
        if kind is CellType:  # a variable of a closure; it is filled last, as it may hold a cycle
            return kind, (), (None, {"cell_contents": item.cell_contents} if _is_set(item) else {})
        if kind is MethodType:
            return kind, (item.__func__, item.__self__)
        if kind is np.random.RandomState:
            return kind, (self._share(self._rng.bit_generator),)
        if kind is random.Random:
            return _python_random, (self._rng,)
        try:
            reduced = reduce_log(item) or item.__reduce_ex__(4)
        except Exception:  # a lock or a connection; each says so in its own way
            reduced = None
        return reduced if isinstance(reduced, tuple) else (_identity, (self._share(item),))


class Snapshot(Copier):
    """An environment as it is now. All copies of it play `given`, with frozen statistics."""

    def __init__(self, layers: Layers) -> None:
        self.given = GivenEpisodes(layers.scenario)
        self.originals: list[Any] = []
        """The user's wrappers and environments, with any that `layers` could not find."""
        self._substitutes = layers.substitutes
        super().__init__(layers.env)

    def _in_common(self, item: Any) -> Any:
        torch = sys.modules.get("torch")
        is_network = torch and issubclass(type(item), torch.nn.Module)
        return copy.deepcopy(item).eval() if is_network else None

    def reducer_override(self, item: Any) -> Any:
        if id(item) in self._substitutes:
            return _identity, (self._substitutes[id(item)],)
        if interface(item) or is_pettingzoo(item):
            return self._reduce_layer(item)
        if is_running_mean(item):
            return reduce_to(type(item), vars(item) | {"update": _do_nothing})
        return super().reducer_override(item)

    def _reduce_layer(self, layer: Any) -> tuple[Any, ...]:
        self.originals.append(layer)
        kind, attributes = type(layer), dict(vars(layer))
        if isinstance(layer, BareEnv):
            kind, attributes = playing_given(layer, self.given, self._rng)
        if library_name(layer) == "TimeLimit" and (limit := private_names.time_limit(layer)):
            kind, attributes = LiftedTimeLimit, attributes | {"given": self.given, "limit": limit}
        if isinstance(layer, VectorEnv) and not isinstance(layer, VectorWrapper):
            attributes["closed"] = True  # or discarding a copy would run the wrappers' `close`
        frozen = {name: False for name in _TRAINING_FLAGS if attributes.get(name) is True}
        return reduce_to(kind, attributes | frozen)


class _Unpickler(pickle.Unpickler):
    def __init__(self, pickled: bytes, shared: dict[int, Any]) -> None:
        super().__init__(io.BytesIO(pickled))
        self._shared = shared

    def persistent_load(self, key: int) -> Any:
        return self._shared[key]


def _is_set(cell: CellType) -> bool:
    return cell != CellType()


def _global_envs(function: FunctionType) -> dict[str, Any]:
    """The environments that a function reads as globals, as a script's lambda may."""
    read = {name: function.__globals__.get(name) for name in names_in(function.__code__)}
    return {name: value for name, value in read.items() if interface(value)}


def _has_state(function: FunctionType) -> bool:
    held = [cell.cell_contents for cell in function.__closure__ or () if _is_set(cell)]
    held += [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
    return not all(isinstance(each, _IMMUTABLE) for each in held) or bool(_global_envs(function))


def _rebuild_function(
    code: CodeType, names: Any, cells: Any, defaults: Any, keyword_defaults: Any, envs: Any
) -> FunctionType:
    function = FunctionType(code, names | envs if envs else names, None, defaults, cells)
    function.__kwdefaults__ = keyword_defaults
    return function


def _python_random(rng: np.random.Generator) -> random.Random:
    return random.Random(rng.random())


def _identity(item: Any) -> Any:
    return item


def _do_nothing(*arguments: Any, **named: Any) -> None:
    """The `update` of frozen statistics."""
