import numpy as np
import pytest
from scipy.io import savemat

import momentmap as mm
from tests.support import BOUNDS, CURVED, MOMENTS, TRUTH, targets_at

WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False, sep=";", decimal=","),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "dta": lambda frame, path: frame.to_stata(path, write_index=False),
    "mat": lambda frame, path: savemat(path, {name: column.to_numpy() for name, column in frame.items()}),
}


@pytest.fixture(scope="module")
def frame():
    return mm.simulate(CURVED, 300).to_frame().drop(columns="failure")


@pytest.mark.parametrize("kind", WRITERS)
def test_a_table_in_any_format_estimates_and_validates(frame, kind, tmp_path):
    WRITERS[kind](frame.iloc[:, ::-1], tmp_path / f"draws.{kind}")
    draws = mm.read_draws(tmp_path / f"draws.{kind}", ["A", "b", "c"], outcomes=["welfare"])
    assert list(mm.estimate(draws, targets_at(CURVED)).parameters.values()) == pytest.approx(
        list(TRUTH.values()), abs=2e-3
    )
    assert max(mm.validate(draws).one_minus_r2.values()) < 1e-3


def test_blank_and_marked_rows_are_failed_draws(frame, tmp_path):
    table = frame.assign(failure=["diverged"] + [""] * 299)
    table.loc[1, "m2"] = np.nan
    table.to_csv(tmp_path / "draws.csv", index=False)
    assert list(mm.read_draws(tmp_path / "draws.csv", BOUNDS).failures[:3]) == ["diverged", "m2 is undefined", ""]


@pytest.mark.parametrize(
    ("edit", "parameters", "message"),
    [
        (lambda table: table, ["a", "bb"], "did you mean 'b'"),
        (lambda table: table, [], "Say which columns"),
        (lambda table: table, BOUNDS | {"a": (0, 1)}, "outside its bounds"),
        (lambda table: table.assign(a=1.0), list(BOUNDS), "a is the same in every row"),
        (lambda table: table.assign(a=table["a"].shift()), list(BOUNDS), "row 1 has no value for a"),
        (lambda table: table.assign(m1="oops"), list(BOUNDS), "'m1' holds 'oops'"),
        (lambda table: table.assign(remarks="slow"), list(BOUNDS), "the option `moments`"),
        (lambda table: table[list(BOUNDS)], list(BOUNDS), "no column of moments"),
    ],
)
def test_a_fault_in_the_table_is_named(frame, edit, parameters, message, tmp_path):
    edit(frame).to_csv(tmp_path / "draws.csv", index=False)
    with pytest.raises(mm.MomentmapError, match=message):
        mm.read_draws(tmp_path / "draws.csv", parameters)


@pytest.mark.parametrize(
    ("column", "fine", "failed"),
    [
        ("failure", "NA", "diverged"),
        ("failure", "false", "true"),
        ("failure", "F", "T"),
        ("failure", "0", "-3"),
        ("failure", "ok", "no root"),
        ("converged", "1", "0"),
    ],
)
def test_each_language_marks_a_failure_in_its_own_way(frame, tmp_path, column, fine, failed):
    frame.assign(**{column: [failed] + [fine] * 299}).to_csv(tmp_path / "draws.csv", index=False)
    draws = mm.read_draws(tmp_path / "draws.csv", BOUNDS)
    assert (list(np.flatnonzero(~draws.succeeded)), column in draws.names) == ([0], False)


@pytest.mark.parametrize(("columns", "code"), [(MOMENTS, -10), (MOMENTS, 0), (MOMENTS, 1e10), (["m2"], -999)])
def test_a_failure_code_is_noticed_unless_the_user_says_there_is_none(frame, tmp_path, columns, code):
    table = frame.copy()
    table.loc[:4, columns] = code
    table.to_csv(tmp_path / "draws.csv", index=False)
    draws = mm.read_draws(tmp_path / "draws.csv", BOUNDS, outcomes=["welfare"])
    assert list(np.flatnonzero(~draws.succeeded)) == [0, 1, 2, 3, 4]
    assert f"is {code:g}" in draws.summary()
    assert mm.read_draws(tmp_path / "draws.csv", BOUNDS, failure_codes=[]).succeeded.all()
