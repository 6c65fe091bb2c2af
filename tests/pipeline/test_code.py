"""Whatever can change a result changes the digest of its code, and nothing else does."""

import json
import subprocess
import sys
from importlib import metadata
from importlib.machinery import PathFinder
from pathlib import Path
from types import SimpleNamespace

import pytest
from helpers import ROOT
from study_helpers import plan_with

import rerand
import rerand._sources as sources
from rerand.pipeline import code
from rerand.pipeline.schedule import Schedule
from rerand.pipeline.steps import MODULES
from rerand.study.planning import Plan

PACKAGE = Path(rerand.__file__).parent
CELL = {"setting": "linear", "n": 40, "design": "mahalanobis", "dgp": "linear", "population": 0, "first": 0, "last": 2}
STEPS = ("population", "simulate", "measure", "tabulate", "record", "figure", "claims", "html_report")


def digests(members=("difference", "dr_forest"), **overrides):
    plan = Schedule(plan_with(40, 3, list(members), pilot=False, **overrides))
    rules = {step: step for step in STEPS} | {"figure": "linear-power"}
    return {step: plan.task(rule, **CELL).code for step, rule in rules.items()}


def changed(before, after):
    return {step for step in before if before[step] != after[step]}


@pytest.fixture(scope="module")
def unedited():
    return digests()


@pytest.fixture
def pretend_edit(monkeypatch):
    def edit(change):
        """`change` takes a file's path and bytes, and returns the bytes that reading it is to give."""
        read = Path.read_bytes
        monkeypatch.setattr(Path, "read_bytes", lambda path: change(path, read(path)))

    return edit


@pytest.mark.parametrize(
    ("file", "rerun", "kept"),
    [
        ("pipeline/steps/__init__.py", {"population", "simulate", "measure", *STEPS[3:]}, set()),
        ("study/storage.py", {"population", "simulate", "measure"}, {"figure"}),
        ("learners/forest_splits.py", {"simulate"}, {"population", "measure"}),
        ("study/monte_carlo.py", {"measure"}, {"simulate"}),
        ("plots/style.py", {"figure"}, {"population", "simulate", "measure"}),
        ("plots/captions.py", {"figure"}, {"population", "simulate", "measure"}),
        ("study/figures.py", {"figure"}, {"population", "simulate", "measure"}),
        ("plots/report.html.jinja", {"html_report"}, {"simulate", "figure"}),
        ("plots/answer.py", {"html_report"}, {"simulate", "measure", "figure"}),
        ("learners/network.py", set(), {"simulate"}),
        ("estimators/stepwise.py", set(), {"simulate"}),
        ("estimators/two_arms/difference.py", {"simulate"}, {"population", "measure"}),
        ("estimators/two_arms/lin.py", set(), {"simulate"}),
        ("estimators/two_arms/subset_search.py", set(), {"simulate"}),
        ("estimators/lin.py", set(), {"simulate"}),
        ("study/metrics.py", {"measure"}, {"population", "simulate"}),
        ("study/run.py", set(), {"population", "simulate", "measure"}),
        ("tables/formats.py", set(), {"population", "simulate"}),
    ],
)
def test_an_edit_reruns_the_steps_that_load_the_file(file, rerun, kept, unedited, pretend_edit):
    assert (PACKAGE / file).exists()
    pretend_edit(lambda path, text: text + b"\nEDITED = 1\n" if path == PACKAGE / file else text)
    found = changed(unedited, digests())
    assert found >= rerun
    assert not found & kept


def test_comments_docstrings_and_blank_lines_rerun_nothing(unedited, pretend_edit):
    def reworded(path, text):
        if path.suffix == ".py":
            text = text.replace(b'"""A ', b'"""One ').replace(b"\n\n\ndef ", b"\n\n\n\n# why\ndef ")
        return b"# a comment\n\n" + text if path.suffix in (".py", ".yaml") else text

    pretend_edit(reworded)
    assert digests() == unedited


def test_editing_a_claim_judges_it_again(unedited, pretend_edit):
    pretend_edit(lambda path, text: text.replace(b"target: 0.99", b"target: 0.9") if path.suffix == ".yaml" else text)
    assert changed(unedited, digests()) == {"claims"}


@pytest.mark.parametrize(
    ("library", "rerun", "kept"),
    [
        ("numpy", {"population", "simulate", "measure", "figure"}, set()),
        ("scikit-learn", {"simulate"}, set()),
        ("matplotlib", {"figure"}, {"simulate"}),
        ("pydantic", set(), {"population", "simulate"}),
    ],
)
def test_upgrading_a_library_reruns_the_steps_that_use_it(library, rerun, kept, unedited, monkeypatch):
    version = metadata.version
    monkeypatch.setattr(metadata, "version", lambda name: "99" if name == library else version(name))
    found = changed(unedited, digests())
    assert found >= rerun
    assert not found & kept


OWN = {
    "{}/__init__.py": "",
    "{}/make.py": "from . import scale\n\ndef units(n, rng, table=None):\n    import {}_lib\n",
    "{}/scale.py": "FACTOR = 1\n",
    "{}/unrelated.py": "",
    "{}_lib.py": "VALUE = 1\n",
}


def install(folder, package, file, version="1.0", from_folder=False):
    """What pip leaves beside a package."""
    info = folder / f"{package}.dist-info"
    info.mkdir(exist_ok=True)
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: {version}\n")
    (info / "RECORD").write_text(f"{file},,\n")
    if from_folder:
        (info / "direct_url.json").write_text('{"dir_info": {}}')


@pytest.mark.parametrize("how", ["on_path", "editable", "from_folder", "from_index"])
def test_a_users_code_counts_with_all_that_it_imports_wherever_it_is_installed(how, tmp_path, monkeypatch):
    name = f"own_{how}"
    for file, text in OWN.items():
        (tmp_path / file.format(name)).parent.mkdir(exist_ok=True)
        (tmp_path / file.format(name)).write_text(text.replace("{}", name))
    if how == "editable":  # as setuptools does it: by a hook, with nothing on the path

        def find_spec(module, *_):
            return PathFinder.find_spec(module, [str(tmp_path)]) if module.startswith(name) else None

        monkeypatch.setattr(sys, "meta_path", [*sys.meta_path, SimpleNamespace(find_spec=find_spec)])
    else:
        monkeypatch.syspath_prepend(tmp_path)
    if how.startswith("from_"):
        install(tmp_path, name, f"{name}/__init__.py", from_folder=how == "from_folder")
        install(tmp_path, f"{name}_lib", f"{name}_lib.py", from_folder=how == "from_folder")
    dgps = {"own": {"kind": "function", "function": f"{name}.make.units", "covariates": 2}}

    def state():
        plan = Schedule(plan_with(40, 3, ["lin"], {"dgp": "own"}, dgps=dgps, pilot=False))
        job = plan.task("simulate", **CELL)
        return job.code, job.spec, plan.task("population", dgp="own", n=40).code

    def reruns_after(file, line):
        before = state()
        with (tmp_path / file.format(name)).open("a") as source:
            source.write(line)
        return state() != before

    assert reruns_after("{}/scale.py", "FACTOR = 2\n")
    assert not reruns_after("{}/make.py", "# a comment\n")
    assert not reruns_after("{}/unrelated.py", "OTHER = 2\n")
    if how == "from_index":
        before = state()
        install(tmp_path, f"{name}_lib", f"{name}_lib.py", version="1.1")
        assert state() != before
    else:
        assert reruns_after("{}_lib.py", "VALUE = 2\n")


def test_a_users_learner_and_matrix_count_and_so_does_the_api_that_they_call(tmp_path, monkeypatch, pretend_edit):
    monkeypatch.syspath_prepend(tmp_path)
    learner, matrix = tmp_path / "own_learner.py", tmp_path / "own_matrix.py"
    learner.write_text("from sklearn.linear_model import Ridge\nimport rerand\n")
    matrix.write_text("def of(sigma):\n    return sigma\n")
    own = {
        "members": ["own"],
        "estimators": {"own": {"method": "doubly_robust", "learner": "own_learner.Ridge"}},
        "designs": {"mahalanobis": {"criterion": "quadratic", "matrix": "own_matrix.of"}},
    }
    for file, rerun in ((learner, {"simulate"}), (matrix, {"simulate", "measure"})):
        before = digests(**own)
        file.write_text(file.read_text() + "EDITED = 1\n")
        assert changed(before, digests(**own)) == rerun
    before = digests(**own)
    pretend_edit(
        lambda path, text: text + b"\nEDITED = 1\n" if path == PACKAGE / "experiment/design/design.py" else text
    )
    assert changed(before, digests(**own)) == {"simulate"}


def test_a_file_that_a_dgp_is_given_is_an_input(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "own_reader.py").write_text("def units(n, rng, table): ...\n")
    table = tmp_path / "units.csv"
    dgp = {"kind": "function", "function": "own_reader.units", "covariates": 2, "parameters": {"table": str(table)}}
    specs = []
    for text in ("1,2", "1,3"):
        table.write_text(text)
        specs.append(
            Schedule(plan_with(40, 3, ["lin"], {"dgp": "own"}, dgps={"own": dgp}, pilot=False))
            .task("simulate", **CELL)
            .spec
        )
    assert specs[0] != specs[1]


RUN_AND_LIST = """
import json, pathlib, sys
from rerand.pipeline import steps
for arguments, spec in json.loads(sys.stdin.read()):
    pathlib.Path("spec").write_text(spec)
    sys.stdin = open("spec")
    assert steps.main([*arguments.split(), "--log", "log"]) == 0
pathlib.Path("loaded").write_text(json.dumps([name for name in sys.modules if name.partition(".")[0] == "rerand"]))
"""


@pytest.mark.slow
def test_no_step_loads_a_module_of_ours_that_its_digest_misses(tmp_path):
    """Each stage's steps, in a fresh process, on a study with each kind of thing that is imported only on use."""
    rows = [f"{i},{i * i % 17},{'ab'[i % 2]},{i % 7}" for i in range(50)]
    (tmp_path / "pilot.csv").write_text("\n".join(["a,b,site,y", *rows]))
    table = {"kind": "table", "path": str(tmp_path / "pilot.csv"), "covariates": ["a", "b", "site"], "outcome": "y"}
    study = {
        "run": ["linear"], "sample_sizes": 40, "draws": 3, "dgps": {"own": table | {"effect": 1}},
        "designs": {"mahalanobis": {"sampler": "pair_switching", "threshold": "monte_carlo"}},
        "estimators": {"hacked": {"method": "smallest_p"}},
        "tables": {"errors": {"setting": "linear", "metric": "rmse"}},
        "estimator_sets": {"main": ["difference", "lin", "hacked", "dr_linear", "dr_forest", "dr_neural"]},
        "settings": {"linear": {"dgp": "own", "scenarios": ["1", "stepwise"], "estimator_sets": "main"}},
    }  # fmt: skip
    own = Schedule(Plan(ROOT, [], study | {"control_variates": True}))
    split = Schedule(Plan(ROOT, [], study | {"draws_per_job": 3}))
    bare = Schedule(plan_with(40, 3, ["difference"], draws_per_job=3))
    complete, job = own.plan.jobs.values()
    checked = set()

    def check(needs, *steps):
        command = [sys.executable, "-c", RUN_AND_LIST]
        done = subprocess.run(command, input=json.dumps(steps), cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        assert set(json.loads((tmp_path / "loaded").read_text())) - own.code.contents(needs).keys() == set(), steps
        checked.update(arguments.split()[0] for arguments, _ in steps)

    check(code.of_population(job.population.dgp), ("population --population p", job.population.canonical()))
    check(
        code.of_simulation(bare.plan.jobs["linear", 40, "mahalanobis"]),
        ("piece --piece part", bare.task("simulate", **CELL).spec),
    )
    check(
        code.of_simulation(job),
        ("simulate --population p --draws first", complete.canonical()),
        ("copy --original first --copy c", "draws"),
        ("piece --piece part", split.task("simulate", **CELL).spec),
        ("join_pieces --population p --pieces part --draws m", split.task("join_pieces", **CELL).spec),
        ("controls --population p --controls k", own.task("controls", **CELL).spec),
    )
    forecast = own.task("forecast_condition", **CELL).spec
    check(code.of_forecast([complete, job]), ("forecast_condition --table forecast", forecast))
    tables = "--forecast forecast --metrics m1 --diagnostics d1 --jobs j1"
    check(
        code.of_step("measure"),
        (f"measure --populations p --draws c m --controls {tables}", split.task("measure", **CELL).spec),
        ("tabulate --parts m1 d1 j1 --tables metrics diagnostics jobs", ""),
    )
    figure = "figure --metrics metrics --draws --pdf f.pdf --png linear-power.png --description f.json"
    check(code.of_step("figure"), (figure, own.plan.figures["linear-power"].model_dump_json()))
    (tmp_path / "rules").write_bytes(own.claims.read_bytes())
    (tmp_path / "reasons").write_bytes(own.reasons.read_bytes())
    inputs = (
        "--tables metrics diagnostics jobs claims --reasons reasons --images linear-power.png --descriptions f.json"
    )
    check(
        code.of_step("html_report"),
        ("record --record record", own.task("record").spec),
        ("claims --claims rules --metrics metrics --verdicts claims", '["linear-power"]'),
        ("judge_readings --claims rules --metrics metrics --reference metrics --verdicts readings", "{}"),
        ("table --metrics metrics --files t.tex t.md t.csv", own.task("errors").spec),
        (f"html_report --record record {inputs} --report report --answer answer", ""),
    )
    assert checked == MODULES.keys() - {"publish"}


SHARED_FILE = """
import numpy as np
import own_shared_helper
from math import sqrt

FACTOR = 1
LEVEL = 0

def _gap(y, z):
    return y[z == 1].mean() - y[z == 0].mean()

def basis(x):
    return 1  # of a formula

def estimator(y, z, x, rng):
    return FACTOR * _gap(y, z) + len("y ~ z + basis(x)")

def design(x, n_treated, rng):
    return rng.permutation(len(x)) < n_treated

def metric(draws):
    return sqrt(np.mean(draws["estimate"] > LEVEL)) + own_shared_helper.ZERO

if __name__ == "__main__":
    print(estimator, metric, 1)
"""


@pytest.mark.parametrize(
    ("old", "new", "rerun"),
    [
        ("> LEVEL", "< LEVEL", {"measure"}),
        ("LEVEL = 0", "LEVEL = 1", {"measure"}),
        ("from math import sqrt", "from numpy import sqrt", {"measure"}),
        ("ZERO = 0", "ZERO = 0.0", {"measure"}),
        ("> LEVEL", "> LEVEL + draws.eval('estimate') + len(vars(draws))", {"measure"}),
        ("from math import sqrt", "from math import log, sqrt", set()),
        ("sqrt(np.mean(", "(sum(", {"measure"}),
        ("return 1  # of a formula", "return 2", {"simulate"}),
        ("FACTOR = 1", "FACTOR = 2", {"simulate"}),
        ("y[z == 0].mean()", "0", {"simulate"}),
        ("< n_treated", ">= n_treated", {"simulate"}),
        ("metric, 1)", "metric, 2)", set()),
        ("def design", "def unused():\n    pass\n\ndef design", set()),
        ("LEVEL = 0", "LEVEL = 0\nFACTOR += 1", {"simulate", "measure"}),
        ("LEVEL = 0", "LEVEL = 0\nnp.seterr(all='raise')", {"simulate", "measure"}),
        ("LEVEL = 0", "LEVEL = 0\nimport this_for_its_effect", {"simulate", "measure"}),
    ],
)
def test_in_a_shared_file_an_edit_reruns_only_what_can_use_it(old, new, rerun, tmp_path, monkeypatch):
    assert rerun_by_an_edit(SHARED_FILE, old, new, tmp_path, monkeypatch) == rerun


@pytest.mark.parametrize(
    "indirectly",
    ["return globals()['metric']", "import own_shared\n    return own_shared", "return getattr(sys.modules[0], 'a')"],
)
def test_a_file_whose_names_can_be_reached_indirectly_counts_whole(indirectly, tmp_path, monkeypatch):
    text = SHARED_FILE.replace("def _gap(y, z):", f"def _gap(y, z):\n    {indirectly}")
    assert rerun_by_an_edit(text, "> LEVEL", "< LEVEL", tmp_path, monkeypatch) == {"simulate", "measure"}


def rerun_by_an_edit(text, old, new, folder, monkeypatch):
    monkeypatch.syspath_prepend(folder)
    for module in ("own_shared", "own_shared_helper"):
        sys.modules.pop(module, None)
    study = {
        "run": "linear", "sample_sizes": 40, "estimator_sets": {"own": ["own"]},
        "estimators": {"own": {"function": "own_shared.estimator"}},
        "designs": {"own": {"function": "own_shared.design"}}, "metrics": {"own": {"function": "own_shared.metric"}},
        "settings": {"linear": {"estimator_sets": "own", "designs": ["complete", "own"]}},
    }  # fmt: skip
    states = []
    for edit in ((old, old), (old, new)):
        (folder / "own_shared.py").write_text(text.replace(*edit))
        (folder / "own_shared_helper.py").write_text("ZERO = 0".replace(*edit))
        plan = Schedule(Plan(ROOT, [], study, pilot=False))
        states.append({step: plan.task(step, **CELL | {"design": "own"}).code for step in STEPS[:3]})
    return changed(*states)


def test_what_is_remembered_of_a_source_outlives_the_process_and_follows_its_content(tmp_path, monkeypatch):
    def length(source):
        calls.append(source)
        return len(source)

    calls, at_exit = [], []
    monkeypatch.setattr(sources.importlib.util, "cache_from_source", lambda _: tmp_path / "sources.pyc")
    monkeypatch.setattr(sources.atexit, "register", at_exit.append)
    assert sources.remembered(length)(b"a = 1") == 5
    at_exit.pop()()
    again = sources.remembered(length)
    assert (again(b"a = 1"), again(b"a = 10"), calls) == (5, 6, [b"a = 1", b"a = 10"])
    (file,) = tmp_path.iterdir()
    file.write_text("{")
    assert sources.remembered(length)(b"a = 1") == 5
