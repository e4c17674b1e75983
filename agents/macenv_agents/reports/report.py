"""How every result prints, shows in a notebook and is saved."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar

from macenv.support import files
from macenv_agents.reports import figures, tables

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SUFFIXES = (".json", ".csv", ".md", *figures.FORMATS)


class Printed(ABC):
    """A result that prints as its tables."""

    @abstractmethod
    def _tables(self) -> list[tables.Table]: ...

    def __repr__(self) -> str:
        return "\n\n".join(map(str, self._tables()))

    def _repr_html_(self) -> str:
        return "".join(table.html() for table in self._tables())


class Report(Printed):
    """A result that also has a plot, and files."""

    _suffixes: ClassVar[tuple[str, ...]] = SUFFIXES
    """With `.csv` among them, the class needs a `records` method."""

    @abstractmethod
    def plot(self) -> "Figure": ...

    @abstractmethod
    def to_dict(self) -> dict[str, Any]: ...

    def to_json(self) -> str:
        """The text that `save` writes to a `.json` file."""
        return files.to_json(self.to_dict())

    def save(self, path: files.PathLike) -> None:
        """Write JSON, CSV, Markdown or a plot (PNG, PDF or SVG), as the name's ending says."""
        match figures.check_suffix(path, self._suffixes):
            case ".json":
                files.write_text(path, self.to_json())
            case ".csv":
                files.write_text(path, tables.to_csv(self.records()))  # type: ignore[attr-defined]
            case ".md":
                files.write_text(path, "\n".join(table.markdown() for table in self._tables()))
            case _:
                figures.save_figure(self.plot(), path)
