"""The forms that a policy comes in, behind one call."""

import inspect
import sys
import time
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from functools import cached_property
from typing import Any, Protocol, TypeAlias

import numpy as np
from array_api_compat import array_namespace, is_array_api_obj

from macenv.scoring.side_effects import evaluation_mode, networks_of
from macenv.support.arrays import AnyArray, Ints

_SB3_ARGUMENTS = {"state", "episode_start", "deterministic"}


class Predicts(Protocol):
    @property
    def predict(self) -> Callable[..., Any]: ...


PolicyLike: TypeAlias = Predicts | Callable[[Any], Any]
"""An object with `predict`, or a function or torch module from observations to actions."""


def each_array(function: Callable[..., Any], *trees: Any) -> Any:
    """Apply `function` within the dicts and tuples of composite spaces."""
    first = trees[0]
    if isinstance(first, Mapping):
        return {key: each_array(function, *(tree[key] for tree in trees)) for key in first}
    if isinstance(first, tuple):
        return tuple(each_array(function, *parts) for parts in zip(*trees, strict=True))
    return function(*trees)


def leaves(tree: Any) -> list[Any]:
    found: list[Any] = []
    each_array(found.append, tree)
    return found


def namespace_of(tree: Any) -> Any:
    """The array library of some observations: NumPy, unless wrappers have converted them."""
    first = leaves(tree)[0]
    is_foreign = is_array_api_obj(first) and not isinstance(first, np.ndarray | np.generic)
    return array_namespace(first) if is_foreign else np


def take_rows(tree: Any, rows: int | slice | Ints) -> Any:
    return tree[rows] if type(tree) is np.ndarray else each_array(lambda part: part[rows], tree)


class Caller:
    """Calls a policy on a batch of observations, and gives its actions as NumPy arrays."""

    def __init__(self, policy: PolicyLike) -> None:
        predict = getattr(policy, "predict", None)
        if isinstance(policy, type | str) or not callable(predict or policy):
            raise ValueError(
                "a policy is a function or torch module from a batch of observations to actions, "
                f"or an object with a predict method, got {policy!r}; "
                "macenv_agents.make_agent turns a name, a file or a class into an agent"
            )
        self.policy = policy
        self._call: Any = predict or policy
        self._takes = _keywords(predict) if predict else set()
        self.has_sb3_predict = self._takes >= _SB3_ARGUMENTS
        self.seconds = 0.0
        """The time that all calls have taken."""
        self.before_call: Callable[[], None] | None = None
        torch = sys.modules.get("torch")
        self._convert: Callable[[Any], Any] | None = None
        """From the wrappers' observations to those that the policy takes, once that is known."""
        if torch and isinstance(policy, torch.nn.Module) and not predict:
            self._convert = self._to_tensor

    @cached_property
    def _networks(self) -> list[Any]:
        return networks_of(self._call)

    def __call__(
        self, observations: Any, masks: Callable[[], AnyArray] | None = None, **arguments: Any
    ) -> tuple[Any, Any]:
        """The actions and the next state. `arguments` are those of SB3's `predict`."""
        if self.before_call:
            self.before_call()
        began = time.perf_counter()
        arguments = {name: value for name, value in arguments.items() if name in self._takes}
        if masks and "action_masks" in self._takes:
            arguments["action_masks"] = masks()
        torch = sys.modules.get("torch")
        with torch.no_grad() if torch else nullcontext(), evaluation_mode(self._networks):
            answer = self._answer(observations, arguments)
        paired = self._takes and isinstance(answer, tuple) and len(answer) == 2
        actions, state = answer if paired else (answer, None)
        if state is not None and "state" not in self._takes:
            raise ValueError(
                "this agent's predict returns a state, but would never get it back; name the "
                "argument that takes it `state`"
            )
        if isinstance(actions, tuple) and actions[-1] is None:
            raise ValueError(
                "this policy returns the pair (action, state); give the object whose predict "
                "that is, or return the action alone"
            )
        self.seconds += time.perf_counter() - began
        return each_array(to_numpy, actions), state

    def _answer(self, observations: Any, arguments: dict[str, Any]) -> Any:
        """Nothing says whether a function takes arrays or tensors, so its first call finds out."""
        if self._convert:
            return self._call(each_array(self._convert, observations), **arguments)
        conversions: list[Callable[[Any], Any]] = [to_numpy]
        if sys.modules.get("torch"):
            conversions.append(self._to_tensor)
        if namespace_of(observations) is not np and not self.has_sb3_predict:
            conversions.insert(0, lambda array: array)  # as the wrappers gave it in training
        errors = []
        for convert in conversions:
            try:
                answer = self._call(each_array(convert, observations), **arguments)
            except Exception as error:
                errors.append(error)
            else:
                self._convert = convert
                return answer
        for other in errors[1:]:
            errors[0].add_note(f"Given another kind of array, the policy failed with {other!r}")
        raise errors[0]

    def _to_tensor(self, array: Any) -> Any:
        tensor = sys.modules["torch"].tensor(to_numpy(array))
        for network in self._networks:
            for weight in network.parameters(recurse=False):
                if weight.is_floating_point():
                    return tensor.to(weight if tensor.is_floating_point() else weight.device)
        return tensor


def _keywords(predict: Callable[..., Any]) -> set[str]:
    try:
        parameters = inspect.signature(predict).parameters.values()
    except ValueError:  # compiled code may have no signature
        return _SB3_ARGUMENTS
    names = {each.name for each in parameters}
    if any(each.kind is each.VAR_KEYWORD for each in parameters):
        names |= _SB3_ARGUMENTS
    return names & {*_SB3_ARGUMENTS, "action_masks"}


def to_numpy(value: Any) -> AnyArray:
    if hasattr(value, "detach"):
        value = value.detach().cpu()
        value = value.float() if value.is_floating_point() and value.itemsize < 4 else value
        value = value.numpy()
    return np.asarray(value)
