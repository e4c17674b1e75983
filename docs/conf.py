"""The settings of `make site`. The site loads nothing from outside its own folder."""

import sys
from pathlib import Path

import macenv

sys.path.insert(0, str(Path(__file__).parent / "_sphinx"))

project, release = "macenv", macenv.__version__
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "github_pages",
    "mathml",
    "public_names",
]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4  # the anchors that GitHub gives headings
nb_execution_mode = "off"  # the notebook is stored with its outputs, and `make verify` runs it

default_role = "literal"  # docstrings mark code with single backticks
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
autodoc_inherit_docstrings = False  # Gymnasium's are about every environment, not ours
napoleon_numpy_docstring = False
napoleon_use_ivar = True
napoleon_custom_sections = ["Observation", "Action", "Reward", "End", "Info", "Seeds", "Curricula"]
python_maximum_signature_line_length = 80
python_use_unqualified_type_names = True
add_module_names = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"macenv {release}"
html_static_path = ["_sphinx/static"]
html_css_files = ["style.css"]
html_math_renderer = "mathml"
html_copy_source = html_show_copyright = html_use_index = html_domain_indices = False
html_show_search_summary = False  # browsers do not let a page under file:// fetch the others
copybutton_exclude = ".linenos, .gp, .go"
