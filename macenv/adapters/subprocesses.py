"""Fetching the environments of a `SubprocVecEnv` or an `AsyncVectorEnv`, with their wrappers.

Neither offers that, and asking for an attribute that plain pickle cannot send, such as a lambda,
kills the worker. So we give each environment a method that pickles it, call that, and remove it.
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

from macenv.adapters import private_names

_METHOD = "_macenv_pickle_env"


class _NullFile(io.TextIOBase):
    def write(self, text: str) -> int:
        return len(text)


def _null_csv_writer() -> object:
    return csv.writer(_NullFile())


def reduce_log(item: object) -> tuple[Any, ...] | None:
    """For pickle: a log becomes one that writes nothing, so that copies leave the user's alone."""
    if type(item) is type(_null_csv_writer()):
        return _null_csv_writer, ()
    if issubclass(type(item), queue.Queue):  # a TensorBoard writer's; nobody would empty a copy
        return queue.Queue, ()
    if isinstance(item, io.IOBase) and (item.closed or item.writable()):
        return _NullFile, ()
    return None


def _set_attributes(item: object, attributes: dict[str, Any]) -> None:
    vars(item).update(attributes)


def reduce_to(kind: type, attributes: dict[str, Any]) -> tuple[Any, ...]:
    """For pickle: an object with just these attributes. Wrappers' own pickling may drop state."""
    return object.__new__, (kind,), attributes, None, None, _set_attributes


class _EnvPickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, item: Any) -> Any:
        if issubclass(type(item), gym.Env):
            return reduce_to(type(item), {k: v for k, v in vars(item).items() if k != _METHOD})
        reduced = reduce_log(item) or super().reducer_override(item)
        by_value = isinstance(item, type) and isinstance(reduced, tuple) and len(reduced) > 2
        return private_names.as_new_class(reduced) if by_value else reduced


class _PickleOwner:
    """Called in a worker, it pickles the environment that it is an attribute of."""

    def __call__(self) -> bytes | None:
        envs = (each for each in gc.get_objects() if issubclass(type(each), gym.Env))
        stream = io.BytesIO()
        try:
            _EnvPickler(stream).dump(next(env for env in envs if vars(env).get(_METHOD) is self))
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
    call("__setattr__", _METHOD, _PickleOwner())
    try:
        pickled = call(_METHOD)
    finally:
        call("__delattr__", _METHOD)
    return None if None in pickled else [pickle.loads(each) for each in pickled]


def local_batch(batch: Any, envs: list[Any]) -> Any:
    """`envs` in this process, behind the interface of `batch`."""
    makers: list[Any] = [lambda env=env: env for env in envs]
    if isinstance(batch, AsyncVectorEnv):
        return SyncVectorEnv(makers, autoreset_mode=batch.metadata["autoreset_mode"])
    return importlib.import_module("stable_baselines3.common.vec_env").DummyVecEnv(makers)
