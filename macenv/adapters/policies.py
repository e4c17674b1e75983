"""The forms that a policy comes in, behind one call."""

import inspect
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Protocol, TypeAlias

import numpy as np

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
        self._call: Any = predict or policy
        self._takes = _keywords(predict) if predict else set()
        self.has_sb3_predict = self._takes >= _SB3_ARGUMENTS
        self.seconds = 0.0
        """The time that all calls have taken."""
        torch = sys.modules.get("torch")
        self._module: Any = policy if torch and isinstance(policy, torch.nn.Module) else None
        self._wants_tensors = self._module is not None and not predict

    def __call__(
        self, observations: Any, masks: Callable[[], AnyArray] | None = None, **arguments: Any
    ) -> tuple[Any, Any]:
        """The actions and the next state. `arguments` are those of SB3's `predict`."""
        began = time.perf_counter()
        arguments = {name: value for name, value in arguments.items() if name in self._takes}
        if masks and "action_masks" in self._takes:
            arguments["action_masks"] = masks()
        if self._wants_tensors:
            observations = each_array(self._tensor, observations)
        with _inference(self._module):
            answer = self._call(observations, **arguments)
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
        return each_array(_to_numpy, actions), state

    def _tensor(self, array: AnyArray) -> Any:
        tensor = sys.modules["torch"].tensor(array)
        for weight in self._module.parameters():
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


def _to_numpy(value: Any) -> AnyArray:
    if hasattr(value, "detach"):
        value = value.detach().cpu()
        value = value.float() if value.is_floating_point() and value.itemsize < 4 else value
        value = value.numpy()
    return np.asarray(value)


@contextmanager
def _inference(module: Any) -> Iterator[None]:
    """No gradients, dropout or batch statistics. The module's own modes are put back."""
    if (torch := sys.modules.get("torch")) is None:
        yield
        return
    training = [] if module is None else [part for part in module.modules() if part.training]
    try:
        for part in training:
            part.training = False
        with torch.no_grad():
            yield
    finally:
        for part in training:
            part.training = True
