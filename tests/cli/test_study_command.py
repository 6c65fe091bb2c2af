"""What `rerand study` asks of Snakemake, and the study that the workflow reads from that."""

import subprocess
from pathlib import Path
from types import SimpleNamespace

import pytest
from helpers import ROOT
from snakemake import cli
from snakemake.settings.types import ConfigSettings

from rerand import RerandError
from rerand.cli.study import run_snakemake
from rerand.pipeline.invocation import Invocation
from rerand.study.planning import Plan

OWN = "sample_sizes: 40\nsettings:\n  own: {dgp: linear, label: Gruß}\n"


def invocation(arguments):
    parsed = cli.parse_args(arguments)[1]
    settings = ConfigSettings(cli.parse_config(parsed.config), parsed.configfile or [], parsed.config)
    return Invocation.of_command(settings), parsed.targets


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def study(*arguments):
        commands = []
        with monkeypatch.context() as patch:
            patch.setattr(subprocess, "Popen", lambda c, env: commands.append(c) or SimpleNamespace(wait=int))
            run_snakemake(list(arguments), "1")
        asked, targets = invocation(commands[0][4:])
        return Plan(ROOT, asked.files, asked.overrides).config, targets

    return study


@pytest.mark.parametrize(
    ("file", "argument", "encoding"),
    [
        ("pilot.yaml", "pilot", "utf-8"),
        ("pilot.YAML", "pilot.YAML", "utf-8-sig"),
        ("pilot.yml", "pilot.yml", "utf-16"),
    ],
)
def test_a_file_is_found_and_read_as_people_name_and_save_it(study, file, argument, encoding):
    Path(file).write_text(OWN, encoding=encoding)
    for more in ([], ["--config", "draws=7"]):
        config, targets = study(argument, "own-power", *more)
        assert (config.study, config.run, config.settings["own"].label) == ("pilot", ["own"], "Gruß")
        assert (config.draws, targets) == (7 if more else 1000, ["own-power"])


@pytest.mark.parametrize("target", ["linear-precision", "figure-2", "publish", "results/paper/metrics.csv"])
def test_a_target_of_the_paper_may_come_first(study, target):
    config, targets = study(target)
    assert (config.study, targets) == ("paper", [target])


def test_an_unknown_name_is_refused_with_the_shipped_studies(study):
    with pytest.raises(RerandError, match=r"no quik\.yaml.*Did you mean 'quick'"):
        study("quik")


def test_overrides_may_have_dots_and_names_keep_their_spelling(study):
    overrides = ["designs.mahalanobis.acceptance=1e-1", "designs.mahalanobis.label=Rubin's, 1.50", "study=2024_01"]
    config, _ = study("quick", "--config", *overrides, "settings.linear.scenarios=[1, 2]", "draws=1_000")
    design = config.designs["mahalanobis"]
    assert (design.acceptance, design.label, design.criterion) == (0.1, "Rubin's, 1.50", "mahalanobis")
    assert (config.study, config.settings["linear"].scenarios, config.draws) == ("2024_01", ["1", "2"], 1000)


def test_a_cluster_job_is_told_the_same_study_in_plain_characters():
    asked, _ = invocation(["--config", "study=007", """settings={linear: {label: "it's $HOME `x` \\"y\\""}}"""])
    assert asked.packed().replace("_rerand=", "").isalnum()
    assert invocation(["--config", asked.packed()])[0].overrides == asked.overrides
