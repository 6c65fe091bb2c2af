"""Tables and styled figures."""

import csv
import io
import itertools
import re
import shutil
import subprocess

import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_hex, to_rgb
from matplotlib.text import Text
from study_helpers import study_of

from rerand import RerandError
from rerand.plots.tables import as_texts, rounded


@pytest.fixture(scope="module")
def study():
    return study_of(
        {"vary": {"noise": [0.5, 2]}, "baseline_estimator": "lin"},
        ["difference", "lin", "dr_linear"],
        sample_sizes=[60, 120],
        draws=40,
        estimators={"lin": {"label": "Lin & co | 100%_"}},
        tables={"errors": {"setting": "own", "metric": ["bias", "rmse"], "rows": "estimator", "columns": "n"}},
        style={"font": "serif"},
    )


@pytest.mark.parametrize(
    ("value", "error", "shown"),
    [
        (0.12345, 0.0123, ("0.123", "0.012")),
        (0.12345, 0.00996, ("0.123", "0.010")),
        (-0.0001, 0.12, ("0.00", "0.12")),
        (12345.6, 234.5, ("12350", "230")),
        (2.5e-12, 3.1e-13, ("0.00000000000250", "0.00000000000031")),
        (1, 0, ("1", "")),
    ],
)
def test_a_value_is_rounded_to_its_error(value, error, shown):
    assert rounded(value, error) == shown


def test_every_cell_of_a_table_is_its_own_row_of_the_metrics(study):
    table = study.table("errors")
    assert (table.index.names, table.columns.names) == (["noise", "design", "estimator"], ["metric", "n"])
    labels = {"difference": "Difference in means", "lin": "Lin & co | 100%_", "dr_linear": "DR linear"}
    labels |= {"complete": "Complete randomization", "mahalanobis": "Mahalanobis", "bias": "Bias", "rmse": "RMSE"}
    rows = study.metrics.query("metric in ['bias', 'rmse']")
    assert table.size == len(rows)
    for row in rows.itertuples():
        cell = table.loc[
            (f"{row.noise:g}", labels[row.design], labels[row.estimator]), (labels[row.metric], str(row.n))
        ]
        assert cell == "{} ({})".format(*rounded(row.value, row.mc_se))


def test_keys_choose_and_lay_out_the_cells(study):
    table = study.table(metric="rmse", rows="n", columns="design", estimators="lin", values={"noise": 2})
    assert (list(table.index), list(table.columns)) == (["60", "120"], ["Complete randomization", "Mahalanobis"])
    pairs = study.table(metric="coherence", estimators=["difference", "dr_linear"], values={"noise": 2})
    assert list(pairs.index) == ["Difference in means & DR linear"]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"metric": "zip"}, "metric"),
        ({"metric": "rmse", "rows": "colour"}, "row or column 'colour'"),
        ({"metric": "rmse", "rows": "n", "columns": "n"}, "both"),
        ({"metric": "rmse", "sample_sizes": 7}, "no n"),
        ({"metric": "precision", "designs": "complete"}, "no row"),
    ],
)
def test_a_table_that_cannot_be_made_says_why(study, keys, words):
    with pytest.raises(RerandError, match=words):
        study.table(**keys)


def test_the_three_files_hold_the_same_numbers(study):
    table = study.table("errors")
    texts = as_texts(table)
    numbers = [re.findall(r"-?\d+\.\d+", text) for text in table.values.flat]
    header, *rows = csv.reader(io.StringIO(texts["csv"]))
    assert header[:4] == ["noise", "Design", "Estimator", "Bias, n = 60"]
    assert [row[3:] for row in rows] == table.values.tolist()
    assert all(
        f"${value}$ $({error})$" in texts["tex"] and f"{value} ({error})" in texts["md"] for value, error in numbers
    )
    assert {len(re.findall(r"(?<!\\)\|", line)) for line in texts["md"].splitlines()[:14]} == {8}


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex and booktabs")
def test_the_latex_compiles(study, tmp_path):
    table = study.table("errors")
    table.iloc[0, 0] = "1.2e+05†‡"
    document = (
        r"\documentclass{article}\usepackage{booktabs}\begin{document}"
        + f"\n{as_texts(table)['tex']}"
        + r"\end{document}"
    )
    (tmp_path / "page.tex").write_text(document)
    done = subprocess.run(["pdflatex", "-halt-on-error", "page.tex"], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, "Overfull" in done.stdout) == (0, False), done.stdout


def visible_texts(figure):
    FigureCanvasAgg(figure).draw()
    ticks = {label for axes in figure.axes for label in (*axes.get_xticklabels(), *axes.get_yticklabels())}
    return [text for text in figure.findobj(Text) if text.get_visible() and text.get_text() and text not in ticks]


@pytest.mark.parametrize("metric", ["rmse", "precision", "coverage", "distribution", "zip"])
def test_a_narrow_grey_figure_is_that_wide_legible_and_without_colour(study, metric):
    style = {"width": "3.3in", "font_size": 8, "palette": "grey", "captions": metric == "rmse"}
    figure = study.plot(metric=metric, style=style)
    assert figure.get_figwidth() == 3.3
    texts = visible_texts(figure)
    assert min(text.get_fontsize() for text in texts) >= 6.5
    assert {text.get_fontfamily()[0] for text in texts} == {"serif"}
    assert any("own" in text.get_text() for text in figure.texts) == (metric == "rmse")
    for part in (*figure.legends, *figure.texts, *(axes.title for axes in figure.axes)):
        box = part.get_window_extent()
        assert -1 <= box.x0 <= box.x1 <= figure.bbox.x1 + 1, part
    titles = [axes.title.get_window_extent() for axes in figure.axes]
    assert not any(first.overlaps(second) for first, second in itertools.combinations(titles, 2))
    pixels = figure.canvas.buffer_rgba()
    assert bytes(pixels)[0::4] == bytes(pixels)[2::4]


def test_in_grey_each_line_has_its_own_marker_and_dashes(study):
    handles = study.plot(metric="rmse", style={"palette": "grey"}).legends[0].legend_handles[:3]
    assert (
        len({line.get_marker() for line in handles}) == len({str(line._unscaled_dash_pattern) for line in handles}) == 3
    )


def test_a_palette_is_seaborns(study):
    import seaborn as sns

    handles = study.plot(metric="rmse", style={"palette": "rocket", "width": "170mm"}).legends[0].legend_handles[:3]
    assert [to_hex(to_rgb(line.get_color())) for line in handles] == sns.color_palette("rocket", 3).as_hex()


@pytest.mark.parametrize(
    ("style", "words"),
    [({"width": "3 furlongs"}, "such as 3.3in"), ({"palette": "tartan"}, "no palette"), ({"font": "Nil"}, "no font")],
)
def test_a_wrong_style_is_refused(study, style, words):
    with pytest.raises(RerandError, match=words):
        study.plot(metric="rmse", style=style)
