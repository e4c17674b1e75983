"""Playing a user's policy without disturbing the training around it.

Torch is never imported here: a user who has not loaded it has no networks and no torch generator.
"""

import gc
import random
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice
from types import CellType, CodeType, FunctionType, MemberDescriptorType, MethodType, ModuleType
from typing import Any

import numpy as np

_MOST_DEPTH, _MOST_ITEMS, _MOST_CHILDREN = 4, 5000, 200
"""The limits of the search for a policy's networks, which must not walk a whole replay buffer."""


def _global_generators() -> list[tuple[Callable[..., Any], ...]]:
    """How to read, set and seed each of them."""
    found: list[tuple[Callable[..., Any], ...]] = [
        (random.getstate, random.setstate, random.seed),
        (partial(np.random.get_state, legacy=False), np.random.set_state, np.random.seed),
    ]
    if torch := sys.modules.get("torch"):
        for each in torch.default_generator, *torch.cuda.default_generators:
            found.append((each.get_state, each.set_state, each.manual_seed))
    return found


class OwnRandomness:
    """Within `with`, the global generators of `random`, NumPy and torch are not the caller's.

    They start from `seed`, go on from where they were at each later entry, and are put back at
    each exit.
    """

    def __init__(self, seed: int = 0) -> None:
        self._seeds = np.random.SeedSequence(seed)
        self._own: list[Any] = []

    def __enter__(self) -> None:
        self._generators = _global_generators()
        self._callers = [read() for read, _, _ in self._generators]
        for index, (_, write, seed) in enumerate(self._generators):
            if index < len(self._own):
                write(self._own[index])
            else:  # all use one algorithm, so equal seeds would give equal numbers
                seed(int(self._seeds.generate_state(index + 1)[index]))

    def __exit__(self, *error: object) -> None:
        self._own = [read() for read, _, _ in self._generators]
        for (_, write, _), state in zip(self._generators, self._callers, strict=True):
            write(state)


def rewinder(policy: object) -> Callable[[], None]:
    """A function that puts the global generators, and a policy's own, back to where they are."""
    torch = sys.modules.get("torch")
    kinds = (np.random.Generator, np.random.RandomState, *([torch.Generator] if torch else []))
    steps = [partial(write, read()) for read, write, _ in _global_generators()]
    for own in _held(policy, (*kinds, random.Random)):
        if isinstance(own, np.random.Generator):
            steps.append(partial(setattr, own.bit_generator, "state", own.bit_generator.state))
        elif not isinstance(own, random.Random):
            steps.append(partial(own.set_state, own.get_state()))
        elif not isinstance(own, random.SystemRandom):
            steps.append(partial(own.setstate, own.getstate()))

    def rewind() -> None:
        for step in steps:
            step()

    return rewind


def networks_of(policy: object) -> list[Any]:
    """The torch modules that a policy is or holds, with all their parts; the nearest first."""
    if not (torch := sys.modules.get("torch")):
        return []
    held = _held(policy, (torch.nn.Module,))
    found = {id(part): part for each in held for part in torch.nn.Module.modules(each)}
    return [each for each in found.values() if hasattr(each, "training")]  # frozen ones have none


def _held(policy: object, kinds: tuple[type, ...]) -> Iterator[Any]:
    """The objects of these `kinds` that a policy is or holds, the nearest first."""
    level = [policy]
    for _ in range(_MOST_DEPTH + 1):
        following: dict[int, object] = {}
        for item in level:
            if issubclass(type(item), kinds):
                yield item
            elif len(following) < _MOST_ITEMS:
                held = islice(_held_by(item), _MOST_CHILDREN)
                following |= {id(each): each for each in filter(gc.is_tracked, held)}  # not scalars
        level = list(following.values())


def names_in(code: CodeType) -> list[str]:
    """The globals and attributes that it names, also within its comprehensions and lambdas."""
    nested = [each for each in code.co_consts if type(each) is CodeType]
    return [*code.co_names, *(name for each in nested for name in names_in(each))]


def _held_by(item: Any) -> Iterable[object]:
    kind = type(item)
    if kind is FunctionType:
        cells = [cell.cell_contents for cell in item.__closure__ or () if cell != CellType()]
        names = names_in(item.__code__)
        held = [*cells, *map(item.__globals__.get, names), *(item.__defaults__ or ())]
        modules = [vars(each) for each in held if issubclass(type(each), ModuleType)]
        imported = [module[name] for module in modules for name in names if name in module]
        return [*held, item.__kwdefaults__, *imported]
    if kind is MethodType:
        return item.__self__, item.__func__
    if kind is partial:
        return item.func, *item.args, *item.keywords.values()
    if issubclass(kind, list | tuple | dict):
        return item.values() if issubclass(kind, dict) else item  # type: ignore[no-any-return]
    if issubclass(kind, ModuleType):
        return ()
    if issubclass(kind, type):
        return _class_data(item).values()
    methods = [getattr(kind, name, None) for name in ("predict", "__call__")]
    named = [n for each in methods if type(each) is FunctionType for n in names_in(each.__code__)]
    methods += [each for n in named if type(each := getattr(kind, n, None)) is FunctionType]
    own = vars(item).values() if kind.__dictoffset__ else ()
    declared = [
        getattr(item, name, None) if type(each) is MemberDescriptorType else each
        for name, each in _class_data(kind).items()
    ]
    return [*methods, *own, *declared]


def _class_data(kind: type) -> dict[str, object]:
    """A class's attributes and `__slots__`, without its methods and properties."""
    return {
        name: each
        for base in reversed(kind.__mro__)
        for name, each in vars(base).items()
        if not name.startswith("__")
        and (type(each) is MemberDescriptorType or not hasattr(type(each), "__get__"))
    }


@contextmanager
def evaluation_mode(networks: list[Any]) -> Iterator[None]:
    """No dropout, and no change to batch statistics. Each module's own mode is put back."""
    modes = [each.training for each in networks]
    try:
        _set_modes(networks, [False] * len(networks))
        yield
    finally:
        _set_modes(networks, modes)


def _set_modes(networks: list[Any], modes: list[bool]) -> None:
    for network, mode in zip(networks, modes, strict=True):
        if network.training != mode:
            network.training = mode
