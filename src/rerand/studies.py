"""A simulation study from Python: run one in memory, or read one that the workflow ran."""

import html
import json
import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

import rerand._checks as check
from rerand._errors import RerandError, RerandWarning, listing, unknown
from rerand._imports import forget_outdated_modules, handed_over, path_for, short_name
from rerand.study import pipeline_root, shipped_studies, storage
from rerand.study.claims import judge_all, judge_under, read_claims, with_reference
from rerand.study.conditions import Condition, JobKey, merged
from rerand.study.config import Figure as FigureKeys
from rerand.study.config import Table, check_cells
from rerand.study.fields import require, validated
from rerand.study.figures import FigureSpec, figure_spec, judged_figures, plan_figures, table_spec
from rerand.study.loading import as_config
from rerand.study.planning import Plan
from rerand.study.record import Record, read_record
from rerand.study.run import run, run_forecast
from rerand.study.tables import from_csv, in_words, read_csv, stacked, varied_among

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TABLES = ("metrics", "diagnostics", "claims", "readings")
_IMPORT_PATHS = ("function", "learner", "matrix", "estimand")


def run_study(
    config: str | os.PathLike[str] | None = None, /, *, cores: int | None = None, progress: bool = True, **keys: Any
) -> "Study":
    """Run a simulation study in memory. It writes nothing, and gives the numbers that `rerand study` gives.

    Parameters
    ----------
    config : path or str, optional
        A study's YAML file, or the name of a shipped study, such as "criteria".
    cores : int, optional
        How many processes share the draws. By default all the cores do, unless the study takes only seconds.
    progress : bool
        Whether to show a progress bar.
    **keys
        Keys of the config, which are laid over the file as `--config` is. Without a file, `variance` is "corrected".
        NumPy values and arrays work. So does a function or a learner wherever YAML takes an import path.

    Examples
    --------
    >>> import numpy as np, rerand
    >>> study = rerand.run_study(
    ...     sample_sizes=60,
    ...     draws=50,
    ...     estimators={"medians": {"function": lambda y, z, x, rng: np.median(y[z == 1]) - np.median(y[z == 0])}},
    ...     estimator_sets={"main": ["lin", "medians"]},
    ...     settings={"sweep": {"dgp": "linear", "vary": {"acceptance": [0.01, 0.1]}}},
    ...     progress=False,
    ... )
    >>> study.metrics["acceptance"].unique().tolist()
    [0.01, 0.1]
    """
    with _planned(config, keys, cores, progress) as (plan, how):
        draws, texts = run(plan, **how)
    tables = {name: from_csv(text) for name, text in texts.items()}
    record = Record(plan.config, plan.conditions, {})
    return Study(plan.config.study, tables, record, partial(_rows_in_memory, draws))


def forecast(
    config: str | os.PathLike[str] | None = None, /, *, cores: int | None = None, progress: bool = True, **keys: Any
) -> pd.DataFrame:
    """Forecast a study's precision and coherence from a few pilot fits, without making any of its draws.

    It takes the arguments of `run_study`, and gives the `forecast` and `forecast_se` that its metrics would have.
    Where there is no forecast, or only a rough one, the column `caveat` says why.

    Examples
    --------
    >>> import rerand
    >>> table = rerand.forecast(sample_sizes=100, settings={"mine": {"dgp": "linear"}}, progress=False)
    >>> gains = table.query("metric == 'precision'").set_index("estimator")["forecast"]
    >>> bool(gains["difference"] < gains["dr_forest"] < gains["lin"] < 1)
    True
    """
    with _planned(config, keys, cores, progress) as (plan, how):
        table = from_csv(run_forecast(plan, **how))
    return _with_typed_values(table, varied_among(table), plan.conditions)


@contextmanager
def _planned(
    config: str | os.PathLike[str] | None, keys: dict[str, Any], cores: int | None, progress: bool
) -> Iterator[tuple[Plan, dict[str, Any]]]:
    """The plan and how to run it. Within this block, the user's functions can be found by name."""
    cores = None if cores is None else check.integer("cores", cores, 1)
    if config is None and keys.get("truncation") != "printed":
        keys = {"study": "unnamed", "variance": "corrected"} | keys
    objects: dict[str, Any] = {}
    keys = _with_import_paths(_nested(keys), objects)
    forget_outdated_modules()
    with handed_over(objects):
        plan = Plan(pipeline_root(), [] if config is None else [_file_of(config)], keys)
        for note in plan.notes:
            warnings.warn(note, RerandWarning, stacklevel=4)
        yield plan, {"cores": cores, "progress": check.flag("progress", progress), "objects": objects}


def read_study(folder: str | os.PathLike[str]) -> "Study":
    """Open a study that the workflow ran, in this or an earlier release. It needs none of the study's code or data.

    Parameters
    ----------
    folder : path
        Its folder of results, such as "results/paper". A published one has no draws.

    Examples
    --------
    >>> import rerand
    >>> study = rerand.read_study("results/paper")
    >>> "precision" in set(study.metrics["metric"])
    True
    """
    folder = Path(folder)
    tables = {name: table for name in _TABLES if (table := _read_table(folder, name)) is not None}
    if "metrics" not in tables:
        inside = sorted(str(file.parent) for file in folder.glob("*/metrics.csv"))
        hint = f" These have: {listing(inside)}." if inside else ""
        raise RerandError(f"{folder} has no metrics.csv, so it holds no study's results.{hint}")
    if doubt := _why_it_may_be_stale(folder):
        warnings.warn(f"{folder} {doubt}. Run the whole study to be sure of it.", RerandWarning, stacklevel=2)
    record = read_record(folder / "study.json") if (folder / "study.json").exists() else None
    return Study(record.config.study if record else folder.name, tables, record, partial(_rows_on_disk, folder))


class Study:
    """A finished simulation study, from `run_study` or `read_study`.

    In each table, a key that a setting varies has a column. It holds numbers if its values are numbers, and is
    missing in the rows of other settings.

    Attributes
    ----------
    name : str
        The study's name.
    metrics : DataFrame
        A row for each metric in each cell, with its Monte Carlo error.
    diagnostics : DataFrame
        Each cell's counts of draws that failed or warned.
    """

    def __init__(
        self,
        name: str,
        tables: dict[str, pd.DataFrame],
        record: Record | None,
        rows_of: Callable[[JobKey], pd.DataFrame],
    ) -> None:
        self.name = name
        self._tables = tables
        self._known_record = record
        self._rows_of = rows_of
        metrics = tables["metrics"]
        self._varied = varied_among(metrics)
        self.metrics = self._typed(metrics)
        self.diagnostics = self._typed(self._with_values(tables.get("diagnostics", pd.DataFrame())))

    @cached_property
    def draws(self) -> pd.DataFrame:
        """A row for each cell, population and draw, with the columns of a draws file.

        A column that has the name of a varied key, as `effect` may, gets the prefix `draw_`.
        """
        frames = []
        for condition in self._record.conditions:
            values = dict.fromkeys(self._varied, "") | condition.values
            for key in condition.job_keys():
                rows = _make_room(self._rows_of(key), values)
                cell = pd.DataFrame({"setting": condition.setting, "n": key[1], "design": key[2]} | values, rows.index)
                frames.append(cell.join(rows))
        return self._typed(pd.concat(frames, ignore_index=True))

    @property
    def figures(self) -> list[str]:
        """The names that `plot` takes."""
        return list(self._figures)

    @cached_property
    def answer(self) -> str:
        """The study's question and its answer, as `rerand study` prints them."""
        from rerand.plots.answer import Answer

        return Answer(self._record, self._tables | self._verdicts()).plain()

    def plot(self, name: str | None = None, /, **keys: Any) -> "Figure":
        """Draw a figure, and return it as a matplotlib Figure.

        Parameters
        ----------
        name : str, optional
            One of `figures`, or `figure-<number>`. With neither a name nor keys, the one that opens the report.
        **keys
            A figure's keys, as in a config: `metric`, `x`, `lines`, `estimators` and the rest. With a name, they
            change that figure. `setting` is by default all that ran.
        """
        from matplotlib import rc_context

        from rerand.plots.figure import draw

        spec = self._spec(name, as_config(keys))
        with rc_context():
            return draw(spec, [self._tables["metrics"]], (self._rows_of(file.job) for file in spec.draws_files)).figure

    def table(self, name: str | None = None, /, **keys: Any) -> pd.DataFrame:
        """A table of metrics as text: each value, rounded to its Monte Carlo error, with that error in parentheses.

        Parameters
        ----------
        name : str, optional
            One of the config's `tables`.
        **keys
            A table's keys, as in a config: `metric`, `rows`, `columns`, `estimators` and the rest. With a name, they
            change that table. `setting` is by default all that ran.
        """
        from rerand.plots.tables import table_of

        config, conditions = self._record.config, self._record.conditions
        require("table", [name], config.tables)
        settings = list(dict.fromkeys(condition.setting for condition in conditions))
        table = validated(Table, (config.tables[name].given() if name else {"setting": settings}) | as_config(keys))
        check_cells(config, table)
        if (spec := table_spec(conditions, table)) is None:
            raise RerandError(f"this table has none of the settings that ran: {listing(settings)}.")
        return table_of(spec, self._tables["metrics"])

    def _spec(self, name: str | None, keys: dict[str, Any]) -> FigureSpec:
        config, conditions = self._record.config, self._record.conditions
        specs = self._figures | {f"figure-{spec.number}": spec for spec in self._figures.values() if spec.number}
        if name is None and not keys:
            name = min(specs, key=lambda key: (not specs[key].lead, specs[key].metrics == ["conjecture"]), default="")
        if name is not None and name not in specs:
            raise RerandError(unknown("figure", name, self._figures))
        if name is not None and not keys:
            return specs[name]
        settings = list(dict.fromkeys(condition.setting for condition in conditions))
        figure = validated(FigureKeys, (specs[name].keys if name else {"setting": settings}) | keys)
        check_cells(config, figure)
        spec = figure_spec(config, conditions, name or "plot", figure)
        if spec is None:
            raise RerandError(f"these keys leave nothing to draw of the settings that ran: {listing(settings)}.")
        return spec

    @property
    def _record(self) -> Record:
        if self._known_record is None:
            raise RerandError(f"the study '{self.name}' has no study.json yet. Make it with the target `record`.")
        return self._known_record

    @cached_property
    def _figures(self) -> dict[str, FigureSpec]:
        return plan_figures(self._record.config, self._record.conditions)

    def _verdicts(self) -> dict[str, pd.DataFrame]:
        """The tables of claims and readings, unless the workflow has judged them."""
        config = self._record.config
        metrics = self._tables["metrics"]
        if "claims" in self._tables and ("readings" in self._tables or not config.readings):
            return {}
        claims = read_claims(pipeline_root() / "workflow" / "claims.yaml")
        verdicts = {"claims": judge_all(claims, metrics, judged_figures(config, self._figures))}
        if config.readings:
            lines = with_reference(metrics, [Path(config.reference_metrics)] if config.reference_metrics else [])
            verdicts["readings"] = judge_under(config.reading_specs(), claims, lines)
        return verdicts

    def _with_values(self, diagnostics: pd.DataFrame) -> pd.DataFrame:
        """The file has a cell's varied values in words, with the keys in its setting's own order."""
        if "varied" not in diagnostics:
            return diagnostics
        values_in = {
            frozenset(in_words({key: text for key, text in values.items() if text}).split(", ")): values
            for values in self._tables["metrics"][self._varied].drop_duplicates().to_dict("records")
        }
        values = pd.DataFrame([values_in[frozenset(words.split(", "))] for words in diagnostics["varied"]])
        return _make_room(diagnostics.drop(columns="varied"), self._varied).join(values)

    def _typed(self, table: pd.DataFrame) -> pd.DataFrame:
        return _with_typed_values(table, self._varied, self._known_record.conditions if self._known_record else [])

    def __repr__(self) -> str:
        metrics = self._tables["metrics"]
        parts = {"settings": "setting", "n": "n", "designs": "design"} | {key: key for key in self._varied}
        levels = (f"{name}: {listing(filter(None, metrics[key].unique()))}" for name, key in parts.items())
        return f"Study '{self.name}' ({'; '.join(levels)})"

    def _repr_html_(self) -> str | None:
        if self._known_record is None:
            return None
        from rerand.plots.answer import Answer, notes_on

        summary, caption = Answer(self._record, self._tables).table()
        failed = int(self.diagnostics["failed"].sum()) if "failed" in self.diagnostics else 0
        lines = [
            f"{caption} `metrics` has every cell.",
            *([f"{failed:,} estimates failed, and are left out."] if failed else []),
            *notes_on(self._tables.get("diagnostics", pd.DataFrame())),
            f"Figures: {listing(self.figures, 8)}.",
        ]
        notes = "".join(f"<p>{html.escape(line)}</p>" for line in lines)
        return f"<p><b>{html.escape(repr(self))}</b></p>{summary.to_html()}{notes}"


def _with_typed_values(table: pd.DataFrame, varied: list[str], conditions: list[Condition]) -> pd.DataFrame:
    """With the varied values as they were given, where the files have text."""

    def values_in(column: str) -> pd.Series:
        given = table[column].where(table[column] != "")
        if not any(own.varied[column].is_text for own in conditions if column in own.varied):
            with suppress(ValueError):
                values = {text: json.loads(text.replace("inf", "Infinity")) for text in given.dropna().unique()}
                if values and all(isinstance(value, int | float) for value in values.values()):
                    return given.map(values)
        return given

    return table.assign(**{column: values_in(column) for column in varied if column in table})


def _file_of(config: str | os.PathLike[str]) -> Path:
    if not isinstance(config, str | os.PathLike):
        raise RerandError(
            "the first argument is a file or a shipped study. Give keys by name, as in run_study(**keys)."
        )
    shipped = shipped_studies()
    if Path(config).suffix or config not in shipped:
        if not (Path(config).suffix or Path(config).is_file()):
            raise RerandError(unknown("study", config, shipped))
        return Path(config)
    return shipped[str(config)]


def _nested(keys: dict[str, Any]) -> dict[str, Any]:
    """A key may have dots, as after `--config`."""
    values: dict[str, Any] = {}
    for key, value in keys.items():
        for name in reversed(key.split(".")):
            value = {name: value}
        values = merged(values, as_config(value))
    return values


def _with_import_paths(value: Any, objects: dict[str, Any], key: str = "") -> Any:
    """Each function and learner goes into `objects`, and leaves its name where YAML has an import path."""
    takes_a_path = key.rpartition(".")[2] in _IMPORT_PATHS and "parameters." not in key
    if isinstance(value, dict) and key != "parameters":
        return {name: _with_import_paths(item, objects, name) for name, item in value.items()}
    if isinstance(value, list) and takes_a_path:
        return [_with_import_paths(item, objects, key) for item in value]
    if takes_a_path and isinstance(value, type) and value.__module__.startswith("sklearn."):
        # By its public path, under which it may have a compiled twin.
        return ".".join([*(part for part in value.__module__.split(".") if part[0] != "_"), value.__name__])
    if takes_a_path and hasattr(value, "get_params") and not isinstance(value, type):
        return path_for(_Configured(value), objects)
    return path_for(value, objects) if takes_a_path and callable(value) else value


class _Configured:
    """A learner that is already made, in the place of its class."""

    def __init__(self, learner: Any) -> None:
        self.learner = learner
        self.__name__ = short_name(learner)

    def __call__(self, **parameters: Any) -> Any:
        from sklearn.base import clone

        return clone(self.learner).set_params(**parameters)


def _why_it_may_be_stale(folder: Path) -> str | None:
    """A run of single figures remakes only the parts that they need."""
    whole = folder / "metrics.csv"
    if not whole.exists():
        return "has only had single figures run, so it may hold rows from an earlier config or code"
    newer = [part for part in folder.glob("metrics/**/*.csv") if part.stat().st_mtime > whole.stat().st_mtime]
    texts = [file.read_text("utf-8") for file in (whole, *newer)]
    if newer and stacked(texts) != stacked(texts[:1]):
        return "has had single figures run since its tables were made, so its draws and tables differ"
    return None


def _read_table(folder: Path, name: str) -> pd.DataFrame | None:
    try:
        if (folder / f"{name}.csv").exists():
            return read_csv(folder / f"{name}.csv")
        # A run of single figures leaves only the parts of these two.
        parts = sorted(folder.glob(f"{name}/**/*.csv")) if name in ("metrics", "diagnostics") else []
        return from_csv(stacked(part.read_text("utf-8") for part in parts)) if parts else None
    except ValueError as error:
        raise RerandError(f"the table {name} in {folder} is damaged ({error}).") from None


def _rows_in_memory(draws: Mapping[JobKey, storage.Stored], key: JobKey) -> pd.DataFrame:
    return draws[key].table.to_pandas()


def _rows_on_disk(folder: Path, key: JobKey) -> pd.DataFrame:
    if not (folder / "draws").is_dir():
        raise RerandError(f"{folder} has no draws. A published study keeps only its tables; run it to get them.")
    return storage.read(folder / "draws/{}/n{}/{}.parquet".format(*key), "draws").table.to_pandas()


def _make_room(table: pd.DataFrame, varied: Iterable[str]) -> pd.DataFrame:
    return table.rename(columns={column: f"draw_{column}" for column in varied})
