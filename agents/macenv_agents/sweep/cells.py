"""One cell of a sweep: a scenario, an agent and a seed."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from macenv_agents.loading.zoo import RECORDS_OF_TRAINING
from macenv_agents.sweep.parcels import Parcel
from macenv_agents.training.recipe import AnyRecipe
from macenv_agents.training.recipes import make_recipe

_FIRST_RELEASE = "0.1.0"
"""Hashed into every key, as that release did, so that a folder's cells outlive an upgrade."""


class Attachment(NamedTuple):
    """An agent's files by relative name, the main one first; or the source of its module."""

    path: str
    files: Mapping[str, bytes]

    def sha256(self) -> str:
        hashes = {
            name: hashlib.sha256(each).hexdigest()
            for name, each in self.files.items()
            if Path(name).name not in RECORDS_OF_TRAINING  # they cannot change a score
        }
        if len(hashes) == 1:
            return next(iter(hashes.values()))
        return hashlib.sha256(json.dumps(hashes, sort_keys=True).encode()).hexdigest()


@dataclass(frozen=True)
class Cell:
    """It carries all that it needs, so a worker needs no shared disk."""

    name: str
    arguments: Mapping[str, Any]
    scenario: Parcel = field(repr=False)
    agent: str
    seed: int
    episodes: int
    stored_recipe: Mapping[str, Any] | None = None
    """Set if the agent is to be trained. It is as the release that began the cell wrote it."""
    stated: Mapping[str, Any] = field(default_factory=dict)
    """Those of the recipe's settings that the plan gives."""
    caveat: str | None = None
    attachment: Parcel | None = field(default=None, repr=False)
    attachment_sha256: str | None = None
    team: bool = False
    """Whether it is scored against the team optimum."""

    @cached_property
    def recipe(self) -> AnyRecipe | None:
        return None if self.stored_recipe is None else make_recipe(self.agent, self.stored_recipe)

    @cached_property
    def key(self) -> str:
        """A hash of all that the cell's result depends on."""
        arguments = dict(self.arguments)
        for name, process in self.arguments.items():
            if isinstance(process, dict) and process.get("model") == "trace":
                # A trace's hash counts, and not where it lies.
                arguments[name] = {key: each for key, each in process.items() if key != "path"}
        recipe = self.stored_recipe
        parts = [arguments, self.agent, self.seed, self.episodes, recipe, self.attachment_sha256]
        parts += [_FIRST_RELEASE, *["team"] * self.team]
        return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:24]

    def __str__(self) -> str:
        return f"{self.agent}{' (trained)' * bool(self.recipe)} on {self.name}, seed {self.seed}"
