"""An agent that is ready to be scored, with the caveats that concern it."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from macenv import Evaluation
from macenv.adapters import warn_of_wrappers
from macenv.scenario import ScenarioLike, as_scenario
from macenv.support import caveats
from macenv_agents.benchmark.labels import label_of
from macenv_agents.benchmark.shares import evaluate_warm
from macenv_agents.benchmark.teams import check_team
from macenv_agents.loading.registry import AgentLike, baseline_class, make_agent


class PreparedAgent:
    """Makes the agent, and keeps each caveat that is raised while it is made, played or scored.

    With `team`, it refuses an agent that is not one. `name` is what that refusal calls it.
    """

    def __init__(
        self, agent: AgentLike, scenario: ScenarioLike, team: bool = False, name: str | None = None
    ) -> None:
        self._scenario, name = as_scenario(scenario), name or label_of(agent)
        self.caveats: list[str] = []
        if team and (kind := baseline_class(agent)):  # before it is solved, which may be slow
            check_team(kind, name, self._scenario)
        with self.collecting():
            self.agent = make_agent(agent, self._scenario)
            warn_of_wrappers(scenario, self.agent)
        if team:
            check_team(self.agent, name, self._scenario)

    @contextmanager
    def collecting(self) -> Iterator[None]:
        with caveats.collected() as raised:
            yield
        self.caveats += raised

    def play(self, episodes: int, seed: int) -> Evaluation:
        with self.collecting():
            return evaluate_warm(self.agent, self._scenario, episodes, seed)

    def caveat(self, shared: Sequence[str]) -> str | None:
        """All its caveats in one line, less those that are `shared` or that another quotes."""
        found = [getattr(self.agent, "caveat", None), *self.caveats]
        own = {str(each).removesuffix("."): None for each in found if each and each not in shared}
        return "; ".join(each for each in own if sum(each in other for other in own) == 1) or None
