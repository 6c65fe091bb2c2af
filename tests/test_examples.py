"""Every example in the manual runs, with the trial tutorial's files beside it.

A study at full size is only planned. `test_docs.py` runs the tutorials, from a wheel.
"""

import re
import shlex
import shutil
import subprocess
from contextlib import chdir

import pytest
from command_helpers import commands, rerand_command
from helpers import ROOT
from workflow_helpers import in_this_process, study_in_this_process

from rerand.study.planning import Plan

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::rerand.RerandWarning")]

TUTORIALS = {"trial-tutorial.md", "study-tutorial.md", "own-study.md"}
PAGES = [ROOT / "README.md", ROOT / "config/README.md", *sorted(ROOT.glob("docs/*.md"))]


def examples(page):
    return re.findall(r"^```(sh|python|yaml)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def run_command(words, folder):
    if words[:2] == ["python", "-c"]:
        exec(words[2], {})
    elif words[:2] == ["rerand", "study"] and len(words) == 3:  # which Snakemake would take seconds to plan
        assert Plan(ROOT, [folder / words[2] if "." in words[2] else ROOT / f"config/{words[2]}.yaml"]).jobs
    elif words[:2] == ["rerand", "study"]:
        study_in_this_process(folder, words[2], "--dry-run", *words[3:])
    elif words[0] == "make":
        assert subprocess.run([*words, "--dry-run"], cwd=ROOT, check=True, capture_output=True).stdout
    elif words[0] == "rerand":
        assert rerand_command(shlex.join(words[1:])).out
    else:
        assert words[0] == "snakemake"
        in_a_clone = [str(ROOT / word) if word.startswith(("config/", "workflow/")) else word for word in words[1:]]
        assert "simulate" in in_this_process(folder, "--dry-run", "--snakefile", ROOT / "Snakefile", *in_a_clone)


def run_page(page, folder):
    names = {}
    with chdir(folder):
        for language, code in examples(page):
            if language == "python":
                exec(code, names)
            elif language == "yaml":
                file = folder / code.split()[1]
                file.write_text(code)
                assert Plan(ROOT, [file]).jobs
            else:
                for words in commands(code):
                    run_command(words, folder)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tutorial")
    with chdir(folder):
        for _, script in examples(ROOT / "docs/trial-tutorial.md"):
            for words in commands(script):
                if words[1] != "analyze":
                    run_command(words, folder)
    (folder / "results/published").mkdir(parents=True)
    for name in ("metrics.csv", "study.json"):
        shutil.copy(ROOT / "results/published" / name, folder / "results/published")
    return folder


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if examples(page) and page.name not in TUTORIALS],
    ids=lambda page: page.relative_to(ROOT).as_posix(),
)
def test_a_pages_examples_run(page, files, tmp_path):
    run_page(page, shutil.copytree(files, tmp_path / "reader"))
