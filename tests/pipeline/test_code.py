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
from rerand.pipeline import code
from rerand.pipeline.plan import Plan

PACKAGE = Path(rerand.__file__).parent
CELL = SimpleNamespace(setting="linear", n="40", design="mahalanobis", dgp="linear", population=0, first=0, last=2)
LATER_STEPS = ("join_pieces", "tabulate", "record", "figure", "claims", "html_report")


def digests(members=("difference", "dr_forest"), **overrides):
    plan = plan_with(40, 3, list(members), **overrides)
    own = {"population": plan.population_code, "simulate": plan.job_code, "measure": plan.measure_code}
    return {step: of(CELL) for step, of in own.items()} | {step: plan.step_code(step) for step in LATER_STEPS}


def changed(before, after):
    return {step for step in before if before[step] != after[step]}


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
        ("pipeline/steps.py", {"population", "simulate", "measure", *LATER_STEPS}, set()),
        ("study/simulate/storage.py", {"population", "simulate", "measure"}, {"figure"}),
        ("learners/forest_splits.py", {"simulate"}, {"population", "measure"}),
        ("study/measure/monte_carlo.py", {"measure"}, {"simulate"}),
        ("plots/style.py", {"figure"}, {"population", "simulate", "measure"}),
        ("plots/report/page.html.jinja", {"html_report"}, {"simulate", "figure"}),
        ("learners/network.py", set(), {"simulate"}),
        ("estimators/stepwise.py", set(), {"simulate"}),
        ("estimators/two_arms/difference.py", {"simulate"}, {"population", "measure"}),
        ("estimators/two_arms/lin.py", set(), {"simulate"}),
        ("estimators/two_arms/subset_search.py", set(), {"simulate"}),
        ("estimators/lin.py", set(), {"simulate"}),
        ("study/measure/metrics/errors.py", {"measure"}, {"population", "simulate"}),
        ("tables/formats.py", set(), {"population", "simulate"}),
    ],
)
def test_an_edit_reruns_the_steps_that_load_the_file(file, rerun, kept, pretend_edit):
    before = digests()
    pretend_edit(lambda path, text: text + b"\nEDITED = 1\n" if path == PACKAGE / file else text)
    found = changed(before, digests())
    assert found >= rerun
    assert not found & kept


def test_comments_docstrings_and_blank_lines_rerun_nothing(pretend_edit):
    def reworded(path, text):
        if path.suffix == ".py":
            text = text.replace(b'"""A ', b'"""One ').replace(b"\n\n\ndef ", b"\n\n\n\n# why\ndef ")
        return b"# a comment\n\n" + text if path.suffix in (".py", ".yaml") else text

    before = digests()
    pretend_edit(reworded)
    assert digests() == before


def test_editing_a_claim_judges_it_again(pretend_edit):
    before = digests()
    pretend_edit(lambda path, text: text.replace(b"target: 0.99", b"target: 0.9") if path.suffix == ".yaml" else text)
    assert changed(before, digests()) == {"claims"}


@pytest.mark.parametrize(
    ("library", "rerun", "kept"),
    [
        ("numpy", {"population", "simulate", "measure", "figure"}, {"record"}),
        ("scikit-learn", {"simulate"}, {"population"}),
        ("matplotlib", {"figure"}, {"simulate"}),
        ("pydantic", set(), {"population", "simulate"}),
    ],
)
def test_upgrading_a_library_reruns_the_steps_that_use_it(library, rerun, kept, monkeypatch):
    before, version = digests(), metadata.version
    monkeypatch.setattr(metadata, "version", lambda name: "99" if name == library else version(name))
    found = changed(before, digests())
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
        plan = plan_with(40, 3, ["lin"], {"dgp": "own"}, dgps=dgps)
        return plan.job_code(CELL), plan.job_spec(CELL), plan.population_code(SimpleNamespace(dgp="own", n=40))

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
        specs.append(plan_with(40, 3, ["lin"], {"dgp": "own"}, dgps={"own": dgp}).job_spec(CELL))
    assert specs[0] != specs[1]


RUN_AND_LIST = """
import json, sys
from rerand.pipeline import steps
assert steps.main(sys.argv[1:]) == 0
print(json.dumps([name for name in sys.modules if name.partition(".")[0] == "rerand"]))
"""


def test_no_step_loads_a_module_of_ours_that_its_digest_misses(tmp_path):
    """Every step, in a fresh process, on a study with each kind of thing that is imported only on use."""
    rows = [f"{i},{i * i % 17},{'ab'[i % 2]},{i % 7}" for i in range(50)]
    (tmp_path / "pilot.csv").write_text("\n".join(["a,b,site,y", *rows]))
    table = {"kind": "table", "path": str(tmp_path / "pilot.csv"), "covariates": ["a", "b", "site"], "outcome": "y"}
    study = {
        "run": ["linear"], "sample_sizes": 40, "draws": 3, "dgps": {"own": table | {"effect": 1}},
        "designs": {"mahalanobis": {"sampler": "pair_switching", "threshold": "monte_carlo"}},
        "estimators": {"hacked": {"method": "smallest_p"}},
        "estimator_sets": {"main": ["difference", "lin", "hacked", "dr_linear", "dr_forest", "dr_neural"]},
        "settings": {"linear": {"dgp": "own", "scenarios": ["1", "stepwise"], "estimator_sets": "main"}},
    }  # fmt: skip
    plan, split = Plan(ROOT, [], study), Plan(ROOT, [], study | {"draws_per_job": 3})
    bare = plan_with(40, 3, ["difference"], draws_per_job=3)
    complete, job = plan.jobs.values()
    checked = set()

    def check(step, files, spec="", needs=None):
        command = [sys.executable, "-c", RUN_AND_LIST, step, *files.split(), "--log", "log"]
        done = subprocess.run(command, input=spec, cwd=tmp_path, capture_output=True, text=True, timeout=600)
        assert done.returncode == 0, done.stderr
        covered = plan.code.contents(needs or code.of_step(step))
        assert set(json.loads(done.stdout)) - covered.keys() == set(), step
        checked.add(step)

    check("population", "--population p", job.population.canonical(), code.of_population(job.population.dgp))
    check("simulate", "--population p --draws c", complete.canonical(), code.of_simulation("simulate", complete))
    for pieces in (bare, split):
        needs = code.of_simulation("piece", pieces.jobs["linear", 40, "mahalanobis"])
        check("piece", "--piece part", pieces.job_spec(CELL), needs)
    check("join_pieces", "--population p --pieces part --draws m", split.join_spec(CELL))
    sharp = Plan(ROOT, [], study | {"control_variates": True})
    needs = code.of_simulation("controls", sharp.control_specs["linear", 40, "mahalanobis"].job)
    check("controls", "--population p --controls k", sharp.controls_spec(CELL), needs)
    check("measure", "--populations p --draws c m --metrics m1 --diagnostics d1 --jobs j1", plan.measure_spec(CELL))
    tables = "--metrics metrics --diagnostics diagnostics --jobs jobs"
    check("tabulate", f"--metrics-parts m1 --diagnostics-parts d1 --jobs-parts j1 {tables}")
    check("record", "--record record", json.dumps(json.loads(plan.record_spec(None)) | {"figures": []}))
    check("figure", "--metrics metrics --draws --pdf f.pdf --png f.png", plan.figures["linear-power"].model_dump_json())
    (tmp_path / "rules").write_bytes(plan.claims.read_bytes())
    check("claims", "--claims rules --metrics metrics --verdicts claims", '["linear-power"]')
    check("judge_readings", "--claims rules --metrics metrics --reference metrics --verdicts readings", "{}")
    (tmp_path / "reasons").write_bytes(plan.reasons.read_bytes())
    inputs = "--record record --tables metrics diagnostics jobs claims --reasons reasons --images"
    check("html_report", f"{inputs} --report report --answer answer")
    assert checked == {file.stem for file in PACKAGE.glob("pipeline/rules/[!_]*.py")} - {"publish"}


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
    cell = SimpleNamespace(setting="linear", n="40", design="own", dgp="linear")
    states = []
    for edit in ((old, old), (old, new)):
        (folder / "own_shared.py").write_text(text.replace(*edit))
        (folder / "own_shared_helper.py").write_text("ZERO = 0".replace(*edit))
        plan = Plan(ROOT, [], study, pilot=False)
        steps = {"population": plan.population_code, "simulate": plan.job_code, "measure": plan.measure_code}
        states.append({step: of(cell) for step, of in steps.items()})
    return changed(*states)
