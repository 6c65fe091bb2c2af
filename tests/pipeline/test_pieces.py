"""`draws_per_job`: the same draws from pieces, and no piece made twice."""

import json
from pathlib import Path

import pandas as pd
import pytest
from helpers import ROOT
from hypothesis import given
from hypothesis import strategies as st
from study_helpers import plan_with, simulate

import rerand
from rerand import RerandError
from rerand.pipeline.schedule import Schedule, cut
from rerand.pipeline.steps.simulate import join_pieces, piece, population
from rerand.study import storage
from rerand.study.jobs import Piece

CELL = {"setting": "linear", "n": "40", "design": "mahalanobis"}
DRAWS = Path("draws.parquet")


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)


def piece_specs(plan):
    schedule = Schedule(plan)
    path = "results/paper/pieces/linear/n40/mahalanobis/population{population}/{first}-{last}.parquet"
    fields = schedule.pieces_of_job(CELL)
    return {path.format(**own): schedule.task("simulate", **CELL, **own).spec for own in fields}


def run_in_pieces(plan):
    """Make the pieces that are missing, and join all. Returns the names of the new ones."""
    specs, units = piece_specs(plan), Path("population.parquet")
    new = [path for path in specs if not Path(path).exists()]
    for path in new:
        piece(specs[path], piece=Path(path))
    population(plan.jobs["linear", 40, "mahalanobis"].population.canonical(), population=units)
    join_pieces(
        Schedule(plan).task("join_pieces", **CELL).spec, population=units, pieces=[*map(Path, specs)], draws=DRAWS
    )
    return [path.split("mahalanobis/")[1].removesuffix(".parquet") for path in new]


@given(st.lists(st.integers(1, 60), min_size=1, max_size=4), st.integers(1, 25))
def test_pieces_cover_each_draw_once_and_growing_makes_only_new_draws(sizes, most):
    stored = []
    for draws in sorted(sizes):
        parts = list(cut(draws, most, stored))
        assert [draw for part in parts for draw in part] == list(range(draws))
        assert max(map(len, parts)) <= most
        assert parts[: len(stored)] == stored
        stored = parts
        assert list(cut(draws, most, stored)) == parts


def test_stored_pieces_that_no_longer_fit_are_passed_over_and_those_after_a_gap_are_kept():
    assert list(cut(7, 5, [range(5, 10)])) == [range(5), range(5, 7)]
    assert list(cut(6, 3, [range(6)])) == [range(3), range(3, 6)]
    assert list(cut(12, 5, [range(5, 7)])) == [range(5), range(5, 7), range(7, 10), range(10, 12)]


def test_joined_pieces_are_the_draws_of_one_job_as_draws_and_populations_grow():
    def plan(draws, populations, **more):
        members, mirror = ["difference", "lin", "dr_forest", "dr_neural"], {"mahalanobis": {"sampler": "mirror"}}
        return plan_with(
            40, draws, members, {"scenarios": ["stepwise"]}, designs=mirror, populations=populations, **more
        )

    small = plan(4, 1, draws_per_job=3)
    assert run_in_pieces(small) == ["population0/0-2", "population0/3-3"]
    large = plan(7, 2, draws_per_job=3, max_failure_share=0.2)
    assert piece_specs(small).items() < piece_specs(large).items()
    assert run_in_pieces(large) == [
        f"population{name}" for name in ("0/4-5", "0/6-6", "1/0-2", "1/3-5", "1/6-6")
    ]  # fmt: skip
    whole = plan(7, 2, max_failure_share=0.2).jobs["linear", 40, "mahalanobis"]
    joined = storage.read(DRAWS, "draws", whole.digest())
    assert joined.table.equals(simulate(whole)[0])
    assert joined.metadata["pieces"] == 7
    stored = joined.table.to_pandas().query("population == 1 and draw == 5")
    assert rerand.replay(DRAWS, 5, population=1).rows["estimate"].tolist() == stored["estimate"].tolist()


def test_the_failure_limit_belongs_to_the_whole_job():
    Path("own_failing.py").write_text(
        "from sklearn.linear_model import Ridge\n"
        "class Sometimes(Ridge):\n"
        "    def predict(self, x):\n"
        "        assert self.random_state % 16, 'unlucky'\n"
        "        return super().predict(x)\n"
    )
    own = {"own": {"method": "doubly_robust", "learner": "own_failing.Sometimes"}}
    run_in_pieces(plan_with(40, 20, ["own"], estimators=own, draws_per_job=1, max_failure_share=0.6))
    assert 2 < pd.read_parquet(DRAWS)["failure"].notna().sum() <= 12
    with pytest.raises(RerandError, match=r"'own' failed in more than 10\.0% of the 20 draws.*unlucky"):
        run_in_pieces(plan_with(40, 20, ["own"], estimators=own, draws_per_job=1, max_failure_share=0.1))


def test_pieces_of_different_populations_are_never_joined():
    Path("own_careless.py").write_text(
        "import numpy as np\n"
        "def units(n, rng):\n"
        "    x = np.random.default_rng().normal(size=(n, 2))\n"
        "    return x, x[:, 0], x[:, 1]\n"
    )
    dgps = {"own": {"kind": "function", "function": "own_careless.units", "covariates": 2}}
    with pytest.raises(RerandError, match="must take all its random numbers from its `rng`"):
        run_in_pieces(plan_with(40, 2, ["difference"], {"dgp": "own"}, dgps=dgps, draws_per_job=1, pilot=False))
    assert not DRAWS.exists()


def test_a_piece_of_another_config_is_refused():
    run_in_pieces(plan_with(40, 2, ["difference"], draws_per_job=1))
    with pytest.raises(RerandError, match=r"0-0\.parquet was made for another job"):
        run_in_pieces(plan_with(40, 2, ["difference"], draws_per_job=1, alpha=0.1))


def test_a_stored_piece_of_format_1_opens_and_holds_the_draws_that_it_names():
    stored = storage.read(ROOT / "tests/stored/format-1/piece.parquet", "piece")
    piece(json.dumps(stored.metadata["spec"]), piece=DRAWS)
    assert Piece.model_validate(stored.metadata["spec"]).draws == range(2, 4)
    pd.testing.assert_frame_equal(stored.table.to_pandas(), pd.read_parquet(DRAWS))
