import subprocess
import sys

import numpy as np
import pytest

from momentmap.core.errors import MomentmapError
from momentmap.data.row import read_row

WRITTEN = {
    "csv": "mean,sd,share\n0.001,-2.5,NaN\n",
    "no final newline": "mean,sd,share\n1e-3,-2.5,nan",
    "blank cell": "mean,sd,share\n.001,-2.5,\n",
    "trailing commas": "mean,sd,share,\n.001,-2.5,NA,\n",
    "list-directed": " mean sd share\n   1.0000000000000000E-003  -2.5000000000000000                            NaN\n",
    "commas above blanks": "mean,sd,share\n  1.0D-03 -0.25D+01 **********\n",
    "padded commas": " mean   , sd  , share \n   1.0D-03 ,  -0.25+001 ,  -nan(ind)\n",
    "wrapped": "mean sd share\n 1.0E-003  -2.5\n NaN\n",
    "windows": "\ufeffmean,sd,share\r\n0.001,-2.5,-1.#IND\r\n\r\n",
    "decimal commas": "mean;sd;share\n0,001;-2,5;\n",
    "tabs": "mean\tsd\tshare\n0.001\t-2.5\t.\n",
    "numpy": "# mean sd share\n1.0e-03 -2.5e+00 nan\n",
    "remark": "% solved in 12 steps\nmean,sd,share\n0.001,-2.5,NaN\n",
    "write.csv": '"","mean","sd","share"\n"1",0.001,-2.5,NA\n',
    "write.table": '"mean" "sd" "share"\n"1" 0.001 -2.5 NA\n',
}


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "moments.csv").write_bytes(text.encode(encoding))
        return read_row(tmp_path / "moments.csv")

    return read


@pytest.mark.parametrize("form", WRITTEN)
def test_a_row_reads_the_same_however_a_program_writes_it(read, form):
    np.testing.assert_equal(read(WRITTEN[form]), {"mean": 0.001, "sd": -2.5, "share": np.nan})


def test_text_is_a_remark_and_so_is_a_blank_under_the_name_of_one(read):
    row = read('a,method,solved_on,exit_note,b\n1,"slow, 12 steps",2031-01-31,,\n')
    np.testing.assert_equal([*row.values()], [1, "slow, 12 steps", "2031-01-31", "", np.nan])


def test_rarer_spellings_keep_their_values(read):
    row = read("a b c d e f\n1.0-100 -Infinity 2*0.5 100 200\n", "utf-16")
    assert list(row.values()) == [1e-100, -np.inf, 0.5, 0.5, 100, 200]
    assert read("mean wage, sd\n1,2\n") == {"mean wage": 1, "sd": 2}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("1.0,2.0\n", "no header"),
        ("a,b\n", "no numbers"),
        ("a,b\n1.0\n", "1 values for 2 names"),
        ("a\n100 200\n", "2 values for 1 names"),
        ("a,b\n1,2\n3,4\n", "4 values for 2 names.*afresh"),
        ("a b\n1.2500-3.5000\n", "between numbers"),
        ("a,b\n1,2+3i\n", "value of b is not a real number"),
        ("a,A\n1,2\n", "appears twice"),
    ],
)
def test_anything_but_one_number_for_each_name_is_refused(read, text, message):
    with pytest.raises(MomentmapError, match=message):
        read(text)


def test_reading_a_row_loads_no_heavy_library():
    code = "import sys, momentmap.data.row; sys.exit(bool({'pandas', 'pyarrow', 'numpy'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
