import json
import re
import shutil
import subprocess

import pandas as pd
import pytest

import momentmap as mm
from momentmap.moments import Panel
from momentmap.report.latex import tabular
from momentmap.report.records import read_record, record_of, write_record
from momentmap.report.study_figures import study_pictures
from momentmap.report.tables import Table, with_error
from momentmap.report.verdicts import verdicts
from tests.support import BOUNDS, LINEAR, MOMENTS, linear, targets_at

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
def test_the_tables_compile(folder, tmp_path):
    inputs = "\n\n".join(rf"\input{{{file}}}" for file in folder.glob("tables/*.tex"))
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
