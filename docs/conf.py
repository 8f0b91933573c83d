"""Sphinx's settings for the manual's site, which `make docs` builds. Neither building nor viewing needs a network.

The source folder is the repository's root, so that the pages' links work both in the repository and on the site. The
README is the front page, and the pages that it lists are the site's contents.
"""

import re
import shutil
from pathlib import Path

from sphinx.application import Sphinx

import heatinv

project = "heatinv"
release = heatinv.__version__

root_doc = "README"
include_patterns = ["README.md", "docs/**", "plugins/template/README.md"]
exclude_patterns = [".*", "build", "out"]  # not even searched, as they are large
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 4
smartquotes = False  # quoted words are often values to be typed

html_theme = "furo"
html_title = f"heatinv {release}"
html_show_copyright = False
html_copy_source = False
html_show_search_summary = False  # a browser refuses to fetch the excerpts if the site is opened as files
html_static_path = ["site.css"]
html_css_files = ["site.css"]
html_theme_options = {"top_of_page_buttons": []}

default_role = "literal"  # docstrings put code in single backticks, as Markdown does
autodoc_default_options = {"members": True, "member-order": "bysource"}
autodoc_typehints = "none"  # the docstrings say what each argument takes
napoleon_use_param = False  # so that one entry can describe several arguments
napoleon_custom_sections = [("Attributes", "params_style")]

_LINK_TO_A_PAGE = re.compile(r"^\| \[(.+?)\]\(([\w/-]+)\.md\)", re.M)
_HEADING = re.compile(r"^#+ (.*)", re.M)


def contents(caption: str, entries: list[str]) -> str:
    return "\n".join(["", "```{toctree}", ":hidden:", f":caption: {caption}", ":glob:", *entries, "```", ""])


def add_contents(app: Sphinx, page: str, source: list[str]) -> None:
    """Makes a part of the sidebar from each table of pages in the README, under that table's heading."""
    if page != root_doc:
        return
    _, *pieces = _HEADING.split(source[0])
    for heading, text in zip(pieces[::2], pieces[1::2], strict=True):
        entries = [f"{title} <{path}>" for title, path in _LINK_TO_A_PAGE.findall(text)]
        if entries:
            source[0] += contents(heading, entries)
    source[0] += contents("API reference", ["docs/api/*"])


def mark_examples_as_code(app: Sphinx, kind: str, name: str, item: object, options: object, lines: list[str]) -> None:
    """A docstring's example is plain indented code, which napoleon would take for prose."""
    marked = []
    for line in lines:
        if line == "Example:":
            marked += [".. rubric:: Example", "", ".. code-block:: python", ""]
        else:
            marked.append(line)
    lines[:] = marked


def skip_bare_fields(app: Sphinx, kind: str, name: str, item: object, skip: bool, options: object) -> bool | None:
    """Python gives each field of a named tuple a docstring that says nothing. None leaves the choice to Sphinx."""
    if (item.__doc__ or "").startswith("Alias for field number"):
        return True
    return None


def copy_front_page(app: Sphinx, error: Exception | None) -> None:
    """Web servers look for index.html."""
    if error is None:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_contents)
    app.connect("autodoc-process-docstring", mark_examples_as_code, priority=100)  # before napoleon
    app.connect("autodoc-skip-member", skip_bare_fields)
    app.connect("build-finished", copy_front_page)
