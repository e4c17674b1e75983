"""An agent that is ready to be scored, with the caveats that concern it."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from macenv import Evaluation
from macenv.adapters import warn_of_wrappers
from macenv.scenario import ScenarioLike, as_scenario
from macenv.support import caveats
from macenv_agents.benchmark.shares import evaluate_warm
from macenv_agents.loading.registry import AgentLike, make_agent


class PreparedAgent:
    """Makes the agent, and keeps each caveat that is raised while it is made, played or scored."""

    def __init__(self, agent: AgentLike, scenario: ScenarioLike) -> None:
        self._scenario = as_scenario(scenario)
        self.caveats: list[str] = []
        with self.collecting():
            self.agent = make_agent(agent, self._scenario)
            warn_of_wrappers(scenario, self.agent)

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
