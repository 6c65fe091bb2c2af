"""The LaTeX table. Only the last test needs TeX, and it is skipped without."""

import shutil
import subprocess
from pathlib import Path

import pytest
from command_helpers import rerand_command

from rerand.tables import latex
from rerand.tables.latex import as_latex

FILES = Path(__file__).with_name("files")
HEADER = ["Outcome", "Contrast", "Estimate", "SE", "95% interval", "p-value", "Control mean", "Treated", "Control"]
NUMBERS = ["-1234.50", "160.12", "-inf to 1.2e+07", "≤ 0.001", "10550.00", "200", "200"]


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("text", "spelled"),
    [
        ("≥ ≤ Δ β −", r"$\ge$ $\le$ $\Delta$ $\beta$ $-$"),
        ("µg/m³", r"$\mu$g/m${}^3$"),
        ("Gérard's año", r"G\'{e}rard's a\~{n}o"),
        ("50% of_$ & {x}", r"50\% of\_\$ \& \{x\}"),
        ("a--b\u200f", "a-{}-b"),
    ],
)
def test_signs_are_spelled_in_ascii(text, spelled):
    assert as_latex(text) == spelled


def test_a_letter_that_the_document_lacks_falls_back_to_its_code():
    assert r"\endcsname Ж\else{[}U+0416]\fi" in as_latex("Ж")


def test_the_command_writes_symbols_and_may_replace_its_own_table():
    command = f"analyze {FILES}/symbols_in_names.csv --outcome 'HbA1c ≥ 7,Δ weight' --interval limit --out r.tex"
    rerand_command(command)
    rerand_command(command)
    written = Path("r.tex").read_text("ascii")
    assert r"HbA1c $\ge$ 7 & treated - control & $12/20$ $(60.0\%)$ & $11/20$ $(55.0\%)$ & $0.05$" in written
    assert r"$\Delta$ weight & treated - control & $0.415$" in written


@pytest.mark.parametrize(
    ("name", "lines"),
    [
        ("Systolic blood pressure at twelve months", r"Systolic blood pressure\\at twelve months"),
        ("household_consumption_per_capita", r"household\_consumption\_\\per\_capita"),
        ("x" * 30, "x" * 24 + r"\\" + "x" * 6),
    ],
)
def test_a_long_name_is_broken_into_lines(name, lines):
    assert "{@{}l@{}}" + lines + r"\end{tabular}" in latex.table([HEADER, [name, "a - b", *NUMBERS]])


def test_a_long_table_comes_in_parts_that_each_have_the_header():
    written = latex.table([HEADER, *([f"y{row}", "a - b", *NUMBERS] for row in range(90))])
    assert [part.count("a - b") for part in written.split("Outcome & Contrast")] == [0, 40, 40, 10]
    assert latex.is_ours(written, "Outcome")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize("packages", ["booktabs", "booktabs,graphicx"])
def test_it_compiles_and_fits_the_page(packages):
    names = ["HbA1c ≥ 7 at twelve months, among users of β-blockers", "[a] *b Łódź ą €", "Москва 体重", *["y"] * 60]
    rows = [[name, "cash transfer with training − control", *NUMBERS] for name in names]
    preamble = rf"\documentclass{{article}}\usepackage{{{packages}}}\begin{{document}}"
    Path("paper.tex").write_text(preamble + latex.table([HEADER, *rows]) + r"\end{document}", "utf-8")
    done = subprocess.run(["pdflatex", "-interaction=nonstopmode", "paper"], capture_output=True, timeout=120)
    assert done.returncode == 0, done.stdout[-2000:]
    assert b"Overfull" not in done.stdout
