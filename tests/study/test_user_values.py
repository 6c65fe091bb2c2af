"""Any value that YAML can hold reaches a user's function as it was written, by every route."""

import json
import sys
from dataclasses import dataclass
from functools import partial

import pytest
import yaml
from helpers import ROOT
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st
from snakemake import cli
from snakemake.settings.types import ConfigSettings
from study_helpers import plan_with, study_of

from rerand import RerandError
from rerand.cli.study import _with_nested_keys
from rerand.pipeline.invocation import Invocation
from rerand.pipeline.schedule import Schedule
from rerand.study.fields import from_json
from rerand.study.jobs import Job, Piece
from rerand.study.metrics import Comparisons, UserMetric
from rerand.study.planning import Plan
from rerand.study.simulation import Simulation

MODULE = """
seen = {}

def dgps(n, rng, **given):
    seen["dgps"] = given
    x = rng.normal(size=(n, 1))
    return x, x[:, 0] ** 2, x[:, 0]

def designs(x, n_treated, rng, **given):
    seen["designs"] = given
    return rng.permutation(len(x)) < n_treated

def estimators(y, z, x, rng, **given):
    seen["estimators"] = given
    return 0

def metrics(draws, **given):
    seen["metrics"] = given
    return 0
"""
KINDS = ("dgps", "designs", "estimators", "metrics")
# The paper's parts that a study needs, without its figures, which take most of the time of planning.
BASE = {
    key: value
    for key, value in yaml.safe_load((ROOT / "config/config.yaml").read_text()).items()
    if not isinstance(value, dict) and key != "answer"
} | {"stepwise": {}, "scenarios": {"1": {}}, "figures": {"a": {"setting": "own", "metric": "bias"}}, "settings": {}}
TEXT = st.sampled_from(["007", "1e-3", "1.50", "no", "true", "null", "~", "2024-01-02", "a: b # c", "é", "0x1F", ""])
KEYS = TEXT | st.integers(-3, 30) | st.sampled_from([0.5, 1e-07, True, None])
SCALARS = TEXT | st.none() | st.booleans() | st.integers() | st.floats()


def containers(inner):
    return st.lists(inner, max_size=3) | st.lists(st.tuples(KEYS, inner), max_size=3, unique_by=key_text).map(dict)


def key_text(pair):
    """We refuse a mapping that has both 1 and '1'."""
    return pair[0] if isinstance(pair[0], str) else json.dumps(pair[0])


VALUES = st.recursive(SCALARS, containers, max_leaves=6)


class Quoting(yaml.SafeDumper):
    """Text is in quotes, so that any YAML reader gives it back."""

    def ignore_aliases(self, data):
        return True


Quoting.add_representer(str, lambda dumper, text: dumper.represent_scalar("tag:yaml.org,2002:str", text, style='"'))


def written(value):
    return yaml.dump([value], Dumper=Quoting, default_flow_style=True, sort_keys=False, width=10**6).strip()[1:-1]


def study_with(parameters, vary=None):
    study = {kind: {"own": {"function": f"own_values.{kind}", "parameters": parameters}} for kind in KINDS}
    study["dgps"]["own"] |= {"kind": "function", "covariates": 1}
    setting = {"dgp": "own", "designs": "own", "baseline": "own", "vary": vary}
    return study | {"study": "own", "sample_sizes": 8, "estimator_sets": {"main": "own"}, "settings": {"own": setting}}


def command_line(*entries):
    return ConfigSettings(cli.parse_config(entries), [], entries)


def by_file(value, folder):
    (folder / "own.yaml").write_text(written(study_with({"z_first": 0, "given": value})))
    return [folder / "own.yaml"], {}


def by_config_on_a_cluster(value, folder):
    entries = [f"{key}={written(own)}" for key, own in study_with({"z_first": 0, "given": value}).items()]
    asked = Invocation.of_command(command_line(*entries))
    return [], Invocation.of_command(command_line(asked.packed())).overrides


def by_dotted_config(value, folder):
    files, _ = by_file("another", folder)
    entries = [f"{kind}.own.parameters.given={written(value)}" for kind in KINDS]
    return files, Invocation.of_command(command_line(*_with_nested_keys(["--config", *entries])[1:])).overrides


def by_vary(value, folder):
    vary = {f"{kind}.own.parameters.given": [value] for kind in KINDS}
    (folder / "own.yaml").write_text(written(study_with({"z_first": 0}, vary)))
    return [folder / "own.yaml"], {}


def by_module(value, folder):
    return [], Invocation.of_module(study_with({"z_first": 0, "given": value}), command_line()).overrides


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("values")
    (folder / "own_values.py").write_text(MODULE)
    (folder / "config").mkdir()
    (folder / "config/config.yaml").write_text(json.dumps(BASE))
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        yield folder


def received(plan):
    """By each kind of function, through the specs that a piece's job and the measuring job are given."""
    (job,) = plan.jobs.values()
    job = Piece.model_validate(from_json(Piece.of(job, 0, range(1)).canonical())).job
    assert Job.model_validate(from_json(job.canonical())).digest() == job.digest()
    sys.modules["own_values"].seen.clear()
    Simulation(job, job.population.generate(0), 0).rows(range(1))
    spec = from_json(Schedule(plan).task("measure", setting=plan.conditions[0].name).spec)
    UserMetric(Comparisons.model_validate(spec["comparisons"]).metrics["own"]).value(None, 0)
    return sys.modules["own_values"].seen


@pytest.mark.parametrize("route", [by_file, by_config_on_a_cluster, by_dotted_config, by_vary, by_module])
@settings(max_examples=20, suppress_health_check=[HealthCheck.too_slow])
@given(value=VALUES)
@example(value={"low": 0, "mid": 1, "high": 10})
@example(value={1: "007", 0: {True: None, 0.5: [{2: 1e-07}]}})
@example(value=[b"bytes", {"b", "a"}])
def test_a_value_arrives_with_its_order_and_its_types(route, folder, value):
    if route is by_vary and value == "":  # a blank means that a key is not varied
        return
    seen = received(Plan(folder, *route(value, folder), pilot=False))
    expected = {"z_first": 0, "given": value}
    assert {kind: sorted_sets(own) for kind, own in seen.items()} == dict.fromkeys(KINDS, sorted_sets(expected))


def sorted_sets(value):
    return repr(value).replace("{'b', 'a'}", "{'a', 'b'}")


def test_a_hosts_config_entries_keep_their_types_in_a_module():
    entry = "rerand={study: m, dgps: {d: {parameters: {trees: 3, site: '007', flag: false, by: {0: 1.5}}}}}"
    host = command_line(entry)
    overrides = Invocation.of_module(host.config["rerand"], host).overrides
    assert overrides["dgps"]["d"]["parameters"] == {"trees": 3, "site": "007", "flag": False, "by": {0: 1.5}}
    in_both = {"study": "m", "parameters": {"by": {1: 2, 0: 3, "0": "1.5"}}}  # as Snakemake merges a file and the entry
    assert Invocation.of_module(in_both, host).overrides["parameters"]["by"] == {1: 2, 0: 1.5}


def test_reordering_a_mapping_reruns_its_job_and_a_whole_one_in_an_overlay_keeps_its_order(folder):
    def job(value, overlay=None):
        overrides = {"dgps": {"own": {"parameters": {"given": overlay}}}} if overlay else {}
        return next(iter(Plan(folder, by_file(value, folder)[0], overrides, pilot=False).jobs.values())).population

    assert job({"a": 1, "b": 2}).digest() != job({"b": 2, "a": 1}).digest()
    assert job({"a": 1, "b": 2}, {"b": 2, "a": 1}).digest() == job({"b": 2, "a": 1}).digest()
    assert job({0: 1, 1: 3}, {1: "3"}).dgp.parameters["given"] == {0: 1, 1: "3"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("dgps: {own: {parameters: {given: [a, {b: no}]}}}", "bare no"),
        ("estimators: {own: {parameters: {given: Off}}}", "bare Off"),
        ("settings: {own: {vary: {given: [yes, no]}}}", "bare yes"),
        ("dgps: {own: {parameters: {given: {1: a, 01: b}}}}", "same value"),
    ],
)
def test_a_value_that_could_be_read_in_two_ways_is_refused(folder, tmp_path, text, message):
    (tmp_path / "more.yaml").write_text(text)
    with pytest.raises(RerandError, match=message):
        Plan(folder, [*by_file(0, folder)[0], tmp_path / "more.yaml"], pilot=False)


def test_effects_by_tier_and_by_site_are_those_that_were_written():
    def tiers(n, rng, effects):
        x = rng.normal(size=(n, 1))
        sizes = [n * 7 // 10, n // 5, n // 10] if "low" in effects else [n // 2] * 2
        values = effects.values() if "low" in effects else [effects.get(site, 0) for site in (0, 1)]
        return x, x[:, 0], x[:, 0] + [value for value, size in zip(values, sizes, strict=True) for _ in range(size)]

    vary = {"effects": [{"low": 0, "mid": 1, "high": 10}, {0: 1, 1: 3}]}
    dgps = {"own": {"kind": "function", "function": tiers, "covariates": 1}}
    draws = study_of({"dgp": "own", "designs": "complete", "vary": vary}, ["difference"], dgps=dgps).draws
    assert draws["effect"].unique() == pytest.approx([1.2, 2])


@dataclass
class Shift:
    by: float

    def __call__(self, value):
        return value + self.by


class Scale(Shift):
    def __call__(self, value):
        return value * self.by


def test_objects_from_python_arrive_whole_are_told_apart_and_get_readable_names():
    def units(n, rng, move):
        x = rng.normal(size=(n, 1))
        return x, x[:, 0] ** 2, x[:, 0] ** 2 + move(2)

    dgps = {"own": {"kind": "function", "function": units, "covariates": 1}}
    moves = [Shift(5), Scale(5), lambda value: 1, lambda value: 3, partial(pow, exp=3)]
    draws = study_of({"dgp": "own", "vary": {"move": moves}}, ["difference"], dgps=dgps).draws
    assert draws.groupby("move")["effect"].mean().to_dict() == pytest.approx(
        {"Shift(by=5)": 7, "Scale(by=5)": 10, "lambda 1": 1, "lambda 2": 3, "pow(exp=3)": 8}
    )


@pytest.mark.parametrize(
    ("given", "vary", "expected"),
    [
        ({}, {"given": {0: [1], 1: 5}}, {0: 1, 1: 5}),
        ({"given": [1, 2]}, {"given.1": [7]}, [1, 7]),
        ({}, {"dgp": "a"}, None),
    ],
)
def test_vary_reaches_into_a_users_value(folder, given, vary, expected):
    (condition,) = Plan(folder, [], study_with(given, vary), pilot=False).conditions
    assert condition.dgp.parameters == ({"given": expected} if expected else vary)


def plan_of(tmp_path, text):
    (tmp_path / "mine.yaml").write_text(text)
    return Plan(ROOT, [tmp_path / "mine.yaml"], pilot=False)


def test_a_setting_with_a_name_of_the_papers_runs_as_written(tmp_path):
    text = """
variance: corrected
dgps: {bent: {kind: gaussian, covariates: 4, response: piecewise}}
settings: {simple: {dgp: linear, designs: complete}, NAME: {dgp: bent, designs: complete}}
"""
    named, other = (plan_of(tmp_path, text.replace("NAME", name)) for name in ("nonlinear", "other"))
    assert list(named.jobs.values()) == list(other.jobs.values())
    assert [own.label for own in named.conditions] == ["simple", "nonlinear"]
    assert [name.replace("nonlinear", "other") for name in named.figures] == list(other.figures)
    assert not named.notes
    on_its_own_dgp = plan_of(tmp_path, "settings: {linear: {dgp: linear}, own: {dgp: nonlinear}}")
    assert [(own.setting, list(own.scenarios)) for own in on_its_own_dgp.conditions] == [
        ("linear", ["1"]),
        ("own", ["1"]),
    ]


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("dgps: {linear: {kind: gaussian, covariates: 4}}", "its correlation, effect, noise and response too"),
        ("settings: {nonlinear: {dgp: linear, designs: complete}}", "its estimator_sets and scenarios too"),
        ("variance: paper\nsettings: {own: {dgp: linear}, linear: {scenarios: 1}}", "settings.linear does not run"),
        ("settings: {own: {dgp: linear}}", "add `variance: corrected`"),
        ("settings: {own: {dgp: linear}}\nrun: own", "add `variance: corrected`"),
        ("settings: {own: {dgp: linear}}\nvariance: paper", None),
        ("settings: {own: {dgp: linear, changes: {variance: corrected}}}", None),
        ("settings: {own: {dgp: linear}}\nrun: [own, linear]", None),
        ("dgps: {linear: {noise: 2}}", None),
    ],
)
def test_what_an_author_may_not_have_meant_gets_one_note(tmp_path, text, note):
    notes = plan_of(tmp_path, "sample_sizes: 200\n" + text).notes
    assert [note in own for own in notes] == ([True] if note else [])


@pytest.mark.parametrize(("file", "content"), [("test.py", ""), ("own_clashing.py", "import random")])
def test_a_module_that_has_an_installed_ones_name_is_named_before_any_job(tmp_path, monkeypatch, file, content):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "random.py").write_text("")
    (tmp_path / file).write_text(f"{content}\ndef f(y, z, x, rng):\n    return 0\n")
    own = {"own": {"function": file.replace(".py", ".f")}}
    with pytest.raises(RerandError, match=f"{'random.py' if content else file} has the name of an installed module"):
        Schedule(plan_with(40, 2, ["own"], estimators=own, pilot=False))
