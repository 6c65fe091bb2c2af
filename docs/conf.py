"""Sphinx's settings for `make docs`. The site's root is the project's, so links work there as they do in the source."""

import shutil
from pathlib import Path
from typing import Any

import typer.main
from sphinx.application import Sphinx

import rerand
from rerand.cli.main import app

CONTENTS = {
    "What we found": ["replication", "gain", "studies", "evidence", "../results/published/evidence/README"],
    "Run a simulation study": ["study-tutorial", "own-study", "running"],
    "Run an experiment": ["trial-tutorial", "design", "analysis"],
    "Reference": ["../config/README", "files", "commands", "api", "methods", "contributing"],
}

project = "rerand"
release = rerand.__version__
root_doc = "README"
include_patterns = ["README.md", "config/README.md", "docs/*.md", "results/published/evidence/README.md"]
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3
smartquotes = False  # which would turn a flag's two hyphens into a dash
default_role = "code"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_param = False
napoleon_custom_sections = [("Fields", "params_style")]
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = "rerand"
html_show_copyright = False
html_copy_source = False
html_use_index = False
html_static_path = ["style.css"]
html_css_files = ["style.css"]


def _contents() -> str:
    trees = []
    for caption, pages in CONTENTS.items():
        names = [f"docs/{page}".replace("docs/../", "") for page in pages]
        trees.append("\n".join(["```{toctree}", ":hidden:", f":caption: {caption}", "", *names, "```"]))
    return "\n\n".join(trees)


def _flags() -> str:
    """A table for each command, from its own help."""
    lines = []
    for name, command in typer.main.get_command(app).commands.items():
        lines += [
            "",
            f"## rerand {name}",
            "",
            " ".join(command.help.split()),
            "",
            "| Argument | Meaning |",
            "|---|---|",
        ]
        for parameter in command.params:
            flag = parameter.opts[0] if parameter.opts[0].startswith("-") else parameter.name.upper()
            has_default = parameter.default is not None and not isinstance(parameter.default, bool)
            default = f" The default is `{parameter.default}`." if has_default else ""
            lines.append(f"| `{flag}` | {parameter.help or ''}{default} |")
    return "\n".join(lines)


def _prepare_page(sphinx: Sphinx, page: str, source: list[str]) -> None:
    if generate := {root_doc: _contents, "docs/commands": _flags}.get(page):
        source[0] += f"\n{generate()}\n"
    source[0] = source[0].replace(" ± ", "\N{NO-BREAK SPACE}±\N{NO-BREAK SPACE}")  # or narrow cells split a number


def _list_attributes_like_parameters(sphinx: Sphinx, *details: Any) -> None:
    """Our docstrings describe several attributes on one line, which Sphinx allows only for parameters."""
    lines = details[-1]
    if "Attributes" in lines:
        place = lines.index("Attributes")
        lines[place : place + 2] = ["Fields", "------"]


def _add_index(sphinx: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copy(Path(sphinx.outdir, f"{root_doc}.html"), Path(sphinx.outdir, "index.html"))


def setup(sphinx: Sphinx) -> None:
    sphinx.connect("source-read", _prepare_page)
    sphinx.connect("autodoc-process-docstring", _list_attributes_like_parameters, priority=100)
    sphinx.connect("build-finished", _add_index)
