"""What agents spend, against the gains of the first two users."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from macenv import Agent, Scenario, State, action_to_energy, state_to_observation
from macenv.episodes import checked_actions
from macenv.scenario import ScenarioLike, scenario_from
from macenv.scoring.side_effects import OwnRandomness, evaluation_mode, networks_of
from macenv.support import checks
from macenv.support.arrays import Floats
from macenv_agents.benchmark.compare import AgentsLike
from macenv_agents.benchmark.labels import labelled
from macenv_agents.benchmark.prepared import PreparedAgent
from macenv_agents.loading.registry import AgentLike, default_agents
from macenv_agents.reports import figures

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_POINTS, _MOST_GAIN = 81, 4.0


def spending(agent: Agent, scenario: Scenario, slot: int, left: float) -> Floats:
    """Shares of the budget by user 2's gain, user 1's gain and user. Others have the mean gain."""
    axis = np.linspace(0, _MOST_GAIN, _POINTS)
    gains = np.ones((_POINTS**2, scenario.n_users))
    gains[:, :2] = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    slots_left = np.array(scenario.horizon + 1 - slot)
    state = State(
        left * scenario.budgets,
        gains * scenario.mean_gains,
        slots_left,
        _usual_arrival(scenario) * scenario.budgets,
    )
    with OwnRandomness(), evaluation_mode(networks_of(agent)):
        actions, _ = agent.predict(state_to_observation(state, scenario), deterministic=True)
    actions = checked_actions(actions, gains.shape)
    played = actions if slots_left > 1 else np.ones(gains.shape)
    spent = action_to_energy(played, left, peak=scenario.peaks)
    return (spent * (scenario.budgets > 0))[:, :2].reshape(_POINTS, _POINTS, 2)


def plot_policies(
    agents: AgentsLike | None = None,
    scenario: ScenarioLike | None = None,
    slot: int = 1,
    left: float = 1.0,
) -> "Figure":
    """A figure of what agents spend against two users' gains, and how they differ from the first.

    Args:
        agents: As for `compare`. None means the best online agent, the shipped ones and CEC.
        scenario: A scenario or an environment. None means the default scenario.
        slot: The slot to show, from 1.
        left: The share of its budget that each user still has.
    """
    target = scenario_from(scenario, {})
    checks.integer("n_users, for a picture of two users' gains,", target.n_users, 2, 1000)
    checks.integer("slot", slot, 1, target.horizon)
    checks.number("left", left, 1e-6, 1)
    specs: dict[str, AgentLike] = {} if agents is None else labelled(agents)
    if not specs:
        applying = default_agents(target)[0]
        best = "dp" if "dp" in applying else "adp"
        specs = {name: name for name in (best, "ppo", "sac", "cec") if name in applying}
    source = target if scenario is None else scenario
    made = {label: PreparedAgent(spec, source) for label, spec in specs.items()}
    if any(hasattr(each.agent, "foreseeing") for each in made.values()):
        raise ValueError("the oracle acts on future gains, so it has no such picture")
    maps = {label: spending(each.agent, target, slot, left) for label, each in made.items()}
    notes = [f"{label}: {caveat}" for label, each in made.items() for caveat in each.caveats]
    return figures.with_notes(_draw(maps, target, slot, left), notes)


def _usual_arrival(scenario: Scenario) -> float:
    """The median of the last arrival, as a share of the battery."""
    amounts, chances = scenario.arrivals.model.atoms if scenario.arrivals else ([0.0], [1.0])
    return min(float(amounts[np.searchsorted(np.cumsum(chances), 0.5 - 1e-9)]), 1.0)


def _draw(maps: Mapping[str, Floats], scenario: Scenario, slot: int, left: float) -> "Figure":
    first = next(iter(maps))
    figure = figures.new_figure(1.8 + 2.3 * len(maps), 7.4 if len(maps) > 1 else 5)
    panels = figure.subplots(
        2 + (len(maps) > 1), len(maps), sharex=True, sharey=True, squeeze=False
    )
    for row, axes_row in enumerate(panels):
        most = min(left, scenario.peaks[row % 2])  # the last row is user 1's again
        for axes, (label, spent) in zip(axes_row, maps.items(), strict=True):
            if row == 2 and label == first:
                continue
            shown = spent[..., row] if row < 2 else spent[..., 0] - maps[first][..., 0]
            image = axes.imshow(
                shown, "viridis" if row < 2 else "RdBu_r", origin="lower",
                extent=(0, _MOST_GAIN, 0, _MOST_GAIN),
                vmin=0 if row < 2 else -most / 2, vmax=most if row < 2 else most / 2,
            )  # fmt: skip
            axes.set(xlabel="user 1's gain / mean", ylabel="user 2's gain / mean")
            axes.set_title("" if row else figures.literal(label))
            axes.label_outer()
        caption = f"user {row + 1} spends"
        if row == 2:
            caption = f"user 1 spends more\nthan under {figures.literal(first)}"
        figure.colorbar(image, ax=list(axes_row[row // 2 :]), label=caption, shrink=0.9)
    if len(maps) > 1:  # the first agent does not differ from itself
        panels[2, 0].remove()
        panels[1, 0].set_xlabel("user 1's gain / mean")
        panels[1, 0].tick_params(labelbottom=True)
        panels[2, 1].set_ylabel("user 2's gain / mean")
        panels[2, 1].tick_params(labelleft=True)
    title = f"Share of the budget spent in slot {slot}, with {left:.0%} left"
    if scenario.arrivals:
        title += f" and a last arrival of {_usual_arrival(scenario):.0%}"
    figure.suptitle(f"{title}\n{figures.literal(str(scenario))}", fontsize="medium", wrap=True)
    return figure
