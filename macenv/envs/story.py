"""An episode so far, as numbers and as text. It never holds a gain or an arrival still to come."""

from typing import NamedTuple

from macenv import dynamics
from macenv.episodes import Episodes
from macenv.support.arrays import Floats


class Story(NamedTuple):
    """The slots played, by users. `gains` has one more row while the present gain is known."""

    title: str
    horizon: int
    gains: Floats
    joules: dict[str, Floats]
    """`spent` and `left`; with harvesting, `arrived` and `lost` too."""
    most_energy: float
    rates: Floats


def story_of(episodes: Episodes, row: int) -> Story:
    history, scenario, played = episodes.history, episodes.scenario, int(episodes.slots[row])
    assert history is not None
    known = played if scenario.csi_delay else played + 1
    joules = {"spent": history.joules[row], "left": history.left[row] * scenario.budgets}
    if scenario.arrivals:
        joules |= {"arrived": history.harvested[row], "lost": history.lost[row]}
    rates = dynamics.rate(history.received[row, :played])
    return Story(
        f"{played} of {scenario.horizon} slots played, return {rates.sum():.4g} bit/s/Hz",
        scenario.horizon,
        episodes.gains[row, scenario.csi_delay :][:known] * scenario.mean_gains,
        {name: table[:played] for name, table in joules.items()},
        float(scenario.budgets.max()) or 1.0,
        rates,
    )


def as_text(story: Story) -> str:
    headers = ["gain", *(f"{name} (J)" for name in story.joules), "rate"]
    lines = [story.title, f"{'slot':>5}{'user':>6}" + "".join(f"{each:>12}" for each in headers)]
    for slot, gains in enumerate(story.gains):
        for user, gain in enumerate(gains):
            numbers = [gain]
            if slot < len(story.rates):
                numbers += [table[slot, user] for table in story.joules.values()]
                numbers += [] if user else [story.rates[slot]]
            start = f"{'' if user else slot + 1:>5}{user + 1:>6}"
            lines.append(start + "".join(f"{number:>12.4g}" for number in numbers))
    return "\n".join(lines) + "\n"
