"""How fast one run learns: its share of the optimum at fixed numbers of environment steps."""

import functools
import json
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from macenv import Scenario, __version__
from macenv.evaluation import MAX_EPISODES
from macenv.scenario import ScenarioLike, as_scenario
from macenv.scoring.intervals import Interval
from macenv.support import checks, files
from macenv.tasks import ALL_TASKS, task_name
from macenv_agents.benchmark import teams
from macenv_agents.benchmark.prepared import PreparedAgent
from macenv_agents.benchmark.results import restored_intervals, stored_intervals
from macenv_agents.benchmark.shares import PairedScorer
from macenv_agents.loading.registry import AgentLike
from macenv_agents.reports.told import TOLD, told_of
from macenv_baselines import Optimum

RUN_FILE = "learning-curve.json"
BUDGETS = (1_000, 3_000, 10_000, 30_000, 100_000)
EPISODE_SEED = 20_170_000
_SCORED_STEPS, _FEWEST_EPISODES = 50_000, 20
_STORED = (
    "task", "method", "seed", "arguments", "description", "task_key", "episodes", "version",
)  # fmt: skip
_OPTIONAL = {"recipe": dict, "told": str, "stand_in": str}

# So that the optimum's policy plays a task's episodes once, and not for each point of each run.
_scorer = functools.lru_cache(maxsize=2)(PairedScorer)


def _usual_episodes(horizon: int) -> int:
    return max(_SCORED_STEPS // horizon, _FEWEST_EPISODES)


def _as_json(recipe: Mapping[str, Any]) -> dict[str, Any]:
    """Checked now, and not when a long run is saved."""
    try:
        return dict(json.loads(files.to_json({**recipe})))
    except (TypeError, ValueError) as error:
        raise ValueError(f"recipe must be a dict of JSON values: {error}") from None


@dataclass(frozen=True)
class Point:
    """A policy's score after `steps` environment steps, with 95% intervals over the episodes."""

    steps: int
    mean: float
    ci: Interval
    share: float
    """Of the optimum, or else of the oracle, or with neither of the best baseline."""
    share_ci: Interval
    caveat: str | None = None

    def __post_init__(self) -> None:
        numbers = (self.steps, self.mean, self.share, *self.ci, *self.share_ci)
        if not all(isinstance(each, int | float) and not math.isnan(each) for each in numbers):
            raise TypeError(f"a point holds numbers, got {numbers}")


class LearningCurve:
    """One training run's share of the optimum as it learns, on fixed episodes, for any library.

    Call `record` at each of `budgets`, then `save`. `compare_curves` sets the files of several
    runs beside the reference learners.

    Args:
        task: A task's name, a scenario or an environment.
        method: A name for the learner, which is stored.
        seed: The training seed, which is stored. It does not change the episodes.
        episodes: For each point. Published curves use the default, which is 50,000 steps' worth.
        recipe: The learner's settings, as a dict of JSON values, which is stored.
        told: What the learner is given besides sampled transitions: `"nothing"`, the problem's
            `"structure"`, or the `"model"`. None takes it from a recorded agent's `told`, if any.
        team: Record shares of the team optimum, and only of teams. One step is then one slot of
            the whole team, however many users it has.

    Example:
        >>> from macenv_agents import LearningCurve
        >>> curve = LearningCurve("default", method="mine", seed=0)
        >>> point = curve.record(1_000, "cec")  # your model goes here
        >>> f"{point.share:.0%}", curve.due(2_000), curve.due(3_000)
        ('98%', False, True)
        >>> curve.save("curves/default-0.json")
    """

    budgets: tuple[int, ...] = BUDGETS
    """The numbers of environment steps at which to record."""
    recipe: dict[str, Any] | None = None
    told: str | None = None
    stand_in: str | None = None
    """It is "baseline" where shares are of the best baseline, since the oracle declines too."""
    team = False
    central: Optimum | None = None
    """On a team's curve with a point, the central optimum, which bounds the team's."""
    _source: ScenarioLike | None = None

    def __init__(
        self,
        task: str | ScenarioLike = "default",
        *,
        method: str | None = None,
        seed: int | None = None,
        episodes: int | None = None,
        recipe: Mapping[str, Any] | None = None,
        told: str | None = None,
        team: bool = False,
    ) -> None:
        self.team = teams.checked(team)
        if isinstance(task, str):
            task = ALL_TASKS[checks.one_of("task", task, ALL_TASKS)].scenario
        self._source = task
        self.scenario = scenario = as_scenario(task)
        self.arguments, self.description = scenario.to_dict(), str(scenario)
        self.task_key, self.version = scenario.task_key(), __version__
        self.task = task_name(scenario)
        self.method = None if method is None else str(method)
        self.seed = None if seed is None else checks.integer("seed", seed, 0)
        episodes = _usual_episodes(scenario.horizon) if episodes is None else episodes
        self.episodes = checks.integer("episodes", episodes, 2, MAX_EPISODES)
        self.recipe = None if recipe is None else _as_json(recipe)
        self.told = None if told is None else checks.one_of("told", told, TOLD)
        self.optimum: Optimum | None = None
        self.notes: tuple[str, ...] = ()
        self.points: list[Point] = []

    @functools.cached_property
    def scenario(self) -> Scenario:
        """A loaded curve builds it only to record more, so its trace need not be at hand."""
        return Scenario(**self.arguments)

    @property
    def usual(self) -> bool:
        """Whether it is scored on the protocol's number of episodes."""
        return self.episodes == _usual_episodes(self.arguments["horizon"])

    def due(self, steps: int) -> bool:
        """Whether `steps` has reached a budget that no recorded point has."""
        last = self.points[-1].steps if self.points else -1
        return any(last < budget <= steps for budget in self.budgets)

    def record(self, steps: int, agent: AgentLike) -> Point:
        """Score `agent`, which has been trained on `steps` environment steps over all copies.

        The agent is anything that `make_agent` takes. Recording the last `steps` again replaces
        that point, as happens when one rollout passes two budgets.
        """
        steps = checks.integer("steps", steps, 0)
        if self.points and steps < self.points[-1].steps:
            raise ValueError(
                f"steps must not fall, but {steps:,} follows {self.points[-1].steps:,}; count all "
                "steps since training began, and make a new LearningCurve for each run"
            )
        source = self.scenario if self._source is None else self._source
        prepared = PreparedAgent(agent, source, self.team)
        result = prepared.play(self.episodes, EPISODE_SEED)
        scorer = _scorer(self.scenario, self.episodes, EPISODE_SEED, team=self.team)
        with prepared.collecting():
            share = scorer.share(result, prepared.agent)
        point = Point(steps, result.mean, result.ci, *share, prepared.caveat(scorer.caveats))
        self.optimum = Optimum.from_dict(scorer.best.to_dict())  # without its large policy
        self.central = scorer.central
        self.notes = tuple(dict.fromkeys([*self.notes, *scorer.caveats]))
        self.stand_in = "baseline" if scorer.against == "baseline" else None
        self.told = self.told or told_of(prepared.agent)
        self.points = [*(each for each in self.points if each.steps < steps), point]
        return point

    def __repr__(self) -> str:
        points = ", ".join(f"{each.share:.1%} at {each.steps:,}" for each in self.points)
        where = f"{'of a team ' * self.team}on {self.task or self.description}"
        return f"<LearningCurve {where}: {points or 'no points'}>"

    def to_dict(self) -> dict[str, Any]:
        """The content of its JSON file."""
        return teams.header("learning-curve", self.team) | {
            **{key: getattr(self, key) for key in _STORED},
            **{key: value for key in _OPTIONAL if (value := getattr(self, key)) is not None},
            "optimum": self.optimum.to_dict() if self.optimum else None,
            **teams.central_entry(self.central),
            "notes": list(self.notes),
            "points": [stored_intervals(asdict(point)) for point in self.points],
        }

    def save(self, path: files.PathLike) -> None:
        """Write the curve as JSON, making its folder if need be."""
        files.write_text(path, files.to_json(self.to_dict()))

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "LearningCurve":
        curve = cls.__new__(cls)
        vars(curve).update({key: stored[key] for key in _STORED}, notes=tuple(stored["notes"]))
        for key, kind in _OPTIONAL.items():
            if not isinstance(stored.get(key), kind | None):
                raise TypeError(f"{key} must be a {kind.__name__}, got {stored[key]!r}")
            setattr(curve, key, stored.get(key))
        curve.optimum = stored["optimum"] and Optimum.from_dict(stored["optimum"])
        curve.team, curve.central = bool(stored.get("team")), teams.stored_central(stored)
        curve.points = [Point(**restored_intervals(row)) for row in stored["points"]]
        return curve

    @classmethod
    def load(cls, path: files.PathLike) -> "LearningCurve":
        """Read a saved curve."""
        return files.read_document(path, "learning-curve", teams.FORMAT_VERSION, cls.from_dict)
