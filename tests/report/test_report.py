import json
import re
import shutil
import subprocess
from base64 import b64decode

import numpy as np
import pandas as pd
import pytest

import momentmap as mm
from momentmap.moments import Panel
from momentmap.report.latex import tabular
from momentmap.report.overview import overview
from momentmap.report.records import read_record, record_of, write_record
from momentmap.report.study_figures import study_pictures
from momentmap.report.tables import Table, with_error
from momentmap.report.verdicts import verdicts
from tests.support import BOUNDS, LINEAR, MOMENTS, draws_of, exactly, linear, targets_at

NAMES = {"a": "<b>&a_%", "b": "$β^{[", "c": "=c", "m1": "[m]<script>", "m4": "*m\\4#", "m5": "NA"}


def odd(values):
    return {NAMES.get(name, name): value for name, value in values.items()}


@pytest.fixture(scope="module")
def results():
    model = mm.Model(
        lambda theta, seed: odd(linear(dict(zip(BOUNDS, theta.values(), strict=True)), seed)),
        odd(BOUNDS),
        outcomes=["welfare"],
    )
    plain = targets_at(LINEAR, gaps=[0, 0, 0, 0, 0.3])
    targets = mm.Targets.of(
        odd(dict(zip(MOMENTS, plain.values, strict=True))), std_errors=odd(dict.fromkeys(MOMENTS, 0.02))
    )
    draws = mm.simulate(model, 100)
    start = mm.estimate(draws, targets.targeting(targets.names[:3]))
    samples = {"007": targets, "broken": mm.Targets.of({"m2": 1.0})}
    studies = [mm.subsets(start), mm.identification(start, ["[m]<script>"], points=3), mm.splits(start, samples)]
    return [mm.refine(start, model), start, mm.validate(draws), *studies]


@pytest.fixture(scope="module")
def folder(results, tmp_path_factory):
    return mm.write_report(results, tmp_path_factory.mktemp("report"), title="A & B").parent


@pytest.fixture(scope="module")
def spread():
    """An estimate on two of six moments, of which the last is far off, and the studies that add the others."""
    draws = draws_of(lambda theta: {f"y_{age}": theta["a"] * (1 + age) for age in range(6)}, a=(0, 2))
    values = {f"y_{age}": 1 + age + gap for age, gap in enumerate([0.05, 0, 0.1, -0.1, 0, 3])}
    targets = mm.Targets.of(values, std_errors=dict.fromkeys(values, 0.1), observations=1_234)
    baseline = exactly(draws, targets.with_curves("y_{age}").targeting(["y_0", "y_1"]))
    groups = {name: [name] for name in list(values)[2:]}
    return [baseline, mm.add_one(baseline, groups), mm.subsets(baseline, groups)]


@pytest.fixture(scope="module")
def labelled(spread, tmp_path_factory):
    names = {"labels": {"A": "Cost <in $>", "y_5": "Slope", "y by age": "Income"}, "symbols": {"a": r"$\gamma_{t}$"}}
    return mm.write_report(spread, tmp_path_factory.mktemp("labelled"), **names).parent


def test_the_page_is_self_contained_and_names_stay_text(folder):
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert all(link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="([^"]*)"', page))
    assert "<script>" not in page
    assert "&lt;b&gt;&amp;a_%" in page
    assert (
        page.index("Verdict")
        < page.index(">Fit</h2>")
        < page.index(">Validation</h2>")
        < page.index(">Sample splits</h2>")
    )
    assert page.count("<img") == len(list(folder.glob("figures/*.pdf"))) == 6


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="LaTeX is not installed")
def test_the_tables_compile(folder, labelled, tmp_path):
    inputs = "\n\n".join(rf"\input{{{file}}}" for each in (folder, labelled) for file in each.glob("tables/*.tex"))
    (tmp_path / "paper.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{inputs}\end{{document}}"
    )
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "paper.tex"], cwd=tmp_path, capture_output=True, stdin=subprocess.DEVNULL
    )
    assert done.returncode == 0, done.stdout[-1_000:]


def test_a_verdict_says_what_moves_an_estimate(results):
    found = verdicts(record_of(results[0]), {"Sets": record_of(results[3])})
    assert (found[NAMES["a"]].word, found[NAMES["c"]].word) == ("Moved", "Robust")
    assert "targeting NA" in found[NAMES["a"]].reasons[0]
    assert verdicts(record_of(results[0]), {})[NAMES["a"]].word == "Not checked"


def test_every_result_reads_back_as_it_was_written(results, tmp_path):
    for number, record in enumerate(map(record_of, results)):
        write_record(record, tmp_path / str(number))
        for name, table in read_record(tmp_path / str(number)).tables.items():
            pd.testing.assert_frame_equal(table, record.tables[name], check_dtype=False, check_exact=True)


def test_a_newer_or_broken_result_is_refused(results, tmp_path):
    mm.save_result(results[2], tmp_path)
    (tmp_path / "scores.csv").unlink()
    with pytest.raises(mm.MomentmapError, match="no whole result"):
        mm.write_report([tmp_path], tmp_path)
    (tmp_path / "result.json").write_text(json.dumps({"format_version": 99}))
    with pytest.raises(mm.MomentmapError, match="newer momentmap"):
        mm.write_report([tmp_path], tmp_path)


def test_labels_and_symbols_reach_the_page_the_tables_and_the_figures(labelled):
    page, table = ((labelled / name).read_text(encoding="utf-8") for name in ("report.html", "tables/estimates.tex"))
    assert "Cost &lt;in $&gt;, <img" in page
    assert r"Cost \textless{}in \$\textgreater{}, $\gamma_{t}$ &" in table
    figures = [b64decode(content).decode() for content in re.findall(r'<img alt="[^>]*base64,([^"]*)', page)]
    assert any("adding Slope" in figure for figure in figures)


def test_the_estimates_table_has_n_and_j_and_the_fit_has_the_external_test(labelled, spread):
    table, test = (labelled / "tables/estimates.tex").read_text(encoding="utf-8"), mm.j_test(spread[0])
    assert "Observations (N) & 1,234" in table
    assert f"J statistic & {test.statistic:.3g}" in table
    assert f"p-value of J & {test.p_value:.3f}" in table
    external = mm.external_validity_test(spread[0]).statistic
    assert f"External validity: {external:.4g} on 4 d.f." in (labelled / "report.html").read_text(encoding="utf-8")


def test_the_middle_is_that_of_each_set_of_choices_once(spread):
    baseline, *studies = map(record_of, spread)
    found = overview(baseline, dict(enumerate(studies)), {}).specifications["a"]
    values = spread[2].table["a"]
    assert len(found.rows) == 16
    assert found.middle == pytest.approx(np.percentile(values, [5, 95]))
    assert found.span == pytest.approx((values.min(), values.max()))
    assert found.cause.startswith("adding y_5")


@pytest.mark.parametrize(
    ("options", "message"),
    [({"labels": {"y_33": "A"}}, "did you mean 'y_3'"), ({"symbols": {"a": r"\mine{"}}, "Cannot set the symbol of a")],
)
def test_a_bad_label_is_refused(spread, tmp_path, options, message):
    with pytest.raises(mm.MomentmapError, match=message):
        mm.write_report(spread, tmp_path, **options)


def test_an_estimate_is_rounded_by_its_error():
    assert [with_error(0.69812, error) for error in (0.00691, 12.0, float("inf"))] == [
        "0.6981 (0.0069)",
        "1 (12)",
        "0.6981 (∞)",
    ]


def test_a_models_own_table_is_on_the_page(tmp_path):
    model = mm.Likelihood(
        lambda theta, panel: -((panel["x"] - theta["mean"]) ** 2),
        {"mean": (0, 9)},
        tables=lambda theta, panel: {"doubled": pd.DataFrame({"twice_the_mean": [2 * theta["mean"]]})},
    )
    result = mm.estimate(model, Panel.balanced({"x": [[1.0, 2.0], [4.0, 3.5], [2.0, 1.0]]}))
    assert re.search(r"(?s)twice_the_mean.*4\.500", mm.write_report([result], tmp_path).read_text(encoding="utf-8"))


def test_robust_needs_rows_that_support_it(linear_draws):
    targets, broken = targets_at(LINEAR), mm.Targets.of({"m1": 1.0})
    start, bounded = mm.estimate(linear_draws, targets), mm.estimate(linear_draws, targets, bounds={"a": (1, 2)})

    def word(estimate, baseline, *samples):
        return verdicts(record_of(estimate), {"": record_of(mm.splits(baseline, dict(enumerate(samples))))})["a"].word

    assert word(start, start, targets) == "Robust"
    assert word(start, start, targets, broken, broken) == "Inconclusive"
    assert word(start, bounded, targets) == "Not checked"
    assert word(bounded, bounded, targets) == "On a bound"


def test_an_infinite_interval_crosses_its_whole_panel(linear_draws):
    study = mm.add_one(mm.estimate(linear_draws, targets_at(LINEAR).targeting(MOMENTS[:3])))
    study.table.loc[0, "a_std_error"] = float("inf")
    panel = study_pictures(record_of(study))[0].figure.axes[0]
    unbounded, usual = (segment[:, 0] for segment in panel.collections[0].get_segments())
    left, right = panel.get_xlim()
    assert unbounded[0] < left < usual[0] < usual[1] < right < unbounded[1]


def test_greek_letters_of_every_shape_reach_latex_as_letters():
    table = Table("", "", ["name"], [["\u0394 \u03a3_\u03d5 \u0391 \u03bb \u03d1 \u03b2\u2081"]], 1)
    assert r"$\Delta$ $\Sigma$\_$\phi$ A $\lambda$ $\vartheta$ $\beta$1" in tabular(table)
