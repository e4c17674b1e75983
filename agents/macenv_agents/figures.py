"""What every figure shares. No figure touches pyplot, so none needs a screen."""

from pathlib import Path
from typing import TYPE_CHECKING

from macenv import files
from macenv_agents.tables import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMATS = (".png", ".pdf", ".svg")

# Okabe and Ito's palette, which colour-blind readers can tell apart.
_COLOURS = {
    "oracle": "#999999",
    "optimum": "#000000",
    "dp": "#000000",
    "adp": "#56B4E9",
    "cec": "#0072B2",
    "one-shot": "#E69F00",
    "equal": "#009E73",
    "ppo": "#D55E00",
    "sac": "#CC79A7",
}


def colour(agent: str) -> str:
    return _COLOURS.get(agent, "#6A3D9A")


def literal(text: str) -> str:
    """`text`, kept from being read as mathematics."""
    return printable(text).replace("$", r"\$")


def new_figure(width: float, height: float) -> "Figure":
    from matplotlib.figure import Figure

    return Figure((width, height), dpi=130, layout="constrained")


def check_suffix(path: files.PathLike, allowed: tuple[str, ...] = FORMATS) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in allowed:
        raise ValueError(f"cannot write {path}: the name must end in {', '.join(allowed)}")
    if Path(path).is_dir():
        raise ValueError(f"cannot write {path}: it is a folder")
    return suffix


def save_figure(figure: "Figure", path: files.PathLike) -> None:
    suffix = check_suffix(path)
    with files.atomic_write(path) as stream:
        figure.savefig(stream, format=suffix[1:])
