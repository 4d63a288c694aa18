import errno
import json
import os

import numpy as np
import pandas as pd
import pytest

from momentmap.core.errors import MomentmapError
from momentmap.data import read_table
from momentmap.data.writing import write_csv, write_json


def test_every_digit_and_every_name_survives_a_round_trip(tmp_path):
    generator = np.random.default_rng(0)
    names = ["=1+1", "'=x", "-a", "@b", "# c", "<b>&_%$[", 'say "x", y; z']
    frame = pd.DataFrame({"=name": names, "value": generator.normal(size=7) * 10.0 ** generator.integers(-300, 300, 7)})
    frame["positive"] = frame["value"] > 0
    write_csv(frame, tmp_path / "new" / "a.csv")
    pd.testing.assert_frame_equal(read_table(tmp_path / "new" / "a.csv"), frame, check_exact=True)


def test_no_cell_is_a_formula_in_a_spreadsheet(tmp_path):
    write_csv(pd.DataFrame({"=a": [-1.5]}, index=pd.Index(["=b"], name="moment")), tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_text() == "moment,'=a\n'=b,-1.5\n"


def test_json_is_strict(tmp_path):
    write_json({"a": np.array([1.0, np.nan]), "b": (np.inf, np.int64(2), np.True_)}, tmp_path / "a.json")
    assert json.loads((tmp_path / "a.json").read_text()) == {"a": [1.0, None], "b": [None, 2, True]}


def test_a_full_disk_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    write_json("old", tmp_path / "a.json")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(MomentmapError, match="No space left"):
        write_json("new", tmp_path / "a.json")
    assert [path.read_text() for path in tmp_path.iterdir()] == ['"old"\n']
