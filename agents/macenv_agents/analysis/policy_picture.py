"""What agents spend, against the gains of the first two users."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from macenv import Agent, Scenario, State, action_to_energy, state_to_observation
from macenv.episodes import checked_actions
from macenv.support import checks
from macenv.support.arrays import Floats
from macenv_agents.loading.registry import default_agents, make_agent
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
    state = State(left * scenario.budgets, gains * scenario.mean_gains, slots_left)
    actions, _ = agent.predict(state_to_observation(state, scenario), deterministic=True)
    actions = checked_actions(actions, gains.shape)
    spent = action_to_energy(actions if slots_left > 1 else np.ones(gains.shape), left)
    return (spent * (scenario.budgets > 0))[:, :2].reshape(_POINTS, _POINTS, 2)


def draw_policies(specs: Mapping[str, str], scenario: Scenario, slot: int, left: float) -> "Figure":
    checks.integer("n_users, for a picture of two users' gains,", scenario.n_users, 2, 1000)
    checks.integer("slot", slot, 1, scenario.horizon)
    checks.number("left", left, 1e-6, 1)
    if not specs:
        applying = default_agents(scenario)[0]
        best = "dp" if "dp" in applying else "adp"
        specs = {name: name for name in (best, "ppo", "sac", "cec") if name in applying}
    if "oracle" in specs.values():
        raise ValueError("the oracle acts on future gains, so it has no such picture")
    maps = {
        label: spending(make_agent(spec, scenario), scenario, slot, left)
        for label, spec in specs.items()
    }
    first = next(iter(maps))
    figure = figures.new_figure(1.8 + 2.3 * len(maps), 7.4 if len(maps) > 1 else 5)
    panels = figure.subplots(
        2 + (len(maps) > 1), len(maps), sharex=True, sharey=True, squeeze=False
    )
    for row, axes_row in enumerate(panels):
        for axes, (label, spent) in zip(axes_row, maps.items(), strict=True):
            shown = spent[..., row] if row < 2 else spent[..., 0] - maps[first][..., 0]
            image = axes.imshow(
                shown, "viridis" if row < 2 else "RdBu_r", origin="lower",
                extent=(0, _MOST_GAIN, 0, _MOST_GAIN),
                vmin=0 if row < 2 else -left / 2, vmax=left if row < 2 else left / 2,
            )  # fmt: skip
            axes.set(xlabel="user 1's gain / mean", ylabel="user 2's gain / mean")
            axes.set_title("" if row else figures.literal(label))
            axes.label_outer()
        caption = f"user {row + 1} spends"
        if row == 2:
            caption = f"user 1 spends more\nthan under {figures.literal(first)}"
        figure.colorbar(image, ax=list(axes_row), label=caption, shrink=0.9)
    title = f"Share of the budget spent in slot {slot}, with {left:.0%} left"
    figure.suptitle(f"{title}\n{figures.literal(str(scenario))}", fontsize="medium", wrap=True)
    return figure
