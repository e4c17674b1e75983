"""Fetching the environments of a subprocess batch, with their wrappers as they are now.

Neither `SubprocVecEnv` nor `AsyncVectorEnv` offers that, and asking for an attribute that plain
pickle cannot send, such as a lambda, kills the worker. So a courier is set as an attribute of each
environment, is called there, and is removed again.
"""

import csv
import gc
import importlib
import io
import pickle
import queue
from typing import Any

import cloudpickle
import gymnasium as gym
from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv

_COURIER = "_macenv_courier"


class _Sink(io.TextIOBase):
    def write(self, text: str) -> int:
        return len(text)


def _csv_sink() -> object:
    return csv.writer(_Sink())


def silenced(item: object) -> tuple[Any, ...] | None:
    """For pickle: what takes the place of a log, so that a copy writes nothing to the user's."""
    kind = type(item)
    if kind is type(_csv_sink()):
        return _csv_sink, ()
    if issubclass(kind, queue.Queue):  # as a TensorBoard writer holds; nobody would empty a copy
        return queue.Queue, ()
    if isinstance(item, io.IOBase) and (item.closed or item.writable()):
        return _Sink, ()
    return None


def _set_attributes(item: object, attributes: dict[str, Any]) -> None:
    vars(item).update(attributes)


def with_attributes(kind: type, attributes: dict[str, Any]) -> tuple[Any, ...]:
    """For pickle: an object as it is. Wrappers' own pickling tends to forget state."""
    return object.__new__, (kind,), attributes, None, None, _set_attributes


class _Packer(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, item: Any) -> Any:
        if issubclass(type(item), gym.Env):
            attributes = {name: value for name, value in vars(item).items() if name != _COURIER}
            return with_attributes(type(item), attributes)
        reduced = silenced(item) or super().reducer_override(item)
        if isinstance(item, type) and isinstance(reduced, tuple) and len(reduced) > 2:
            # A script's class goes by value. With its tracking id, loading it would overwrite the
            # methods of the user's own class; without, it is a new one.
            make, (*definition, _tracking_id, extra), *state = reduced
            return make, (*definition, None, extra), *state
        return reduced


class _Courier:
    def __call__(self) -> bytes | None:
        try:
            envs = (each for each in gc.get_objects() if issubclass(type(each), gym.Env))
            stream = io.BytesIO()
            _Packer(stream).dump(next(env for env in envs if vars(env).get(_COURIER) is self))
        except Exception:  # any error here would end the user's worker
            return None
        return stream.getvalue()


def is_remote(env: object) -> bool:
    return isinstance(env, AsyncVectorEnv) or {"remotes", "processes"} <= vars(env).keys()


def fetch(batch: Any) -> list[Any] | None:
    """Copies of the workers' environments; None if the batch is closed, or they cannot be sent."""
    if batch.closed:
        return None
    call = batch.call if isinstance(batch, AsyncVectorEnv) else batch.env_method
    call("__setattr__", _COURIER, _Courier())
    try:
        packed = call(_COURIER)
    finally:
        call("__delattr__", _COURIER)
    return None if None in packed else [pickle.loads(each) for each in packed]


def local_batch(batch: Any, envs: list[Any]) -> Any:
    """`envs` in this process, behind the interface of `batch`."""
    makers: list[Any] = [lambda env=env: env for env in envs]
    if isinstance(batch, AsyncVectorEnv):
        return SyncVectorEnv(makers, autoreset_mode=batch.metadata["autoreset_mode"])
    return importlib.import_module("stable_baselines3.common.vec_env").DummyVecEnv(makers)
