"""Describe the public interface. At a release, store it:

python tests/interface.py > tests/data/interface-VERSION.json
"""

import importlib
import inspect
import json
import re

import gymnasium as gym
import typer

PACKAGES = ("macenv", "macenv_baselines", "macenv_agents")


def parameters(function):
    """[name, kind, default] for each, with None where there is no default."""

    def default(each):
        return None if each.default is each.empty else re.sub(r"<.*>", "...", repr(each.default))

    found = inspect.signature(function).parameters.values()
    return [[each.name, each.kind.name, default(each)] for each in found]


def members(kind):
    """The public members that our own code gives a class, with the parameters of its methods."""
    names = set(getattr(kind, "__dataclass_fields__", ()))
    for base in kind.__mro__:
        if base.__module__.startswith("macenv"):
            names |= {name for name in vars(base) if not name.startswith("_")}
    found = {name: getattr(kind, name, None) for name in sorted(names)}
    return {name: parameters(each) if callable(each) else None for name, each in found.items()}


def describe(thing):
    if not (inspect.isclass(thing) or inspect.isfunction(thing)):
        return {}
    entry = {"module": thing.__module__}
    if not (inspect.isclass(thing) and issubclass(thing, Warning)):
        entry["parameters"] = parameters(thing)
    return entry | ({"members": members(thing)} if inspect.isclass(thing) else {})


def flags():
    from macenv_cli.app import app

    group = typer.main.get_command(app)
    return {
        name: sorted(flag for each in command.params for flag in (*each.opts, *each.secondary_opts))
        for name, command in {"": group, **group.commands}.items()
    }


def interface():
    packages = [importlib.import_module(name) for name in PACKAGES]
    names = {
        f"{package.__name__}.{name}": describe(getattr(package, name))
        for package in packages
        for name in package.__all__
    }
    ours = [spec for spec in gym.registry.values() if str(spec.entry_point).startswith("macenv")]
    return {"names": names, "flags": flags(), "ids": {spec.id: spec.kwargs for spec in ours}}


if __name__ == "__main__":
    parts = [
        f' "{part}": {{\n'
        + ",\n".join(f"  {json.dumps(key)}: {json.dumps(each)}" for key, each in entries.items())
        + "\n }"
        for part, entries in interface().items()
    ]
    print("{\n" + ",\n".join(parts) + "\n}")
