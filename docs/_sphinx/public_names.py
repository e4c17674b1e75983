"""The directive `public-names`, which documents all that a module lists in `__all__`."""

import importlib
import inspect
import sys
from collections.abc import Iterator
from types import ModuleType
from typing import Any

from docutils import nodes
from numpy.typing import ArrayLike
from sphinx.application import Sphinx
from sphinx.pycode import ModuleAnalyzer
from sphinx.util.docutils import SphinxDirective
from sphinx.util.typing import stringify_annotation

from macenv import ScenarioLike
from macenv.support.arrays import Floats, Floats32, Ints
from macenv_agents import AgentLike, AgentsLike, MethodsLike

# An alias is gone by the time that autodoc reads a signature. One that holds another comes first.
_ALIASES = {
    "~macenv_agents.MethodsLike": MethodsLike,
    "~macenv_agents.AgentsLike": AgentsLike,
    "~macenv_agents.AgentLike": AgentLike,
    "~macenv.ScenarioLike": ScenarioLike,
    "ArrayLike": ArrayLike,
    "NDArray[float64]": Floats,
    "NDArray[float32]": Floats32,
    "NDArray[int64]": Ints,
}


def _with_aliases(text: str | None) -> str | None:
    for name, alias in _ALIASES.items():
        text = text and text.replace(stringify_annotation(alias, "smart"), name)
    return text


def _shorten_signature(*event: Any) -> tuple[str | None, str | None] | None:
    *_, parameters, returns = event
    return (_with_aliases(parameters), _with_aliases(returns)) if parameters else None


def _keep_colons(app: Sphinx, kind: str, *event: Any) -> None:
    """Napoleon takes the words before an attribute's first colon for its type, so give it none."""
    lines = event[-1]
    if kind in ("attribute", "property") and lines:
        lines[0] = f": {lines[0]}"


def _drop_repeated_types(*event: Any) -> None:
    """The signature above already shows them."""
    lines = event[-1]
    lines[:] = [line for line in lines if not line.startswith(":vartype ")]


def _value_docstring(module: ModuleType, name: str) -> list[str]:
    """The string under a value's assignment. autodoc does not follow an import to find it."""
    for path, each in list(sys.modules.items()):
        if path.partition(".")[0] == module.__name__ and hasattr(each, name):
            lines = ModuleAnalyzer.for_module(path).find_attr_docs().get(("", name))
            if lines:
                return lines
    raise ValueError(f"{module.__name__}.{name} needs a docstring")


def _names(module: ModuleType) -> list[str]:
    own = [name for name in module.__all__ if not inspect.ismodule(getattr(module, name))]
    return sorted(own, key=str.lower)


def _entries(module: ModuleType) -> Iterator[str]:
    for name in _names(module):
        thing = getattr(module, name)
        if inspect.isfunction(thing):
            yield f".. autofunction:: {name}"
        elif inspect.isclass(thing):
            # Members that come from Gymnasium or Python are left to their own manuals.
            outside = [each for each in thing.__mro__ if not each.__module__.startswith("macenv")]
            stop = ", ".join(each.__name__ for each in outside)
            yield f".. autoclass:: {name}\n   :members:\n   :inherited-members: {stop}"
        else:
            yield "\n   ".join([f".. py:data:: {name}", "", *_value_docstring(module, name)])


class PublicNames(SphinxDirective):
    required_arguments = 1

    def run(self) -> list[nodes.Node]:
        module = importlib.import_module(self.arguments[0])
        index = ", ".join(f":py:obj:`{name}`" for name in _names(module))
        parts = [f".. automodule:: {module.__name__}", index, *_entries(module)]
        return self.parse_text_to_nodes("\n\n".join(parts))


def setup(app: Sphinx) -> None:
    app.add_directive("public-names", PublicNames)
    app.connect("autodoc-process-signature", _shorten_signature)
    app.connect("autodoc-process-docstring", _keep_colons, priority=400)  # before Napoleon
    app.connect("autodoc-process-docstring", _drop_repeated_types, priority=600)
