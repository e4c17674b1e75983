"""Finding learning curves in files, folders and patterns."""

import glob
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeAlias

from macenv.support import files
from macenv_agents.benchmark.learning_curve import RUN_FILE, LearningCurve

CurvesLike: TypeAlias = LearningCurve | files.PathLike | Sequence[LearningCurve | files.PathLike]
"""Curves, or their files, folders or patterns with `*`."""


def load_curves(source: CurvesLike) -> list[LearningCurve]:
    one = isinstance(source, LearningCurve | str | os.PathLike)
    sources: Any = [source] if one else source
    distinct: dict[LearningCurve | Path, None] = {}
    for each in sources:
        distinct |= dict.fromkeys([each] if isinstance(each, LearningCurve) else _files(each))
    curves = []
    for each in distinct:
        curves.append(each if isinstance(each, LearningCurve) else LearningCurve.load(each))
        if not curves[-1].points:
            raise ValueError(f"{each} has no points; call record before using or saving a curve")
    if not curves:
        raise ValueError("a method has no curves; give at least one")
    return curves


def _files(pattern: files.PathLike) -> list[Path]:
    whole = Path(pattern).expanduser()
    matches = [whole] if whole.exists() else sorted(map(Path, glob.glob(str(whole))))  # noqa: PTH207
    found = [file.resolve() for match in matches for file in _curve_files_in(match)]
    if not found:
        raise FileNotFoundError(f"there is no learning curve at {pattern}")
    return found


def _curve_files_in(path: Path) -> list[Path]:
    """A file itself, or the curves of a run's folder, a sweep's folder or a folder of curves."""
    if not path.is_dir():
        return [path]
    if (path / "run.json").exists() or (path / "sweep.json").exists():
        return sorted([*path.glob(RUN_FILE), *path.glob("cells/*.curve.json")])
    return sorted(path.glob("*.json"))
