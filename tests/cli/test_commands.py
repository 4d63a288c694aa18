import json
import re
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import momentmap as mm
from momentmap.cli.main import run
from momentmap.cli.usage import COMMANDS
from tests.support import REAL_DATA, needs_real_data


def estimates(folder):
    return pd.read_csv(Path(folder) / "estimates.csv", index_col="parameter")["estimate"].to_dict()


TRUTH = pytest.approx({"a": 0.5, "b": 1.5, "gain": -1.0}, abs=2e-3)


@pytest.mark.parametrize("options", ["", "estimator=tiktak estimator.starts=2", "estimator=surrogate surrogate=auto"])
def test_estimate_alone_simulates_and_writes_its_files(momentmap, options):
    assert "std_error" in momentmap(f"estimate out=out {options}")
    assert estimates("out") == TRUTH
    assert {"objective", "model_solves", "warnings", "format_version"} <= json.loads(
        Path("out/result.json").read_text()
    ).keys()
    assert list(pd.read_csv("out/fit.csv")["targeted"]) == [True, True, False]


def test_check_and_solve(momentmap):
    assert "No problem found" in momentmap("check")
    momentmap("solve +theta.a=0 theta.B=2 out=out")
    assert pd.read_csv("out/moments.csv", index_col="moment")["value"].to_dict() == {
        "x": 1,
        "y": 2,
        "z[%]": 4,
        "gain": -2,
    }


def test_a_model_in_another_language_fills_a_design(momentmap):
    momentmap("design model=table 'model.parameters={a:[0,1],b:[1,2]}' training.size=100 out=.")
    table = pd.read_csv("design.csv").eval("x = exp(a)\ny = a * b + b\ngain = a - b")
    table.to_csv("données (1).csv", index=False)
    keys = "model=table 'training.path=données (1).csv' model.parameters=[a,b] model.outcomes=[gain]"
    keys += " targets.path=targets.csv targets.moments=[x,y]"
    momentmap(f"fit {keys} out=out")
    assert max(json.loads(Path("out/metrics.json").read_text())["one_minus_r2"].values()) < 1e-4
    assert estimates("out/estimate") == TRUTH
    with pytest.raises(mm.MomentmapError, match="model=table has only draws"):
        momentmap(f"estimate {keys} estimator=refined")


def test_studies_and_a_report_from_their_folders(momentmap):
    Path("samples.csv").write_text(
        "sample,moment,value,std_error\nold,x,1.5,.1\nold,y,2,.1\nnew,x,2,.1\nnew,y,2.5,.1\n"
    )
    momentmap("study study=splits studies.splits.path=samples.csv studies.refine=all out=splits")
    np.testing.assert_allclose(pd.read_csv("splits/study.csv")["a"], np.log([1.5, 2]), atol=2e-3)
    printed = momentmap("study study=all report.studies=[misspecification,splits,leave_one_out] out=studies")
    assert "the study splits was not run" in printed
    momentmap("estimate out=estimate")
    assert re.search(r"\na .* moved\n", momentmap("report report.inputs={A:estimate,B:splits,C:studies} out=report"))
    assert Path("report/tables/misspecification.tex").is_file()


@needs_real_data
@pytest.mark.parametrize(("split", "rows"), [("window=[5,4]", 23), ("by=industry", 19)])
def test_splits_run_on_halls_panel(momentmap, split, rows):
    moments = "{'mean_investment': theta['a'], 'mean_profit': theta['b'] - 1, 'gain': 0}"
    Path("toy.py").write_text(f"def moments(theta, seed): return {moments}")
    keys = f"data=hall data.path={REAL_DATA}/hall_invest1993.csv.gz"
    keys += " targets.path=null targets.moments=[mean_investment,mean_profit]"
    keys += " data.recipe.moments={mean_investment:{mean:investment},mean_profit:{mean:profit}}"
    momentmap(f"study study=splits studies.splits.{split} {keys} out=out")
    table, moments = pd.read_csv("out/study.csv"), pd.read_csv("out/targets.csv").query("moment == 'mean_investment'")
    assert len(table) == rows
    np.testing.assert_allclose(table["a"], moments["value"])


def test_targets_from_a_panel_feed_an_estimate(momentmap):
    noise = np.random.default_rng(0).normal(0, 0.1, (2, 600))
    frame = pd.DataFrame(
        {"id": np.arange(600) // 6, "t": np.arange(600) % 6, "u": 1.648721 + noise[0], "v": 2.25 + noise[1]}
    )
    frame.to_csv("panel.csv", index=False)
    keys = "data=panel data.path=panel.csv data.unit=id data.time=t data.recipe.moments={x:{mean:u},y:{mean:v}}"
    assert "Rows: 600" in momentmap(f"targets {keys} out=measured")
    momentmap("estimate targets.path=measured/targets.csv targets.covariance=measured/covariance.csv out=out")
    assert estimates("out")["a"] == pytest.approx(np.log(frame["u"].mean()), abs=1e-3)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit surrogate.ordr=2", "did you mean 'surrogate.order'"),
        ("fit +training.sise=2", "did you mean 'size'"),
        ("fit surrogate=locl", "did you mean 'local'"),
        ("fit surrogate=local surrogate.layers=3", "chosen surrogate has no key"),
        ("fit surrogate.order=two", "surrogate.order: 'two'.*integer"),
        ("fit surrogate.order=1,2", "Add -m"),
        ("fit surrogate.k=steep", "number or 'log'"),
        ("fit training.size=-1", "greater than or equal to 0"),
        ("fit training.size=10000000000", "10,000,000"),
        ("fit experiment=smoke", r"\+experiment"),
        ("fit order", "Write KEY=VALUE"),
        ("study study=subset", "'subsets'"),
        ("solve theta.aa=1", "did you mean 'a'"),
        ("estimate targets.path=target.csv", "did you mean 'targets.csv'"),
        ("estimate model.source=toy.py:moment", "did you mean 'moments'"),
        ("estimate model=table targets.path=targets.csv", "training.path"),
        ("solve model=firm model.cash_flow_pledge=much", "model.cash_flow_pledge"),
        ("solve model=firm +model.precison=high", "did you mean 'precision'"),
        ("report report.inputs=[nowhere]", "no whole result"),
    ],
)
def test_a_mistake_gets_one_clear_message(momentmap, line, message):
    with pytest.raises(mm.MomentmapError, match=message) as caught:
        momentmap(line)
    assert "\n" not in str(caught.value)


def test_a_mistake_exits_non_zero_without_a_traceback(project, shell):
    assert shell("momentmap fit surrogate.ordr=2", code=1).startswith("Error: Unknown key")
    assert shell("momentmap fit training.size=-1", code=1).startswith("Error: Bad value")


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(command, capsys):
    run([command, "--help"])
    assert f"Example: momentmap {command}" in capsys.readouterr().out


def test_help_imports_nothing_heavy(shell):
    assert not re.search("numpy|hydra|pandas", shell(f"{sys.executable} -X importtime -m momentmap --help"))


def test_a_command_never_replaces_what_is_not_its_own(momentmap):
    momentmap("estimate estimator=surrogate out=out")
    Path("design.csv").write_text("a,b,x\n0,1,1\n")
    for line, message in [
        ("study out=out", "not a saved study"),
        ("design out=.", "other columns"),
        ("fit out=toy.py", "is a file"),
    ]:
        with pytest.raises(mm.MomentmapError, match=message):
            momentmap(line)
    assert estimates("out") == TRUTH


def test_stored_draws_of_another_model_get_a_warning(momentmap, capsys):
    momentmap("simulate out=draws")
    for tilt, count in (("", 0), ("+model.tilt=0.1", 1)):
        run(f"estimate model=toy estimator=surrogate tracking.enabled=false training.path=draws {tilt}".split())
        assert capsys.readouterr().err.count("simulated with other code") == count


def test_a_counterfactual_runs_on_the_true_model(momentmap):
    momentmap("study study=counterfactual studies.counterfactual.parameter=a studies.counterfactual.points=3 out=out")
    np.testing.assert_allclose(pd.read_csv("out/study.csv")["gain"], [-1.5, -1.0, -0.5], atol=2e-3)
    assert Path("out/counterfactual.png").is_file()


def test_a_formula_of_a_counterfactual_needs_no_plus(momentmap):
    keys = "studies.counterfactual.parameter=a studies.counterfactual.points=2 studies.counterfactual.along.b=1+new"
    momentmap(f"study study=counterfactual estimator=surrogate {keys} out=out")
    assert list(pd.read_csv("out/study.csv")["b"]) == [1, 2]


def test_draws_of_economies_are_not_ignored_beside_a_setting(momentmap):
    with pytest.raises(mm.MomentmapError, match="both draws and the setting tilt"):
        momentmap("study study=misspecification studies.misspecification.draws=5")


def test_solve_names_a_moment_that_has_no_value(momentmap):
    assert "Warning: no finite value for x." in momentmap("solve +model.tilt=nan out=out")


@pytest.mark.parametrize("command", ["estimate", "fit"])
def test_a_panel_is_described_before_the_first_solve(project, capsys, command):
    (project / "toy.py").write_text("def moments(theta, seed):\n    raise RuntimeError('solved')\n")
    (project / "panel.csv").write_text("firm,month,x\n1,200112,1\n1,200201,2\n2,200201,4\n,200201,3\n")
    data = "data=panel data.path=panel.csv data.unit=firm data.time=month"
    targets = "data.recipe.moments={x:{mean:x},y:{variance:x}} targets.path=null targets.moments=null"
    with pytest.raises(mm.MomentmapError, match="solved"):
        run(f"{command} model=toy {data} {targets} estimation.weights=identity training.size=20 workers=1".split())
    assert "Period: month, monthly, from 200112 to 200201.\nRows: 3 of 4 kept." in capsys.readouterr().err
