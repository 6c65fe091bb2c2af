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
import yaml
from helpers import ROOT
from workflow_helpers import METRICS, TINY, draws_file, planned, read_draws, snakemake

import rerand

HOSTILE = "<script>document.title='hacked'</script> $\\nope{ & `x $R^{2}$"
STUDY = TINY.replace(
    "  small: {dgp: three}",
    f"  small: {{dgp: three, label: {json.dumps(HOSTILE)}}}\n  other: {{dgp: three, estimator_sets: plain}}",
)
STUDY = STUDY.replace("run: [small]", "run: [small, other]\nestimator_sets: {plain: [difference]}").replace(
    "setting: small,", "setting: [small], number: 99,"
)
STUDY += "  second: {setting: other, metric: coverage}\n"
SMALL = {draws_file("complete"), draws_file("mahalanobis")}
OTHER = {draws_file("complete", setting="other"), draws_file("mahalanobis", setting="other")}


class Checkout:
    def __init__(self, path):
        self.path = path
        for name in ("src", "workflow", "config"):
            shutil.copytree(ROOT / name, path / name)
        for name in ("Snakefile", "environment.yml", "README.md"):
            shutil.copy(ROOT / name, path)
        (path / ".venv").symlink_to(sys.prefix)
        (path / "tiny.yaml").write_text(STUDY)

    def run(self, *arguments, **how):
        environment = os.environ | {"PYTHONPATH": str(self.path / "src")}
        python = self.path / ".venv" / os.path.relpath(sys.executable, sys.prefix)
        return snakemake(self.path, *arguments, env=environment, python=python, snakefile="Snakefile", **how)

    def would_simulate(self, *arguments):
        return {path for path in planned(self.run("-n", *arguments)) if "/draws/" in path}

    @contextmanager
    def edited(self, name, change=lambda text: text + "\nEDITED = 1\n"):
        file = self.path / name
        before = file.read_text()
        file.write_text(change(before))
        yield
        file.write_text(before)


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    checkout = Checkout(tmp_path_factory.mktemp("a checkout with spaces"))
    checkout.run("figure-99", cores=2)
    checkout.after_one_figure = {
        str(path.relative_to(checkout.path)) for path in checkout.path.glob("results/tiny/draws/*/*/*")
    }
    checkout.shown = checkout.run("--logger", "rerand", cores=2)
    return checkout


def test_one_figure_runs_only_the_jobs_it_needs(checkout):
    assert checkout.after_one_figure == SMALL


def test_our_logger_shows_progress_then_the_answer_and_the_report(checkout):
    assert re.search(r"^ *\d+%  \d+ of \d+ jobs, about .* left$", checkout.shown, re.MULTILINE)
    assert (checkout.path / "results/tiny/answer.txt").read_text() in checkout.shown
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
    assert not list(checkout.path.glob("*/published"))


def test_a_second_run_does_nothing(checkout):
    assert "Nothing to be done" in checkout.run()


def test_any_draw_can_be_replayed(checkout):
    replayed = rerand.replay(checkout.path / draws_file("mahalanobis"), 7)
    stored = read_draws(checkout.path).query("draw == 7").reset_index(drop=True)
    pd.testing.assert_frame_equal(
        replayed.rows.drop(columns="failure"), stored.drop(columns="failure"), check_exact=True
    )
    z = replayed.assignments["1"] == 1
    assert replayed.y1[z].mean() - replayed.y0[~z].mean() == pytest.approx(stored["estimate"][0])


def test_draws_do_not_depend_on_cores_order_draw_count_or_other_estimators(checkout, tmp_path):
    (tmp_path / "tiny.yaml").write_text(TINY + "estimator_sets: {main: [dr_linear, dr_forest]}\n")
    snakemake(tmp_path, draws_file("mahalanobis"), "--config", "draws=25", "settings={small: {scenarios: [2, 1]}}")
    longer, shorter = (
        read_draws(p).query("estimator == 'dr_forest' and scenario == '1'").reset_index(drop=True)
        for p in (tmp_path, checkout.path)
    )
    assert len(longer) == 25
    pd.testing.assert_frame_equal(longer[:12], shorter, check_exact=True)
    pd.testing.assert_frame_equal(
        *(
            read_draws(checkout.path, setting=s).query("estimator == 'difference'").reset_index(drop=True)
            for s in ("small", "other")
        )
    )


def test_editing_a_plot_a_label_or_the_readme_reruns_no_simulation(checkout):
    relabel = lambda text: text.replace("label: Lin,", "label: OLS,")  # noqa: E731
    with (
        checkout.edited("src/rerand/plots/style.py"),
        checkout.edited("README.md"),
        checkout.edited("config/config.yaml", relabel),
    ):
        jobs = planned(checkout.run("-n"))
    assert "figures/tiny/second.pdf" in jobs
    assert not any(".parquet" in job for job in jobs)


def test_editing_a_comment_reruns_nothing(checkout):
    comment = lambda text: "# edited\n" + text  # noqa: E731
    with (
        checkout.edited("src/rerand/estimators/two_arms/lin.py", comment),
        checkout.edited("workflow/claims.yaml", comment),
    ):
        assert "Nothing to be done" in checkout.run("-n")


def test_editing_an_estimator_the_seed_or_a_setting_reruns_what_depends_on_it(checkout):
    with checkout.edited("src/rerand/estimators/two_arms/lin.py"):
        assert checkout.would_simulate() == SMALL
    assert checkout.would_simulate("--config", "seed=2") == SMALL | OTHER
    assert checkout.would_simulate("--config", "settings={other: {treated_share: 0.25}}") == OTHER


def test_adding_a_size_runs_only_its_jobs_and_removing_it_takes_it_out(checkout):
    more, target = ("--config", "sample_sizes=[24,30]"), "figures/tiny/only.png"
    before = (checkout.path / target).read_bytes()
    ran = planned(checkout.run(target, *more, cores=2))
    assert {job for job in ran if "/draws/" in job} == {draws_file("complete", 30), draws_file("mahalanobis", 30)}
    assert (checkout.path / target).read_bytes() != before
    assert not any(".parquet" in job for job in planned(checkout.run(cores=2)))
    assert set(pd.read_csv(checkout.path / METRICS)["n"]) == {24}
    assert (checkout.path / target).read_bytes() == before


def test_publish_and_snakemakes_own_report(checkout):
    checkout.run("publish")
    assert (checkout.path / "results/published/tiny/metrics.csv").read_bytes() == (
        checkout.path / "results/tiny/metrics.csv"
    ).read_bytes()
    assert (checkout.path / "figures/published/tiny/only.png").exists()
    checkout.run("--report", "own.html")
    assert "only.png" in (checkout.path / "own.html").read_text()


def test_an_authors_words_are_filled_in_and_rerun_no_simulation(checkout):
    cell = "precision setting=small scenario=1 estimator=difference"
    words = {"question": "Is <b>it</b> worth it?", "answer": f"Yes.\nIt leaves {{mean {cell}:.4f}}."}
    finding = 'metric: coverage, finding: "It covers {mean coverage design=complete:.1%}."'
    results = checkout.path / "results/tiny"
    with checkout.edited("tiny.yaml", lambda text: text.replace("metric: coverage", finding) + yaml.safe_dump(words)):
        assert not checkout.would_simulate()
        checkout.run()
        answer, page = ((results / name).read_text() for name in ("answer.txt", "report.html"))
    checkout.run()
    metrics = pd.read_csv(results / "metrics.csv").query("estimator == 'difference' and not unstable")
    ratio = metrics.query("metric == 'precision' and setting == 'small'")["value"].mean()
    coverage = metrics.query("metric == 'coverage' and setting == 'other' and design == 'complete'")["value"].mean()
    assert answer == f"Is <b>it</b> worth it?\nYes.\nIt leaves {ratio:.4f}.\n"
    assert "<h1>Is &lt;b&gt;it&lt;/b&gt; worth it?</h1>" in page
    assert f"It covers {coverage:.1%}." in page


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


def test_readings_are_judged_against_another_studys_metrics_and_reported(tmp_path):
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
    (tmp_path / "tiny.yaml").write_text(json.dumps(study))
    snakemake(tmp_path)
    readings = pd.read_csv(tmp_path / "results/tiny/readings.csv").set_index("id")
    assert set(readings.index) == {"L10", "L11", "L13", "L14"}  # the claims about its cells
    assert readings.loc["L13", "verdict_before"] == "partly"
    assert "R̂² on the whole sample" in (tmp_path / "results/tiny/report.html").read_text()


@pytest.mark.parametrize(("arguments", "kept"), [((), False), (("--max-jobs-per-timespan", "50/1s"), True)])
def test_only_a_rate_limit_that_was_asked_for_keeps_the_scheduler_awake(arguments, kept, tmp_path):
    (tmp_path / "tiny.yaml").write_text(TINY)
    said = 'print("limited:", workflow.scheduler.job_rate_limiter is not None)'
    (tmp_path / "Snakefile").write_text(f"include: {str(ROOT / 'Snakefile')!r}\nonsuccess:\n    {said}\n")
    assert f"limited: {kept}" in snakemake(tmp_path, "record", *arguments, snakefile="Snakefile")
