"""Configs: the paper's grid, and errors that name the key and the fix."""

import re
import tomllib

import pytest
import yaml
from helpers import ROOT

from rerand import RerandError
from rerand.pipeline.schedule import Schedule
from rerand.plots.captions import title
from rerand.study import config, dgps
from rerand.study import jobs as specs
from rerand.study.planning import Plan


def plan_of(tmp_path, text, **overrides):
    (tmp_path / "study.yaml").write_text(text)
    return Schedule(Plan(ROOT, [tmp_path / "study.yaml"], overrides)).plan


def settings_of(plan):
    return [condition.setting for condition in plan.conditions]


def test_the_papers_grid():
    plan = Plan(ROOT)
    assert len(plan.jobs) == 78
    numbered = {spec.number: name for name, spec in plan.figures.items() if spec.number}
    blocks = [f"{s}{kind}" for s in ("linear", "nonlinear", "linear100") for kind in ("", "-models", "-selection")] + [
        "euclidean"
    ]
    assert sorted(numbered) == list(range(1, 42))
    assert set(numbered.values()) == {"conjecture"} | {
        f"{b}-{m}" for b in blocks for m in ("precision", "coherence", "coverage", "power")
    }
    assert [numbered[k] for k in (3, 7, 26, 41)] == [
        "nonlinear-precision",
        "linear-selection-coherence",
        "linear100-precision",
        "euclidean-power",
    ]
    for setting, d in (("linear", 10), ("linear100", 100)):
        fourth = plan.jobs[setting, 200, "mahalanobis"].scenarios["4"]
        assert (fourth.balance, fourth.adjust) == (list(range(d * 6 // 10)), list(range(d * 4 // 10, d)))
    assert Plan(ROOT, [ROOT / "config/quick.yaml"]).figures.keys() == plan.figures.keys()


@pytest.mark.parametrize("path", sorted((ROOT / "config").glob("*.yaml")), ids=lambda path: path.stem)
def test_every_shipped_study_has_jobs_and_figures(path):
    plan = Plan(ROOT, [path], pilot=path.stem in ("config", "interference"))  # the others' published runs tried them
    assert plan.jobs
    assert plan.figures
    assert not plan.notes
    assert plan.config.study == {"config": "paper"}.get(path.stem, path.stem)


def test_numbers_are_read_as_people_write_them(tmp_path):
    text = "designs: {mahalanobis: {acceptance: 1e-3}}\nseed: 010\nstudy: no\nscenarios: {2: {balance: first 3}}"
    overrides = {
        "sample_sizes": ["200"],
        "preview": "false",
        "estimators": {"dr_forest": {"parameters": {"n_estimators": 3}}},
    }
    plan = plan_of(tmp_path, text, **overrides)
    job = plan.jobs["linear", 200, "mahalanobis"]
    assert (job.design.acceptance, plan.config.seed, plan.config.study, plan.config.preview) == (0.001, 10, "no", False)
    assert (job.scenarios["2"].balance, job.estimators["dr_forest"].parameters) == ([0, 1, 2], {"n_estimators": 3})


def test_names_that_look_like_numbers_keep_their_spelling_and_options_stay_numbers(tmp_path):
    text = """
study: 2024_01
scenarios: {01: {}}
settings: {linear: {scenarios: [01], label: 1.50}}
designs: {mahalanobis: {sampler: best, candidates: 1_0}}
estimators: {dr_neural: {parameters: {alpha: 1e-3, max_iter: 010}}}
"""
    plan = plan_of(tmp_path, text)
    job = plan.jobs["linear", 100, "mahalanobis"]
    assert (plan.config.study, list(job.scenarios)) == ("2024_01", ["01"])
    assert plan.config.settings["linear"].label == "1.50"
    assert job.design.model_extra == {"candidates": 10}
    assert job.estimators["dr_neural"].parameters == {"alpha": 0.001, "max_iter": 10}


def test_a_file_without_study_or_run_has_its_own_folder_and_settings(tmp_path):
    plan = plan_of(tmp_path, "settings: {own: {dgp: linear}}")
    assert (plan.config.study, settings_of(plan)) == ("study", ["own"])
    assert settings_of(plan_of(tmp_path, "draws: 5", study="other")) == settings_of(Plan(ROOT))
    for name in ("paper.yaml", "my study.yaml"):
        (tmp_path / name).write_text("draws: 5")
        with pytest.raises(RerandError, match="needs a line such as `study: mine`"):
            Plan(ROOT, [tmp_path / name])


def test_a_table_is_looked_for_in_the_working_folder_and_then_beside_the_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sub").mkdir()
    text = "dgps: {own: {kind: table, path: t.csv, covariates: x, outcome: y, effect: 1}}\nsettings: {own: {dgp: own}}"
    for path in ("sub/t.csv", "t.csv"):
        (tmp_path / path).write_text("x,y\n" + "".join(f"{i},{i % 5}\n" for i in range(20)))
        assert plan_of(tmp_path / "sub", text).config.dgps["own"].path == path


def test_a_tiny_threshold_that_exact_balance_meets_is_allowed(tmp_path):
    (tmp_path / "t.csv").write_text("x,y\n" + "".join(f"{i % 2},{i}\n" for i in range(40)))
    table = {"kind": "table", "path": str(tmp_path / "t.csv"), "covariates": "x", "outcome": "y", "effect": 1}
    text = "sample_sizes: 40\ndesigns: {mahalanobis: {threshold: 1e-9}}\nsettings: {own: {dgp: own}}"
    assert len(plan_of(tmp_path, text, dgps={"own": table}).jobs) == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("drawz: 5", "unknown key 'drawz'. Did you mean 'draws'?"),
        ("dgps: {linear: {nois: 1}}", "dgps.linear: unknown key 'nois'. Did you mean 'noise'?"),
        ("dgps: {new: {kind: normal}}", "dgps.new: unknown kind 'normal'"),
        ("run: [linaer]", "run: unknown setting 'linaer'. Did you mean 'linear'?"),
        ("run: [linear, linear]", "run: 'linear' is listed twice"),
        ("run: []", "run: "),
        ("seed: 1\ndraws: 5\nseed: 2", "line 3: the key 'seed' appears twice"),
        ("scenarios: {1: {}, '1': {}}", "the key '1' appears twice"),
        ("seed: [1\ndraws: 5", "line 2"),
        ("- a list", "must hold `key: value` lines"),
        ("alpha: 1.5", "alpha: should be less than or equal to 0.5, not 1.5"),
        ("alpha: .nan", "alpha: should be a finite number"),
        ("draws: 2.5", "draws: should be a valid integer"),
        ("draws: true", "draws: write a number"),
        ("draws_per_job: 0", "draws_per_job: should be greater than or equal to 1"),
        ("draws_per_job: 9\nfigures: {join_pieces: {setting: linear, metric: bias}}", "the name of a rule"),
        ("designs: {mahalanobis: {threshold: 1e-9}}", "designs.mahalanobis (setting 'linear', n = 100): .* nothing"),
        (
            "settings: {linear100: {min_n: 102}}\nsample_sizes: 102\ndesigns: {mahalanobis: {threshold: chi2}}",
            "n = 102): the design accepts nothing",
        ),
        ("engine: fast", "engine: should be 'compiled' or 'sklearn', not 'fast'"),
        ("dgps: {linear: {effect: .inf}}", "dgps.linear.effect: should be a finite number"),
        ("dgps: {linear: {effect_slopes: {x11: 1}}}", "dgps.linear: unknown effect_slopes column 'x11'"),
        ("dgps: {linear: {weights: [1, 2]}}", "dgps.linear: weights needs 10 numbers"),
        ("designs: {mahalanobis: {acceptance: 0}}", "designs.mahalanobis.acceptance: should be greater than 0"),
        ("designs: {mahalanobis: {acceptance: 1e-9}}", "below the limit"),
        ("designs: {mahalanobis: {aceptance: 0.1}}", "unknown option 'aceptance'. Did you mean 'acceptance'?"),
        ("designs: {mahalanobis: {threshold: .nan}}", "threshold must be a finite number"),
        ("designs: {mahalanobis: {criterion: pca, components: 8}}", "components must be a whole number from 1 to 6"),
        (
            "designs: {mahalanobis: {sampler: mirror}}\nsample_sizes: [200, 301]",
            "mirror needs equal arms, which n = 301 lacks",
        ),
        ("scenarios: {2: {balance: [x1, x11]}}", "scenarios.2: unknown column 'x11'"),
        ("scenarios: {2: {balance: first 11}}", "asks for 11 of the DGP's 10 covariates"),
        ("folds: 30", "n = 100 leaves 50 units in an arm of setting 'linear', but 30 folds need 60"),
        ("settings: {linear100: {min_n: 100}}", "M = n − 1 = 99, so the threshold a = 70.06 accepts none"),
        ("settings: {linear: {designs: [mahalanobis]}}", "must include the baseline"),
        ("run: linear100\nsample_sizes: 100", "below the min_n"),
        ("estimators: {dr_linear: {learner: sklearn.nope.Ridge}}", "estimators.dr_linear: cannot import"),
        ("estimators: {dr_forest: {parameters: {trees: 3}}}", "estimators.dr_forest: .* refuses its parameters"),
        ("estimators: {dr_linear: {learner: sklearn.linear_model.LogisticRegression}}", "is a classifier"),
        ("estimator_sets: {main: [lin, forest]}", "estimator_sets.main: unknown estimator 'forest'"),
        ("figures: {all: {setting: linear, metric: power}}", "the name of a rule"),
        ("variance: corrected\ntruncation: printed", "set variance to paper"),
        ("estimators: {lin: {method: plug_in}}", "plug_in needs a `learner`"),
        ("settings: {linear: {changes: {seed: 2}}}", "cannot change 'seed'; it can change populations"),
        ("settings: {linear: {changes: {folds: 1}}}", "settings.linear.changes: folds: should be greater"),
        ("settings: {linear: {changes: {scenarios: {9: {}}}}}", "settings.linear: unknown scenario '9'"),
        ("settings: {linear: {changes: {scenarios: 3}}}", "settings.linear.changes: scenarios: should hold"),
        ("settings: {linear: {changes: {populations: 2}}}", "changes `populations` needs a DGP of its own"),
        ("settings: {linear: {draws_factor: {100: -1}}}", "draws_factor.100: should be greater than or equal to 0"),
        ("readings: {a: {settings: {linaer: {}}}}", "readings.a.settings: unknown setting 'linaer'"),
        ("readings: {a: {label: b}}", "readings.a.settings: this key is required"),
        ("reference_metrics: absent.csv", "reference_metrics: there is no file absent.csv"),
        ("figures: {linear-power: {y_range: [1, 0]}}", "y_range goes from the lower limit"),
        *(
            (f"study: '{name}'", "study: ")
            for name in ("../up", "/tmp/x", "a/b", "..", "", "published", "Published", "{n}")
        ),
        ("settings: {../up: {dgp: linear}}", "cannot name a file"),
    ],
)
def test_a_bad_config_names_the_key_and_the_fix(tmp_path, text, message):
    with pytest.raises(RerandError, match=".*".join(map(re.escape, message.split(".*")))):
        plan_of(tmp_path, text)


def test_the_config_manual_names_every_key():
    for_replication = re.search(r"### Judging.*?\n## ", (ROOT / "docs/methods.md").read_text(), re.DOTALL)[0]
    manual = (ROOT / "config/README.md").read_text() + re.sub(r": \w+`", "`", for_replication)
    models = [
        config.Config,
        config.DesignConfig,
        config.EstimatorConfig,
        config.MetricSpec,
        config.Scenario,
        config.Setting,
        config.Figure,
        specs.Stepwise,
    ]
    assert not [
        key for model in [*models, *dgps.DGPS.values()] for key in model.model_fields if f"`{key}`" not in manual
    ]


def conda_pins(file):
    *packages, by_pip = yaml.safe_load(file.read_text())["dependencies"]
    pins = re.findall(r"([\w-]+?)(?:-base|\[\w+\])?==?(\S+)", " ".join(packages + by_pip["pip"]))
    return {name: version for name, version in pins if name != "python"}


def test_the_pins_and_the_conda_environments_satisfy_the_ranges():
    from packaging.requirements import Requirement

    text = (ROOT / "requirements.txt").read_text()
    pins = dict(re.findall(r"^([\w-]+)==(\S+)", text, re.MULTILINE))
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    required = [Requirement(line) for line in project["dependencies"]]
    optional = [Requirement(line) for lines in project["optional-dependencies"].values() for line in lines]
    assert all(pins[need.name] in need.specifier for need in required + optional)
    extras = [
        Requirement(line)
        for name, lines in project["optional-dependencies"].items()
        if name not in ("dev", "docs")
        for line in lines
    ]
    conda, of_jobs = (conda_pins(ROOT / name) for name in ("environment.yml", "workflow/envs/jobs.yaml"))
    assert conda.keys() == {need.name for need in required + extras}
    assert all(conda[need.name] in need.specifier for need in required + extras)
    assert of_jobs.items() < conda.items()
    assert "snakemake" not in of_jobs
    assert "://" not in text


def test_a_reading_runs_a_changed_copy_of_each_setting_that_it_names(tmp_path):
    text = """
sample_sizes: [100, 200, 300]
readings:
  five:
    changes: {folds: 5, estimators: {dr_forest: {parameters: {n_estimators: 3}}}}
    settings: {linear: {draws_factor: {100: 2.5, 200: 0}}, nonlinear: }
"""
    plan = plan_of(tmp_path, text)
    assert settings_of(plan) == ["linear-five", "nonlinear-five"]
    draws = {n: job.draws for (setting, n, _), job in plan.jobs.items() if setting == "linear-five"}
    assert draws == {100: 2500, 300: 1000}
    both = plan_of(tmp_path, text, run="linear")
    usual, changed = (both.jobs[setting, 300, "complete"] for setting in settings_of(both))
    assert (usual.folds, changed.folds, changed.estimators["dr_forest"].parameters) == (2, 5, {"n_estimators": 3})
    assert changed.model_copy(update={"folds": 2, "estimators": usual.estimators}) == usual


def test_every_figure_of_coverage_or_power_has_a_printed_version_and_no_title_repeats():
    plan = Plan(ROOT)
    intervals = {
        name for name, spec in plan.figures.items() if spec.number and spec.metrics[0] in ("coverage", "power")
    }
    assert len(intervals) == 20
    for name in intervals:
        assert plan.figures[f"{name}-printed"].metrics == [f"{plan.figures[name].metrics[0]}_printed"]
    assert (
        len({title(spec) for spec in plan.figures.values()}) == len(plan.figures) == len(Schedule(plan).shown_figures())
    )
