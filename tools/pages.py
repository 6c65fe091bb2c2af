"""Writes the pages that quote the published studies, from their templates in `docs/templates/`.

A template takes each result from a study's tables, so that no number in the manual can drift from them.
"""

import re
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import jinja2
import pandas as pd
from published import ROOT, STUDIES, folder_of, plan_of

from rerand.study.claims import VERDICTS
from rerand.study.config import Config
from rerand.study.placeholders import Placeholder, Scope, cells_for, filled, number_for
from rerand.study.tables import read_csv

TEMPLATES = ROOT / "docs/templates"
# By template: its page, and the heading of the section that it fills, if not the whole page.
PAGES = {
    "replication": ("docs/replication.md", None),
    "gain": ("docs/gain.md", None),
    "studies": ("docs/studies.md", None),
    "evidence": ("docs/evidence.md", None),
    "found": ("README.md", "## What we found"),
}
_WIDTH = 130


@cache
def tables_of(study: str) -> Mapping[str, pd.DataFrame]:
    return {path.stem: read_csv(path) for path in folder_of(study).glob("*.csv")}


@cache
def config_of(study: str) -> Config:
    return plan_of(study).config


@dataclass(frozen=True)
class Study:
    """Called with a placeholder, as a config's `answer` would have it, it gives the number."""

    name: str
    scope: Scope = field(default_factory=dict)

    def __call__(self, placeholder: str, **where: object) -> str:
        return number_for(Placeholder.parsed(placeholder), self.tables, self.within(**where).scope)

    def within(self, **where: object) -> "Study":
        return Study(self.name, {**self.scope, **{key: str(value).split(",") for key, value in where.items()}})

    def cells(self, placeholder: str, **where: object) -> pd.DataFrame:
        return cells_for(Placeholder.parsed(f"range {placeholder}"), self.tables["metrics"], self.within(**where).scope)

    def draws(self, **where: object) -> str:
        counts = self.cells("coverage", **where)["draws"]
        return " to ".join(f"{count:,}" for count in sorted({counts.min(), counts.max()}))

    @property
    def tables(self) -> Mapping[str, pd.DataFrame]:
        return tables_of(self.name)

    @property
    def config(self) -> Config:
        return config_of(self.name)

    @property
    def answer(self) -> list[str]:
        return filled(self.config.answer or "", self.tables).splitlines()


@cache
def evidence(table: str) -> pd.DataFrame:
    return pd.read_csv(folder_of("evidence") / f"{table}.csv")


@cache
def forecasts() -> pd.DataFrame:
    """Every published cell with a forecast and a stable value."""
    cells = pd.concat((tables_of(study)["metrics"].assign(study=study) for study in STUDIES), ignore_index=True)
    return cells[cells["forecast"].notna() & ~cells["unstable"]]


def misses(query: str) -> str:
    """The cells of a table's row: how many, the mean miss, and root mean squares of it and of the two errors."""
    cells = forecasts().query(query)
    miss = cells["forecast"] - cells["value"]
    sizes = (f"{(column**2).mean() ** 0.5:.3f}" for column in (miss, cells["mc_se"], cells["forecast_se"]))
    return " | ".join([f"{len(cells):,}", f"{miss.mean():+z.3f}".replace("-", "−"), *sizes])


def counts(verdicts: pd.Series) -> list[int]:
    return [int((verdicts == verdict).sum()) for verdict in VERDICTS]


def rendered(name: str) -> str:
    environment = jinja2.Environment(undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    template = environment.from_string((TEMPLATES / f"{name}.md.jinja").read_text("utf-8"))
    studies = {study.replace("-", "_"): Study(study) for study in STUDIES}
    text = template.render(**studies, evidence=evidence, counts=counts, misses=misses)
    return "\n\n".join(map(_refilled, re.split(r"\n{2,}", text.strip()))) + "\n"


def _refilled(block: str) -> str:
    """A number is far shorter than what asked for it, which would leave paragraphs ragged."""
    if block.startswith(("|", "#", "```", "![", "<!--")):
        return block
    lines = []
    for item in re.split(r"\n(?=- |\d\. )", block):
        marker = re.match(r"- |\d\. |", item)[0]
        glued = re.sub(r" ([=±]) | ([-+]|\d\.)(?= )", lambda match: match[0].replace(" ", "\0"), " ".join(item.split()))
        lines += textwrap.wrap(
            glued, _WIDTH, subsequent_indent=" " * len(marker), break_long_words=False, break_on_hyphens=False
        )
    return "\n".join(lines).replace("\0", " ")


def page_with(name: str) -> tuple[Path, str]:
    """The page that a template belongs to, and what that page should hold."""
    page, heading = PAGES[name]
    path = ROOT / page
    note = f"<!-- Written by `make pages` from docs/templates/{name}.md.jinja; edit that. -->\n"
    if heading is None:
        return path, f"{rendered(name)}\n{note}"
    before, _, rest = path.read_text("utf-8").partition(f"{heading}\n")
    _, next_heading, after = rest.partition("\n## ")
    return path, f"{before}{heading}\n\n{rendered(name)}\n{note}{next_heading}{after}"


def write_all() -> None:
    for name in PAGES:
        path, text = page_with(name)
        path.write_text(text, "utf-8")


if __name__ == "__main__":
    write_all()
