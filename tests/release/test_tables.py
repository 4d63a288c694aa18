"""Each study gives the numbers that it gave at a release, but for the corrections that are named here."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from tests.release.tables import columns_of, studies, tables_of

PINNED = json.loads((Path(__file__).parent / "0.2.0" / "tables.json").read_text(encoding="utf-8"))
STUDIES = sorted({name.rpartition("/")[0] for name in PINNED})
# By a pattern for "estimator/study/table/column": why the released numbers were wrong.
CORRECTED = {
    "*/bootstrap/table/*_shift_error": "A round counted as independent of the baseline, which doubled the variance.",
}
# Any search stops a little short of its optimum. The first figure is in standard errors, and the second is relative.
WITHOUT_SOLVES, WITH_SOLVES = (1e-3, 1e-3), (0.2, 0.1)
runs = cache(studies)


@pytest.mark.parametrize("study", STUDIES)
def test_a_study_gives_the_tables_that_it_gave(study):
    is_solved = study.startswith("solved/")
    distance, share = WITH_SOLVES if is_solved else WITHOUT_SOLVES
    tables = tables_of(runs()[study]())
    for place, old in PINNED.items():
        name, _, part = place.rpartition("/")
        if name != study or (is_solved and part != "table"):
            continue
        new = columns_of(tables[part])
        for column, values in old.items():
            where = f"{place}/{column}"
            if any(Path(where).match(pattern) for pattern in CORRECTED):
                continue
            if not any(isinstance(value, float) for value in values):
                assert (is_solved and column == "model_solves") or new[column] == values, where
            elif f"{column}_std_error" in old:
                reach = distance * np.nan_to_num(old[f"{column}_std_error"], posinf=0) + 1e-7
                assert np.isclose(new[column], values, rtol=0, atol=reach, equal_nan=True).all(), where
            elif not is_solved or column.endswith("_std_error"):
                np.testing.assert_allclose(new[column], values, rtol=share, atol=1e-5, err_msg=where)
