"""Sphinx's settings. `make docs` builds the site from the project's root, into outputs/docs."""

import re
from typing import Any

import numpy.typing
from sphinx.addnodes import index
from sphinx.application import Sphinx

# NumPy's aliases print as all that they stand for. These stand-ins print as their names.
for alias in "ArrayLike", "NDArray":
    members = {"__module__": "numpy.typing", "__class_getitem__": classmethod(lambda cls, _: cls)}
    setattr(numpy.typing, alias, type(alias, (), members))

import bsm_core  # noqa: E402

NAVIGATION = {
    "Learn": ["lesson", "python"],
    "Design a link": ["phased-array", "design", "firmware", "radio", "site", "trust"],
    "Run sweeps": ["running", "configs", "results", "trials", "clusters"],
    "Check the paper": ["figures", "claims", "protocols", "comparison"],
    "Extend": ["extending", "architecture", "../CONTRIBUTING"],
    "Look up": ["conventions", "keys", "performance", "upgrading"],
    "API": ["api/bsm_core", "api/theory", "api/pipeline"],
}
"""The sidebar's sections, with their pages under docs/. A page that is left out fails the build."""

project = "bsm"
release = bsm_core.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs", "docs/**"]
exclude_patterns = [".*", "outputs", "tests"]
myst_heading_anchors = 4
smartquotes = False  # it would turn the -- of a flag into a dash
suppress_warnings = ["misc.highlighting_failure"]  # a `csv` block is shown without colours

default_role = "literal"  # so that `name` is code in docstrings, as it is in Markdown
autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented"
napoleon_use_ivar = True

html_theme = "furo"  # it loads no font or script from another host
html_title = f"bsm {release}"
html_copy_source = False
html_show_copyright = False


def append_navigation(app: Sphinx, page: str, source: list[str]) -> None:
    """Add the sidebar to the README as it is read, so that the file stays plain Markdown."""
    if page == root_doc:
        for caption, pages in NAVIGATION.items():
            entries = "\n".join(f"docs/{name}" for name in pages)
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}\n```\n"


def keys_as_entries(app: Sphinx, page: str, source: list[str]) -> None:
    """Turn each key's table row into an entry, which fits a phone and which a search lands on."""

    def entry(row: re.Match[str]) -> str:
        key, default, unit, allowed, meaning = (cell.strip() for cell in row.groups())
        values = f"Default: {default} {unit}".rstrip() + f". Allowed: {allowed}."
        return f"```{{confval}} {key}\n{meaning}. {values}\n```"

    if page == "docs/keys":
        rows = re.sub(r"^\| Key \|.*\n.*\n", "", source[0], flags=re.MULTILINE)
        source[0] = re.sub(
            r"^\| `(\S+)` \|(.*)\|(.*)\|(.*)\|(.*)\|$", entry, rows, flags=re.MULTILINE
        )


def index_figures(app: Sphinx, doctree: Any) -> None:
    """Put the paper's figures in the index, since the search ignores a number in plain text."""
    for section in list(doctree.findall(lambda node: node.tagname == "section")):
        if number := re.match(r"Figure (\w+):", section[0].astext()):
            numbers = dict.fromkeys([number[1], number[1].removesuffix("a")])  # 9 leads to 9a
            names = (word + x for word in ("Figure ", "Fig. ", "Fig ", "fig") for x in numbers)
            section += index(
                entries=[("single", x, section["ids"][0], "main", None) for x in names]
            )


def escape_bars(*event: Any) -> None:
    """Keep |h| in a docstring's prose as it is: reStructuredText takes it for a substitution."""
    lines = event[-1]
    for number, line in enumerate(lines):
        if not line.lstrip().startswith((">>>", "...")):
            lines[number] = re.sub(r"(`+.*?`+)|\|", lambda found: found[1] or r"\|", line)


def skip_tuple_fields(app: Sphinx, what: str, name: str, member: object, *_: Any) -> bool | None:
    """Leave out a named tuple's fields, whose only docstring is "Alias for field number N"."""
    return isinstance(member, type(bsm_core.Estimate.value)) or None


def setup(app: Sphinx) -> None:
    """Register the hooks above with Sphinx."""
    app.connect("source-read", append_navigation)
    app.connect("source-read", keys_as_entries)
    app.connect("doctree-read", index_figures)
    app.connect("autodoc-process-docstring", escape_bars)
    app.connect("autodoc-skip-member", skip_tuple_fields)
