"""Lets Sphinx read pages that are written for GitHub, so that they need no markup of its own.

The headings and links of `index.md` become the navigation. A page with no title, such as a
generated table, takes that of its link there. What only Sphinx can read goes in a comment that
begins `On the site, add:`.
"""

import re
from pathlib import Path

from sphinx.application import Sphinx

_LINK = re.compile(r"\[([^\]]+)\]\(([^)#]+)\)")
_FENCE_WITH_REMARK = re.compile(r"^(```\w+) .+$", re.MULTILINE)  # remarks are for the tests
_FOR_SITE_ONLY = re.compile(r"<!-- On the site, add:\n(.*?)-->", re.DOTALL)


def _within_site(text: str) -> str:
    """Sphinx has no pages outside `docs`, so one there includes the contributors' guide."""
    return text.replace("(../CONTRIBUTING.md)", "(contributing.md)")


def _navigation(docs: Path) -> dict[str, dict[str, str]]:
    """Under each heading of the index, the titles of the pages in its table's first column."""
    sections = {}
    for section in _within_site((docs / "index.md").read_text("utf-8")).split("\n## ")[1:]:
        first_cells = " ".join(re.findall(r"^\|(.*?)\|", section, re.MULTILINE))
        pages = {str(Path(file).with_suffix("")): name for name, file in _LINK.findall(first_cells)}
        sections[section.partition("\n")[0]] = pages
    return sections


def _adapt(app: Sphinx, page: str, source: list[str]) -> None:
    docs, text = Path(app.srcdir), source[0]
    if Path(app.env.doc2path(page)).suffix != ".md":
        return
    text = _FOR_SITE_ONLY.sub(r"\1", _within_site(text))

    def name_folder(link: re.Match[str]) -> str:
        target = (docs / link[2]).resolve()
        if not target.is_dir():
            return link[0]
        return f"{link[1]} (in `{target.relative_to(docs.parent).as_posix()}/`)"

    text = _LINK.sub(name_folder, _FENCE_WITH_REMARK.sub(r"\1", text))
    for caption, pages in _navigation(docs).items():
        if page == "index" and pages:
            entries = "".join(f"{name} <{file}>\n" for file, name in pages.items())
            text += f"\n```{{toctree}}\n:caption: {caption}\n:hidden:\n\n{entries}```\n"
        elif page in pages and not text.startswith(("# ", "```{include}")):
            text = f"# {pages[page]}\n\n{text}"
    source[0] = text


def setup(app: Sphinx) -> None:
    app.connect("source-read", _adapt)
