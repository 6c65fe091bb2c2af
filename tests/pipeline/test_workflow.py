"""The real Snakefile, end to end, in a checkout whose path has spaces."""

import json
import os
import re
import shutil
import subprocess
import sys
from contextlib import contextmanager

import pandas as pd
import pytest
from helpers import ROOT
from study_helpers import page_of, report_of
from workflow_helpers import (
    METRICS,
    OWN_FUNCTIONS,
    TINY,
    draws_file,
    dry_run,
    in_this_process,
    planned,
    read_draws,
    snakemake,
)

import rerand
from rerand.study.claims import judge_under, read_claims, with_reference
from rerand.study.planning import Plan
from rerand.study.run import run
from rerand.study.tables import from_csv

HOSTILE = "<script>document.title='hacked'</script> $\\nope{ & `x $R^{2}$"
STUDY = TINY.replace(
    "  small: {dgp: three}",
    f"  small: {{dgp: three, label: {json.dumps(HOSTILE)}}}\n  other: {{dgp: three, estimator_sets: plain}}",
)
STUDY = STUDY.replace("run: [small]", "run: [small, other]\nestimator_sets: {plain: [difference]}").replace(
    "setting: small,", "setting: [small], number: 99,"
)
STUDY += "  second: {setting: other, metric: coverage}\nvariance: paper\n"
SMALL = {draws_file("complete"), draws_file("mahalanobis")}
OTHER = {draws_file("complete", setting="other"), draws_file("mahalanobis", setting="other")}


class Checkout:
    def __init__(self, path):
        self.path = path
        for name in ("src", "workflow", "config"):
            shutil.copytree(ROOT / name, path / name)
        for name in ("Snakefile", "README.md"):
            shutil.copy(ROOT / name, path)
        (path / ".venv").symlink_to(sys.prefix)
        (path / "tiny.yaml").write_text(STUDY)

    def run(self, *arguments, **how):
        environment = os.environ | {"PYTHONPATH": str(self.path / "src")}
        python = self.path / ".venv" / os.path.relpath(sys.executable, sys.prefix)
        return snakemake(self.path, *arguments, env=environment, python=python, snakefile="Snakefile", **how)

    def draws_written(self):
        """When each file of draws was."""
        files = self.path.glob("results/tiny/draws/*/*/*")
        return {str(file.relative_to(self.path)): file.stat().st_mtime_ns for file in files}

    @contextmanager
    def edited(self, name, change=lambda text: text + "\nEDITED = 1\n"):
        file = self.path / name
        before = file.read_text()
        file.write_text(change(before))
        yield
        file.write_text(before)


def simulations(output):
    return {path for path in planned(output) if "/draws/" in path}


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    """After three runs: of one figure, of everything with a second sample size, and of everything without it."""
    checkout = Checkout(tmp_path_factory.mktemp("a checkout with spaces"))
    checkout.run("figure-99", cores=2)
    checkout.after_one_figure = checkout.draws_written()
    checkout.first_figure = (checkout.path / "figures/tiny/only.png").read_bytes()

    checkout.shown = checkout.run("--logger", "rerand", "--config", "sample_sizes=[24,30]", cores=2)
    checkout.after_two_sizes = checkout.draws_written()
    checkout.answer = (checkout.path / "results/tiny/answer.txt").read_text()
    checkout.published_unasked = list(checkout.path.glob("*/published"))
    checkout.sizes = set(pd.read_csv(checkout.path / METRICS)["n"])

    checkout.last_jobs = planned(checkout.run("publish", "all", cores=2))
    return checkout


def specs_of(checkout, **overrides):
    return {job.canonical() for job in Plan(ROOT, [checkout.path / "tiny.yaml"], overrides).jobs.values()}


def test_one_figure_runs_only_the_jobs_it_needs(checkout):
    assert checkout.after_one_figure.keys() == SMALL


def test_our_logger_shows_progress_then_the_answer_and_the_report(checkout):
    assert re.search(r"^ *\d+%  \d+ of \d+ jobs, about .* left$", checkout.shown, re.MULTILINE)
    assert checkout.answer in checkout.shown
    assert "open results/tiny/report.html" in checkout.shown
    assert "jobid" not in checkout.shown


def test_outputs_have_the_documented_names_and_columns(checkout):
    results = checkout.path / "results/tiny"
    assert {path.name for path in (checkout.path / "figures/tiny").iterdir()} == {
        "only.pdf",
        "only.png",
        "second.pdf",
        "second.png",
    }
    assert list(pd.read_parquet(results / "populations/three/n24.parquet"))[:5] == ["x1", "x2", "x3", "y0", "y1"]
    assert list(read_draws(checkout.path))[:8] == [
        "scenario",
        "estimator",
        "draw",
        "estimate",
        "std_error",
        "r2",
        "ci_low",
        "ci_high",
    ]
    metrics = pd.read_csv(results / "metrics.csv")
    assert list(metrics)[:10] == [
        "setting",
        "n",
        "scenario",
        "design",
        "metric",
        "estimator",
        "other",
        "value",
        "mc_se",
        "theory",
    ]
    assert list(pd.read_csv(results / "claims.csv"))[:4] == ["claim", "figure", "verdict", "evidence"]
    rerandomized, complete = (
        read_draws(checkout.path, d).query("estimator == 'lin'")["estimate"] for d in ("mahalanobis", "complete")
    )
    assert metrics.query("metric == 'precision' and estimator == 'lin'")["value"].item() == pytest.approx(
        rerandomized.var() / complete.var()
    )


def test_any_draw_can_be_replayed(checkout):
    replayed = rerand.replay(checkout.path / draws_file("mahalanobis"), 7)
    stored = read_draws(checkout.path).query("draw == 7").reset_index(drop=True)
    pd.testing.assert_frame_equal(
        replayed.rows.drop(columns="failure"), stored.drop(columns="failure"), check_exact=True
    )
    z = replayed.assignments["1"] == 1
    assert replayed.y1[z].mean() - replayed.y0[~z].mean() == pytest.approx(stored["estimate"][0])


def test_draws_do_not_depend_on_order_draw_count_or_other_estimators(checkout):
    more = {"draws": 25, "estimator_sets": {"main": ["dr_linear", "dr_forest"]}, "run": "small", "progress": False}
    longer = rerand.run_study(checkout.path / "tiny.yaml", settings={"small": {"scenarios": [2, 1]}}, **more).draws
    shorter = rerand.read_study(checkout.path / "results/tiny").draws
    cell = "estimator == 'dr_forest' and scenario == '1' and draw < 12"
    pd.testing.assert_frame_equal(
        *(own.query(cell).reset_index(drop=True) for own in (longer, shorter)), check_exact=True
    )
    by_setting = shorter.query("estimator == 'difference'").groupby("setting")["estimate"].agg(list)
    assert by_setting["small"] == by_setting["other"]


def test_editing_a_plot_a_label_or_the_readme_reruns_no_simulation(checkout):
    relabel = lambda text: text.replace("label: Lin,", "label: OLS,")  # noqa: E731
    with (
        checkout.edited("src/rerand/plots/style.py"),
        checkout.edited("src/rerand/plots/captions.py"),
        checkout.edited("README.md"),
        checkout.edited("config/config.yaml", relabel),
    ):
        jobs = planned(checkout.run("-n"))
    assert "figures/tiny/second.pdf" in jobs
    assert not any(".parquet" in job for job in jobs)


def test_a_second_run_does_nothing_even_after_editing_comments(checkout):
    comment = lambda text: "# edited\n" + text  # noqa: E731
    with (
        checkout.edited("src/rerand/estimators/two_arms/lin.py", comment),
        checkout.edited("workflow/claims.yaml", comment),
    ):
        assert "Nothing to be done" in checkout.run("-n")


def test_editing_an_estimator_the_seed_or_a_setting_reruns_what_depends_on_it(checkout):
    with checkout.edited("src/rerand/estimators/two_arms/lin.py"):
        assert simulations(checkout.run("-n")) == SMALL
    edit = ("--config", "settings={other: {treated_share: 0.25}}")
    assert simulations(dry_run(checkout.path, *edit, snakefile="Snakefile")) == OTHER
    assert specs_of(checkout).isdisjoint(specs_of(checkout, seed=2))


def test_adding_a_size_runs_only_its_jobs_and_removing_it_takes_it_out(checkout):
    ran = {file for file, _ in checkout.after_two_sizes.items() - checkout.after_one_figure.items()}
    assert ran == OTHER | {file.replace("n24", "n30") for file in SMALL | OTHER}
    assert checkout.sizes == {24, 30}
    assert "figures/tiny/only.pdf" in checkout.last_jobs
    assert not any(".parquet" in job for job in checkout.last_jobs)
    assert set(pd.read_csv(checkout.path / METRICS)["n"]) == {24}


def test_a_study_is_published_only_when_asked(checkout):
    assert not checkout.published_unasked
    published = rerand.read_study(checkout.path / "results/published/tiny")
    assert published.metrics.equals(rerand.read_study(checkout.path / "results/tiny").metrics)
    assert (checkout.path / "figures/published/tiny/only.png").read_bytes() == checkout.first_figure


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning:snakemake")
def test_snakemakes_own_report(checkout):
    in_this_process(checkout.path, "--report", "own.html", "--snakefile", "Snakefile", "--configfile", "tiny.yaml")
    assert "only.png" in (checkout.path / "own.html").read_text()


def test_an_authors_words_are_filled_in_and_rerun_no_simulation(checkout):
    cell = "precision setting=small scenario=1 estimator=difference"
    words = {"question": "Is <b>it</b> worth it?", "answer": f"Yes.\nIt leaves {{mean {cell}:.4f}}."}
    words["figures"] = {"second": {"finding": "It covers {mean coverage design=complete:.1%}."}}
    assert specs_of(checkout, **words) == specs_of(checkout)
    study = rerand.run_study(checkout.path / "tiny.yaml", **words, progress=False)
    metrics = study.metrics.query("estimator == 'difference' and not unstable")
    ratio = metrics.query("metric == 'precision' and setting == 'small'")["value"].mean()
    coverage = metrics.query("metric == 'coverage' and setting == 'other' and design == 'complete'")["value"].mean()
    assert study.answer == f"Is <b>it</b> worth it?\nYes.\nIt leaves {ratio:.4f}.\n"
    assert f"It covers {coverage:.1%}." in [text.get_text() for text in study.plot("second").texts]
    page, _ = report_of(Plan(ROOT, [checkout.path / "tiny.yaml"], words))
    assert "<h1>Is &lt;b&gt;it&lt;/b&gt; worth it?</h1>" in page


def test_a_bad_config_stops_before_any_job_without_a_traceback(checkout):
    output = checkout.run("--config", "study=../escape", succeeds=False)
    assert "Config error: study: '../escape' cannot name a file" in output
    assert "Traceback" not in output
    assert not (checkout.path / "escape").exists()


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium")
def test_report_is_self_contained_fits_a_phone_and_keeps_names_as_text(checkout, tmp_path):
    page = (checkout.path / "results/tiny/report.html").read_text()
    assert all(link.startswith(("#", "data:")) for link in re.findall(r'(?:src|href)="([^"]*)"', page))
    (tmp_path / "report.html").write_text(page)
    (tmp_path / "phone.html").write_text(
        """<iframe src="report.html" width="360" onload="const d = contentDocument; document.title = [
        d.documentElement.scrollWidth <= 360, [...d.images].map(i => i.naturalWidth > 0), d.title,
        d.body.innerText.includes('<script>document.title'),
        [...d.querySelectorAll('body *')].every(e => e.matches('.wide') || getComputedStyle(e).overflowX != 'auto'),
        d.images[0].offsetWidth == 0, d.querySelector('.panels .part').offsetWidth > 250,
        getComputedStyle(d.querySelector('.part')).backgroundImage.includes(d.images[0].src)].join()"></iframe>"""
    )
    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
    ]
    flags += ["--no-sandbox"] * (os.geteuid() == 0) + [
        "--allow-file-access-from-files",
        f"--user-data-dir={tmp_path / 'profile'}",
    ]
    shown = subprocess.run(
        ["chromium", *flags, "--dump-dom", (tmp_path / "phone.html").as_uri()],
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert "<title>true,true,true,rerand: tiny,true,true,true,true,true</title>" in shown.stdout


def test_readings_are_judged_against_another_studys_metrics_and_reported():
    reading = {
        "label": "R̂² on the whole sample",
        "changes": {"r2_covariance": "sample"},
        "settings": {"linear": {"designs": "mahalanobis", "baseline": "mahalanobis", "scenarios": ["1", "2"]}},
    }
    study = {
        "sample_sizes": [100, 200, 300], "draws": 500, "readings": {"whole": reading},
        "estimator_sets": dict.fromkeys(("main", "models", "selection"), "difference"),
        "reference_metrics": str(ROOT / "results/published/metrics.csv"),
    }  # fmt: skip
    plan = Plan(ROOT, [], study)
    tables = {name: from_csv(text) for name, text in run(plan)[1].items()}
    lines = with_reference(tables["metrics"], [ROOT / "results/published/metrics.csv"])
    tables["readings"] = judge_under(plan.config.reading_specs(), read_claims(ROOT / "workflow/claims.yaml"), lines)
    readings = tables["readings"].set_index("id")
    assert set(readings.index) == {"L10", "L11", "L13", "L14"}  # the claims about its cells
    assert readings.loc["L13", "verdict_before"] == "partly"
    assert "R̂² on the whole sample" in page_of(plan, tables)


@pytest.mark.parametrize(("arguments", "kept"), [((), False), (("--max-jobs-per-timespan", "50/1s"), True)])
def test_only_a_rate_limit_that_was_asked_for_keeps_the_scheduler_awake(arguments, kept, tmp_path):
    (tmp_path / "tiny.yaml").write_text(TINY)
    said = 'print("limited:", workflow.scheduler.job_rate_limiter is not None)'
    own = f"rule idle:\n    shell: 'true'\nonsuccess:\n    {said}\n"
    (tmp_path / "Snakefile").write_text(f"include: {str(ROOT / 'Snakefile')!r}\n{own}")
    assert f"limited: {kept}" in snakemake(tmp_path, "idle", *arguments, snakefile="Snakefile")


SWEEPS = """
study: tiny
draws: 12
sample_sizes: 24
populations: 2
variance: corrected
control_variates: true
dgps:
  three: {kind: gaussian, covariates: 3, r2: 0.5}
estimators:
  shrunk: {function: own_sweeps.by_arm, parameters: {weights: {1: 0.9, 0: -0.9}}}
estimator_sets: {main: [lin, shrunk]}
metrics:
  wrong_sign: {function: own_sweeps.wrong_sign}
settings:
  small: {dgp: three, vary: {acceptance: [0.5, 0.01]}}
  again: {dgp: three, scenarios: ["1"]}
figures:
  only: {setting: [small, again], metric: rmse}
"""
BY_ARM = """
import warnings

def by_arm(y, z, x, rng, weights):
    print("printed by the user")
    if z[0]:
        warnings.warn("first is treated")
    return sum(weight * y[z == arm].mean() for arm, weight in weights.items())
"""


@pytest.mark.slow
def test_in_memory_and_through_snakemake_a_study_gives_the_same_tables_and_equal_jobs_run_once(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own_sweeps.py").write_text(OWN_FUNCTIONS + BY_ARM)
    (tmp_path / "tiny.yaml").write_text(SWEEPS)
    output = snakemake(tmp_path, cores=2)
    assert len(re.findall(r"rule simulate:", output)) == 3
    assert "printed by the user" not in output
    assert "printed by the user" in (tmp_path / "results/tiny/logs/simulate/small/n24-complete.log").read_text()
    jobs = pd.read_csv(tmp_path / "results/tiny/jobs.csv")
    assert jobs["pieces"].tolist() == [1, 1, 1, 0, 0]
    assert (tmp_path / draws_file("mahalanobis", setting="again")).exists()
    in_memory = rerand.run_study("tiny.yaml", progress=False)
    (tmp_path / "own_sweeps.py").unlink()
    stored = rerand.read_study("results/tiny")
    for name in ("metrics", "diagnostics", "draws"):
        pd.testing.assert_frame_equal(getattr(stored, name), getattr(in_memory, name), check_exact=True)
    assert stored.diagnostics["warnings"].any()
    assert stored.answer == in_memory.answer == (tmp_path / "results/tiny/answer.txt").read_text()
