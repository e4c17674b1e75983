"""Which scenarios a solver or a baseline is right for.

Each lists the fields of `Scenario` that it handles. It declines a scenario that sets any other, so
a field that is added later is never ignored in silence. Sizes and budgets need no listing.
"""

from collections.abc import Set

from macenv.channels.synthetic import Synthetic
from macenv.scenario import Scenario, extensions

FADING = frozenset({"fading", "correlation", "csi_delay"})
HARVESTING = frozenset({"harvest", "initial_charge"})


def why_unhandled(who: str, handled: Set[str], scenario: Scenario) -> str | None:
    """Names the fields that `scenario` sets beyond those `handled`, if there are any."""
    fields = sorted(extensions(scenario) - handled)
    return f"{who} does not handle the scenario's {' or '.join(fields)}" if fields else None


def why_not_markov(scenario: Scenario) -> str | None:
    """Why the observation is not the whole state of a known process, if it is not."""
    channel, arrivals = scenario.channel, scenario.arrivals
    if not isinstance(channel, Synthetic):
        return "recorded gains follow no known law"
    if not channel.markov:
        return "correlated Rician gains depend on a phase that the observation does not show"
    if arrivals and arrivals.model is not arrivals:
        return "measured power follows no known law"
    if arrivals and not arrivals.modelled:
        return "the observation, which caps an arrival at 1, does not tell two amounts apart"
    return None
