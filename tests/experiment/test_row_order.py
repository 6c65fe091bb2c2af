"""Rows are matched by position, so labels that show another order are refused, whichever argument has them."""

import itertools

import numpy as np
import pandas as pd
import pytest

import rerand
from rerand import Design, RerandError

pytestmark = pytest.mark.filterwarnings("ignore::rerand.RerandWarning")

IDS = pd.Index([f"{number:03}" for number in range(1, 41)], name="pid")
RNG = np.random.default_rng(0)
X = pd.DataFrame({"x": RNG.normal(size=40)})
SHUFFLE = RNG.permutation(40)
INDEXES = {
    "text": IDS,
    "unnamed": IDS.rename(None),
    "numbers": IDS.astype(int),
    "unnamed numbers": IDS.astype(int).rename(None),
    "a level": pd.MultiIndex.from_arrays([["north"] * 40, IDS]),
    "one stranger": pd.Index(["new", *IDS[1:]]),
}


@pytest.fixture(scope="module")
def design(tmp_path_factory):
    """Its ids are only in its file."""
    path = tmp_path_factory.mktemp("design") / "trial.design.json"
    Design(X, criterion="complete").save(path, seed=1, ids=pd.Series(IDS))
    return Design.load(path, X)


def columns_of(z, index):
    return pd.DataFrame(
        {"y": X["x"] + 2 * z, "z": z, "adjust": X["x"] ** 2, "weights": 1 + X["x"] ** 2, "per": 2 + X["x"] ** 2}
        | {"received": z * (X["x"] < 1), "strata": np.arange(40) // 20, "clusters": np.arange(40)}
    ).set_axis(index)


@pytest.mark.parametrize("index", INDEXES)
@pytest.mark.parametrize("argument", ["y", "z", "adjust", "weights", "per", "received"])
def test_any_argument_must_follow_the_ids_of_a_loaded_design(design, argument, index):
    columns = columns_of(design.assignment, INDEXES[index])

    def estimate(column):
        given = {"y": columns["y"].to_numpy(), "z": design.assignment, argument: column}
        return rerand.estimate(**given, design=design, interval="limit").estimate

    assert estimate(columns[argument]) == estimate(columns[argument].to_numpy())
    with pytest.raises(RerandError, match=f"{argument} .*different orders"):
        estimate(columns[argument].iloc[SHUFFLE])


@pytest.mark.parametrize(
    "pair", list(itertools.combinations(["y", "z", "adjust", "weights", "per", "strata", "clusters"], 2))
)
def test_any_two_arguments_must_agree_whatever_labels_the_others_have(pair):
    columns = columns_of(np.arange(40) % 2, IDS)
    given = {name: columns[name].reset_index(drop=True) for name in ("y", "z")}
    given |= {pair[0]: columns[pair[0]], pair[1]: columns[pair[1]].iloc[SHUFFLE]}
    with pytest.raises(RerandError, match="different orders"):
        rerand.estimate(**given)


def test_so_must_whatever_else_takes_a_designs_units(design, tmp_path):
    shuffled = columns_of(design.assignment, IDS).iloc[SHUFFLE]
    in_place = shuffled.assign(z=design.assignment)
    for call in (
        lambda: rerand.analyze(in_place, "y", "z", design),
        lambda: rerand.randomization_test(shuffled["y"], design.assignment, design),
        lambda: rerand.estimate(np.arange(80.0), shuffled["z"], design, belongs_to=list(IDS) * 2),
        lambda: design.accepts(shuffled["z"]),
        lambda: design.balance(shuffled["z"]),
        lambda: design.save(tmp_path / "other.json", shuffled["z"]),
        lambda: Design(X, after=(design, shuffled["z"])),
    ):
        with pytest.raises(RerandError, match="different orders"):
            call()


def test_and_a_later_waves_assignment():
    first = Design(X.set_axis(IDS + "a"), criterion="complete")
    later = Design(X.set_axis(IDS), after=(first, first.draw(rng=0)), criterion="complete")
    z = pd.Series(later.draw(rng=0), IDS)
    assert later.accepts(z)
    with pytest.raises(RerandError, match="different orders"):
        later.balance(z.iloc[SHUFFLE])


@pytest.mark.parametrize("first", [0, 1])
def test_row_numbers_are_not_taken_for_ids_that_are_the_same_numbers(first, tmp_path):
    table = X.assign(pid=first + SHUFFLE).set_axis(first + np.arange(40))
    Design(X).save(tmp_path / "trial.design.json", seed=1, ids=table["pid"].to_numpy())
    design = Design.load(tmp_path / "trial.design.json", table)
    fit = rerand.estimate(table["x"] + 2 * design.assignment, design.assignment, design, method="lin", interval="limit")
    assert fit.estimate == pytest.approx(2)
