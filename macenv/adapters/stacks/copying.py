"""Private copies of a stack, as the user left it, but frozen and fed with our episodes.

The stack is pickled once and loaded for each copy. Pickle walks everything that the wrappers hold,
closures included, so nothing that a copy changes is the user's. What cannot change or cannot be
pickled is shared by reference, and the bytes never leave this process.
"""

import copy
import io
import pickle
import random
import sys
from types import CellType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import VectorEnv, VectorWrapper

from macenv.adapters.stacks.feeding import Feed, fed_like
from macenv.adapters.stacks.survey import Survey, interface
from macenv.adapters.stacks.workers import silenced, with_attributes
from macenv.envs.single import FadingMACEnv
from macenv.envs.vector import FadingMACVectorEnv
from macenv.scenario import Scenario

_CONSTANT = (type, ModuleType, Scenario, EnvSpec, np.dtype, Feed)
_PLAIN = (*_CONSTANT, int, float, str, type(None))
_LEARNING_FLAGS = ("training", "update_running_mean", "_update_running_mean")


class _Shared(NamedTuple):
    item: Any


def _same(item: Any) -> Any:
    return item


def _ignore(*arguments: Any, **named: Any) -> None:
    """The `update` of frozen statistics."""


def _new_function(model: FunctionType, cells: tuple[CellType, ...], own_globals: bool) -> Any:
    names = dict(model.__globals__) if own_globals else model.__globals__
    return FunctionType(model.__code__, names, model.__name__, None, cells)


def _fill_function(function: FunctionType, state: tuple[Any, ...]) -> None:
    function.__defaults__, function.__kwdefaults__, named_envs = state
    function.__globals__.update(named_envs)


def _new_cell() -> CellType:
    return CellType()


def _fill_cell(cell: CellType, contents: list[Any]) -> None:
    if contents:
        cell.cell_contents = contents[0]


def _contents(cell: CellType) -> list[Any]:
    return [] if cell == CellType() else [cell.cell_contents]


def _named_envs(function: FunctionType) -> dict[str, Any]:
    """The environments that a function reads as globals, as a script's lambda does."""
    named = {name: function.__globals__.get(name) for name in function.__code__.co_names}
    return {name: value for name, value in named.items() if interface(value)}


def _holds_state(function: FunctionType) -> bool:
    held = [each for cell in function.__closure__ or () for each in _contents(cell)]
    held += [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
    return not all(isinstance(each, _PLAIN) for each in held) or bool(_named_envs(function))


def _is_running_mean(item: object) -> bool:
    """As Gymnasium's and SB3's `RunningMeanStd`, and the many that are modelled on them."""
    return {"mean", "count"} <= getattr(item, "__dict__", {}).keys() and hasattr(item, "update")


def has_seen_little(layer: Any, steps: int = 0) -> bool:
    """Whether a normaliser has seen one reset at most, or next to nothing of a run of `steps`."""
    enough = max(getattr(layer, "num_envs", 1) + 1, min(steps / 100, 1000))
    return bool(np.all(layer.obs_rms.count < enough))


class Blueprint(pickle.Pickler):
    """Makes copies of a surveyed stack. All of them play `feed`."""

    def __init__(self, survey: Survey) -> None:
        stream = io.BytesIO()
        super().__init__(stream, pickle.HIGHEST_PROTOCOL)
        self.feed = Feed(survey.scenario)
        self.built_for: list[Scenario] = []
        """The scenarios of the user's own environments."""
        self.has_empty_statistics = False
        self._replaced = survey.replaced
        self._rng = np.random.default_rng(0)
        self._shared: list[Any] = []
        self._places: dict[int, tuple[int, object]] = {}
        self.dump(survey.env)
        self.pickled = stream.getvalue()

    def build(self) -> Any:
        return _Loader(self.pickled, self._shared).load()

    def seed(self, seed: int) -> None:
        """Copies draw from one generator, so that random wrappers differ between episodes."""
        self._rng.bit_generator.state = np.random.PCG64(seed).state
        for item in self._shared:
            if isinstance(item, gym.Space):
                item.seed(int(self._rng.integers(2**31)))

    def persistent_id(self, item: Any) -> int | None:
        if id(item) not in self._places:
            if (shared := self._to_share(item)) is None:
                return None
            self._places[id(item)] = len(self._shared), item  # held, so that its id stays its own
            self._shared.append(shared.item)
        return self._places[id(item)][0]

    def _to_share(self, item: Any) -> _Shared | None:
        kind, torch = type(item), sys.modules.get("torch")
        if kind is _Shared:
            return _Shared(item.item)
        if issubclass(kind, _CONSTANT) or (kind is FunctionType and not _holds_state(item)):
            return _Shared(item)
        if kind is np.random.Generator:
            return _Shared(self._rng)
        if issubclass(kind, gym.Space):
            return _Shared(copy.deepcopy(item))
        if torch and issubclass(kind, torch.nn.Module):
            return _Shared(copy.deepcopy(item).eval())
        return None

    def reducer_override(self, item: Any) -> Any:
        kind = type(item)
        if id(item) in self._replaced:
            return _same, (self._replaced[id(item)],)
        if interface(item):
            return self._layer(item)
        if kind is FunctionType:
            named = _named_envs(item)
            made = _Shared(item), item.__closure__, bool(named)
            state = item.__defaults__, item.__kwdefaults__, named
            return _new_function, made, state, None, None, _fill_function
        if kind is CellType:
            return _new_cell, (), _contents(item), None, None, _fill_cell
        if kind is MethodType:
            return MethodType, (item.__func__, item.__self__)
        if kind is np.random.RandomState:
            return kind, (_Shared(self._rng.bit_generator),)
        if kind is random.Random:
            return _python_random, (self._rng,)
        if _is_running_mean(item):
            frozen = vars(item) | {"update": _ignore}
            return with_attributes(kind, frozen)
        return silenced(item) or _reduced(item)

    def _layer(self, layer: Any) -> tuple[Any, ...]:
        kind, attributes = type(layer), dict(vars(layer))
        if isinstance(layer, FadingMACEnv | FadingMACVectorEnv):
            self.built_for.append(layer.scenario)
            kind, attributes = fed_like(layer, self.feed, self._rng)
        if isinstance(layer, VectorEnv) and not isinstance(layer, VectorWrapper):
            attributes["closed"] = True  # or discarding a copy would run the wrappers' `close`
        if _is_running_mean(attributes.get("obs_rms")):
            self.has_empty_statistics |= has_seen_little(layer)
        frozen = {name: False for name in _LEARNING_FLAGS if attributes.get(name) is True}
        return with_attributes(kind, attributes | frozen)


def _python_random(rng: np.random.Generator) -> random.Random:
    return random.Random(rng.random())


def _reduced(item: Any) -> Any:
    try:
        reduced = item.__reduce_ex__(4)
    except Exception:  # a lock or a connection; each says so in its own way
        reduced = ""
    return (_same, (_Shared(item),)) if isinstance(reduced, str) else reduced


class _Loader(pickle.Unpickler):
    def __init__(self, pickled: bytes, shared: list[Any]) -> None:
        super().__init__(io.BytesIO(pickled))
        self._shared = shared

    def persistent_load(self, place: int) -> Any:
        return self._shared[place]
