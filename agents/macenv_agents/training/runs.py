"""A training run's settings, and its folder."""

import json
import platform
import shutil
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

from macenv import Scenario, __version__
from macenv.scenario import ScenarioLike, scenario_from
from macenv.support import checks, files
from macenv_agents.benchmark.learning_curve import RUN_FILE
from macenv_agents.loading.policy import FILE_IN_RUN, FORMAT_VERSION, oldest_format
from macenv_agents.training.recipe import AnyRecipe, stored_recipe
from macenv_agents.training.recipes import make_recipe

_LIBRARIES = ("gymnasium", "numba", "numpy", "stable-baselines3", "torch")


@dataclass(frozen=True)
class Run:
    scenario: Scenario
    recipe: AnyRecipe
    seed: int

    def settings(self) -> dict[str, Any]:
        return {
            "algorithm": self.recipe.algorithm,
            "scenario": self.scenario.to_dict(),
            "task": self.scenario.task_key(),
            "seed": self.seed,
            "recipe": json.loads(json.dumps(stored_recipe(self.recipe))),
        }

    def about(self) -> dict[str, Any]:
        versions = {"macenv": __version__, "python": platform.python_version()}
        versions |= {name: metadata.version(name) for name in _LIBRARIES}
        notes = list(self.scenario.notes)
        return self.settings() | {"versions": versions} | ({"notes": notes} if notes else {})

    def __str__(self) -> str:
        return f"a {self.recipe.algorithm} run with seed {self.seed} on {self.scenario}"


def new_run(
    algorithm: str, scenario: ScenarioLike | None, seed: int | None, settings: Mapping[str, Any]
) -> Run:
    seed = 0 if seed is None else checks.integer("seed", seed, 0)
    target = scenario_from(scenario, {})
    return Run(target, make_recipe(algorithm, settings, target), seed)


class RunFolder:
    """`checkpoint.npz` holds all the state to resume from, so a kill leaves no mismatch."""

    def __init__(self, path: files.PathLike) -> None:
        self.path = Path(path)
        self.settings = self.path / "run.json"
        self.policy = self.path / FILE_IN_RUN
        self.model = self.path / "model.zip"
        self.curve = self.path / "curve.csv"
        self.picture = self.path / "curve.png"
        self.learning_curve = self.path / RUN_FILE
        self.checkpoint = self.path / "checkpoint.npz"
        self.logs = self.path / "tensorboard"

    def _contents(self) -> list[Path]:
        ours = (self.checkpoint, self.policy, self.model, self.curve, self.picture, self.logs)
        return [path for path in (*ours, self.learning_curve, self.settings) if path.exists()]

    def check_free(self, overwrite: bool) -> None:
        if self._contents() and not self.settings.exists():
            raise FileExistsError(
                f"{self._contents()[0]} exists and is not part of a run; choose another folder"
            )
        if self._contents() and not overwrite:
            raise FileExistsError(
                f"{self.path} already holds a run; go on with --resume, replace it with "
                "--overwrite, or choose another folder with --out"
            )

    def start(self, run: Run, notes: Sequence[str]) -> None:
        for path in self._contents():
            if path.is_dir():
                shutil.rmtree(path)
            elif path in (self.curve, self.picture):
                with suppress(PermissionError):  # open elsewhere; the first checkpoint says so
                    path.unlink()
            elif path != self.settings:
                path.unlink()
        self.record(run, notes, finished=False)

    def record(self, run: Run, notes: Sequence[str], finished: bool) -> None:
        """`notes` are those on the run's data and on the optimum that its shares are of."""
        about = run.about() | ({"notes": list(notes)} if notes else {})
        document = files.header("run", oldest_format(about)) | about | {"finished": finished}
        files.write_text(self.settings, files.to_json(document))

    def reopen(
        self,
        algorithm: str,
        scenario: ScenarioLike | None,
        seed: int | None,
        settings: Mapping[str, Any],
    ) -> tuple[Run, bool]:
        """The stored run, which must agree with whatever is given, and whether it finished."""
        if not self.settings.exists():
            raise FileNotFoundError(f"{self.path} holds no run to resume")

        def build(stored: dict[str, Any]) -> tuple[Run, bool]:
            if stored["algorithm"] != algorithm:
                raise ValueError(f"{self.path} holds a {stored['algorithm']} run, not {algorithm}")
            begun = asdict(make_recipe(algorithm, stored["recipe"]))  # so nothing is refitted
            run = new_run(
                algorithm,
                Scenario(**stored["scenario"]) if scenario is None else scenario,
                stored["seed"] if seed is None else seed,
                begun | dict(settings),
            )
            changed = [key for key, was in begun.items() if getattr(run.recipe, key) != was]
            changed += ["seed"] * (run.seed != stored["seed"])
            changed += ["scenario"] * (run.scenario.task_key() != stored["task"])
            if changed:
                raise ValueError(
                    f"cannot resume {self.path} with another {' and '.join(changed)}; leave that "
                    "out to use the run's own, or start a new run in another folder"
                )
            return run, bool(stored["finished"])

        return files.read_document(self.settings, "run", FORMAT_VERSION, build)
