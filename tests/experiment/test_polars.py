"""Wherever pandas is taken, polars gives the same."""

import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest

import rerand

pytestmark = pytest.mark.filterwarnings("ignore::rerand.RerandWarning")
RNG = np.random.default_rng(0)
COLUMNS = {
    "id": [f"u{unit}" for unit in range(80)],
    "age": [None, *RNG.integers(20, 70, 79).tolist()],
    "sex": [*RNG.choice(["f", "m"], 79).tolist(), None],
    "owner": (RNG.random(80) < 0.5).tolist(),
    "grade": RNG.choice(["1", "2", "3"], 80).tolist(),
    "site": np.repeat(["north", "south"], 40).tolist(),
    "village": (np.arange(80) // 2).tolist(),
    "arm": np.tile(["usual", "usual", "cash", "cash"], 20).tolist(),
    "price": [0, 1] * 40,
    "reminder": [0, 0, 1, 1] * 20,
    "y": RNG.normal(size=80).tolist(),
}
PANDAS = pd.DataFrame(COLUMNS).astype({"grade": "category"})
POLARS = pl.DataFrame(COLUMNS, schema_overrides={"grade": pl.Categorical})
COVARIATES = ["age", "sex", "owner", "grade"]
LIMIT = {"interval": "limit"}


def designed(data, **options):
    design = rerand.Design(data[COVARIATES], acceptance=0.5, **options)
    return design.columns, design.to_frame().to_dict(), design.draw(rng=1).tolist()


def balance(data):
    design = rerand.Design(data[["age"]], arms=["usual", "cash"], criterion="complete")
    return design.accepts(data["arm"]), design.balance(data["arm"]).to_dict()


def analysed(data, **options):
    return rerand.analyze(data, "y", "arm", control="usual", **LIMIT, **options).to_dict()


USES = {
    "covariates": designed,
    "one covariate": lambda data: rerand.Design(data["age"], acceptance=0.5).columns,
    "strata and clusters": lambda data: designed(data, strata=data["site"], clusters=data["village"]),
    "crossed strata": lambda data: designed(data, strata=data[["site", "price"]]),
    "strata by name": lambda data: str(rerand.Design(data[["age", "site"]], strata="site", acceptance=0.5)),
    "whole plots": lambda data: designed(data, factors=["a", "b"], whole_plots=data["village"], whole_plot_factors="a"),
    "balance": balance,
    "estimate": lambda data: str(
        rerand.estimate(data["y"], data["arm"], control="usual", strata=data["site"], adjust=data[COVARIATES], **LIMIT)
    ),
    "factorial": lambda data: str(rerand.estimate(data["y"], data[["price", "reminder"]], contrast="price", **LIMIT)),
    "randomization test": lambda data: str(
        rerand.randomization_test(data["y"], data["reminder"], clusters=data["village"], draws=50, rng=1)
    ),
    "pilot": lambda data: rerand.from_pilot(data["y"], data[COVARIATES], clusters=data["village"], z=data["arm"]),
    "analyze": lambda data: analysed(data, strata="site", adjust=COVARIATES),
    "analyze with a series to adjust for": lambda data: analysed(data, adjust=data["age"]),
}


@pytest.mark.parametrize("use", USES.values(), ids=USES)
def test_polars_gives_what_pandas_gives(use):
    assert use(POLARS) == use(PANDAS)


def test_names_and_categories_are_kept_even_from_a_lazy_frame():
    design = rerand.Design(POLARS.lazy().select("owner", "grade"), acceptance=0.5)
    assert design.columns == ("owner", "grade=2", "grade=3")


def test_the_first_column_names_the_strata_of_a_frame_of_arms():
    arms = pl.DataFrame({"site": ["south", "north"], "usual": [30, 20], "cash": [10, 20]})
    design = rerand.Design(POLARS[["age", "site"]], arms=arms, strata="site", acceptance=0.5)
    assert design.to_frame().to_dict("index") == {
        "north": {"usual": 20, "cash": 20},
        "south": {"usual": 30, "cash": 10},
    }


def test_a_design_is_saved_and_loaded(tmp_path):
    design = rerand.Design(POLARS[COVARIATES], strata=POLARS["site"], acceptance=0.5)
    design.save(tmp_path / "a.design.json", seed=1, ids=POLARS["id"])
    assert rerand.Design.load(tmp_path / "a.design.json", POLARS).assignment.tolist() == design.draw(rng=1).tolist()
    with pytest.raises(rerand.RerandError, match="in the design's order, by 'id'"):
        rerand.Design.load(tmp_path / "a.design.json", POLARS.reverse())


def test_results_are_plotted():
    results = rerand.analyze(PANDAS, "y", "price", **LIMIT)
    assert rerand.plot_effects(pl.from_pandas(results)).axes[0].get_title("left") == "y"


def test_polars_is_not_needed():
    program = "import sys; sys.modules['polars'] = None; import rerand; print(rerand.from_pilot([1, 3] * 50)['sd'])"
    printed = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout
    assert float(printed) == pytest.approx((100 / 99) ** 0.5)
