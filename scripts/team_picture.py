"""Draw what central knowledge is worth as the number of users grows."""

from pathlib import Path

from macenv import Scenario
from macenv_agents import compare
from macenv_agents.reports import figures

PICTURE = Path(__file__).parents[1] / "docs/teams.png"
USERS = (1, 2, 4, 8, 16, 32, 64)
HORIZON, USER_EPISODES = 20, 20_000
TEAMS = {"team-dp": "o", "local-dp": "s", "local-cec": "^", "one-shot": "D", "equal": "v"}


def main() -> None:
    results = [compare(list(TEAMS), Scenario(n, HORIZON), USER_EPISODES // n) for n in USERS]
    figure = figures.new_figure(7, 3.8)
    axes = figure.subplots()
    axes.axhline(100, color="#999999", linestyle="--", linewidth=1, label="central optimum")
    for name, marker in TEAMS.items():
        shares = [result[name].share for result in results]
        low, high = ([100 * ci[end] for _, ci in shares] for end in (0, 1))
        label, colour = "team optimum" if name == "team-dp" else name, figures.colour(name)
        middle = [100 * share for share, _ in shares]
        axes.plot(USERS, middle, marker=marker, markersize=4, color=colour, label=label)
        axes.fill_between(USERS, low, high, color=colour, alpha=0.2, linewidth=0)
        print(f"{label}:", *(f"{share:.1f}" for share in middle))
    axes.set_xscale("log", base=2)
    axes.set_xticks(USERS, [str(n) for n in USERS])
    axes.set(xlabel="users", ylabel="share of the central optimum (%)")
    axes.set_title(f"T={HORIZON}, 0 dB for each user, Rayleigh fading")
    figure.legend(loc="outside right center", frameon=False)
    figures.save_figure(figure, PICTURE)


if __name__ == "__main__":
    main()
