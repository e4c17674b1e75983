"""`macenv paper`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from macenv_cli.console import waiting
from macenv_cli.options import Episodes, Seed


def paper(
    out: Annotated[Path, Option(help="A folder for the plots and their data.")] = Path("paper"),
    episodes: Episodes = 10_000,
    seed: Seed = 0,
    max_users: Annotated[int, Option(min=1, help="Where the plots against N end.")] = 64,
) -> None:
    """Redraw the paper's four plots, with their data."""
    from macenv_agents import draw_paper_plots

    with waiting():
        written = draw_paper_plots(out, episodes, seed, max_users)
    print("\n".join(f"Saved {path}" for path in written))
