# ruff: noqa: RUF001
import bz2
import gzip
import io
import lzma
import pickle
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from momentmap.core.errors import MomentmapError
from momentmap.data import read_table

CLEAN = "name,value,count\ncafé,0.001,1200\nNA,-2.5,7\nb c,,30\n"
EXPECTED = pd.DataFrame({"name": ["café", "NA", "b c"], "value": [0.001, -2.5, np.nan], "count": [1200, 7, 30]})
CONTINENTAL = CLEAN.replace(",", ";").replace(".", ",")


def zipped(*contents):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for number, content in enumerate(contents):
            archive.writestr(f"{number}.csv", content)
    return buffer.getvalue()


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, **options)

    return read


SAVED = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "latin-1")},
    "decomposed accent": CLEAN.replace("é", "e\u0301"),
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "old mac lines": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": ' name  value count\n café  0.001  1200\n NA   -2.5   7\n "b c" NaN   30\n',
    "padded cells": CLEAN.replace(",", " , "),
    "decimal commas": CONTINENTAL,
    "thousands points": CONTINENTAL.replace("1200", "1.200"),
    "thousands commas": CLEAN.replace("1200", '"1,200"'),
    "declared delimiter": "sep=;\n" + CONTINENTAL,
    "title": "Table 1\n" + CLEAN,
    "padded title": "Moments, 2019,\n,,\n" + CLEAN,
    "wide title": "Moments, by firm, annual\n\n" + CLEAN,
    "comments": "# made by hand, in May, for a test\n" + CLEAN + "# the end\n",
    "commented header": "# " + CLEAN,
    "empty rows": "\n" + CLEAN.replace("\n", "\n\n,,\n"),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "fortran": CLEAN.replace("0.001", "1.0D-03").replace("-2.5", "-0.25+001"),
    "typeset minus": CLEAN.replace("-", "\N{MINUS SIGN}"),
    "stata missing": CLEAN.replace(",,", ",.a,"),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped(CLEAN),
}


@pytest.mark.parametrize("form", SAVED)
def test_every_way_of_saving_text_reads_as_the_clean_file(read, form):
    pd.testing.assert_frame_equal(read(SAVED[form]), EXPECTED)


def workbook(path):
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"Read me": ["See the next sheet"]}).to_excel(book, sheet_name="notes", index=False)
        EXPECTED.to_excel(book, sheet_name="data", index=False, startrow=2, startcol=1)
        book.sheets["data"]["A1"] = "A title"


WRITERS = {
    "a.xlsx": workbook,
    "a.dta": lambda path: EXPECTED.to_stata(path, write_index=False, version=118),
    "old.dta": lambda path: EXPECTED.astype({"count": str}).to_stata(path, write_index=False, version=114),
    "a.parquet": lambda path: EXPECTED.set_index("name").to_parquet(path),
    "a.mat": lambda path: savemat(path, {name: column.to_numpy() for name, column in EXPECTED.items()}),
    "struct.mat": lambda path: savemat(path, {"table": {name: column.to_numpy() for name, column in EXPECTED.items()}}),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_binary_format_reads_as_the_clean_file(tmp_path, name):
    WRITERS[name](tmp_path / name)
    pd.testing.assert_frame_equal(read_table(tmp_path / name), EXPECTED)


@pytest.mark.parametrize("name", WRITERS)
def test_a_truncated_binary_file_is_refused(tmp_path, name):
    path = tmp_path / name
    WRITERS[name](path)
    path.write_bytes(path.read_bytes()[:150])
    with pytest.raises(MomentmapError, match="again"):
        read_table(path)


def test_a_matlab_matrix_needs_names_for_its_columns(tmp_path):
    path, draws = tmp_path / "draws.mat", np.arange(6.0).reshape(3, 2)
    savemat(path, {"draws": draws, "draws_names": np.array(["cost", "sigma"], dtype=object)})
    assert read_table(path).to_dict("list") == {"cost": [0, 2, 4], "sigma": [1, 3, 5]}
    savemat(path, {"draws": draws})
    with pytest.raises(MomentmapError, match="lacks column names"):
        read_table(path)


def test_a_stata_year_stays_a_number(tmp_path):
    years = pd.DataFrame({"year": pd.to_datetime(["1999", "2000"])})
    years.to_stata(tmp_path / "a.dta", write_index=False, convert_dates={"year": "ty"})
    assert list(read_table(tmp_path / "a.dta")["year"]) == [1999, 2000]


def test_two_sheets_of_numbers_need_a_choice(tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        for sheet, value in (("old", 1.5), ("new", 1.234)):
            pd.DataFrame({"x": [value]}).to_excel(book, sheet_name=sheet, index=False)
    with pytest.raises(MomentmapError, match="several sheets: old, new"):
        read_table(tmp_path / "a.xlsx")
    assert read_table(tmp_path / "a.xlsx", sheet="New", decimal=",")["x"][0] == 1.234


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("a,b\n", "no rows"),
        ("1.5,2\n3,4\n", "names the columns"),
        ("a,A\n1,2\n", "appears twice"),
        ("a,b,c\n1,2,3\n4,5,6\n7,8", "Line 4 .* 2 cell"),
        ("a,b\nx,1\ny,0,5\nz,2\n", "Line 3 .* 3 cell"),
        ("a,b\nx,0,5\ny,0,6\n", "Line 2 .* 3 cell"),
        ('a,b\n"x,1\ny,2\n', "quote on line 2"),
        ("a;b\nx;1,234\n", "'1,234' in the column 'b' may have a decimal mark"),
        ("a;b\nx;1.234\n", "may have a decimal mark"),
        ('a,b\n"1,2",1.234\n', "may have a decimal mark"),
        ("a,b\nстрана,1\n".encode("cp1251"), "Line 2 .* `encoding`"),
        (CLEAN.encode() + b"\xff,1,2\n", "Line 5 .* not utf-8"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:30], "cut short"),
        (zipped(CLEAN, CLEAN), "holds 2 files"),
        (pickle.dumps([1]), "never loaded"),
        ('{"a": 1}', "JSON"),
    ],
    ids=lambda value: value if isinstance(value, str) else "bytes",
)
def test_an_ambiguous_or_damaged_file_is_refused_with_the_cause(read, content, message):
    with pytest.raises(MomentmapError, match=message):
        read(content)


def test_options_settle_what_a_file_leaves_open(read):
    assert read("a;b\nx;1,234\n", decimal=",")["b"][0] == 1.234
    assert read("a;b\nx;1,234\n", decimal=".")["b"][0] == 1234
    assert read("a,b\nстрана,1\n".encode("cp1251"), encoding="cp1251")["a"][0] == "страна"
    np.testing.assert_array_equal(read("a\n1\nC\n-99.0\n", missing=["C", -99])["a"], [1, np.nan, np.nan])


def test_a_first_row_without_numbers_is_still_data(read):
    assert read(",a,b\nx,NA,NA\ny,1,2\n").shape == (2, 3)
    assert read("a,b\nx,NA\n\ny,NA\nz,2\n").shape == (3, 2)


def test_a_misspelt_path_or_option_is_named_with_the_nearest(read, tmp_path):
    with pytest.raises(MomentmapError, match="did you mean 'decimal'"):
        read(CLEAN, decimals=",")
    with pytest.raises(MomentmapError, match=r"did you mean 'table\.csv'"):
        read_table(tmp_path / "tabel.csv")


def test_dotted_codes_do_not_make_a_decimal_comma_a_thousands_separator(read):
    for delimiter in ";\t":
        with pytest.raises(MomentmapError, match="option decimal"):
            read("nace;capex\n10.11;12,345\n".replace(";", delimiter))
    assert read("nace;capex\n10.10;12,345\n", decimal=",").iloc[0].tolist() == ["10.10", 12.345]
    assert read("nace,capex\n10.10,1\n", text="nace")["nace"][0] == "10.10"


@pytest.mark.parametrize(
    "text", ['"a" "b"\n"2" 1 0.5\n"5" 2 NA\n', '"a" "b"\n"Ohio" 1 0.5\n"Utah" 2 NA\n', "a\tb\n2\t1\t0.5\n5\t2\tNA\n"]
)
def test_rs_row_names_need_no_header(read, text):
    assert read(text)["a"].tolist() == [1, 2]


def test_two_stray_quotes_do_not_swallow_the_rows_between_them(read):
    with pytest.raises(MomentmapError, match="closed only on a later row"):
        read('a,b,c\n"x,1,2\ny,3,4\nz",5,6\nw,7,8\n')


def test_an_archive_may_hold_any_format(tmp_path, read):
    EXPECTED.to_stata(tmp_path / "a.dta", write_index=False, version=114)
    stata = (tmp_path / "a.dta").read_bytes()
    for content in (zipped(stata), bz2.compress(stata, 5), zipped(gzip.compress(stata))):
        pd.testing.assert_frame_equal(read(content), EXPECTED)


def test_a_code_is_missing_in_any_type_of_storage(tmp_path):
    columns = {"single": np.float32([-99.9, 1]), "whole": [-9, 1], "text": ["-9", "a"], "kept": [-9, 1]}
    pd.DataFrame(columns).astype({"whole": "Int16", "text": "category"}).to_parquet(tmp_path / "a.parquet")
    assert read_table(tmp_path / "a.parquet", missing=[-99.9, -9]).iloc[0].isna().all()
    assert read_table(tmp_path / "a.parquet", missing={"whole": -9})["kept"][0] == -9


def test_a_formula_that_was_never_calculated_is_refused_with_its_cell(tmp_path):
    pd.DataFrame({"a": [1, 2], "b": [0.5, "=A3/2"]}).to_excel(tmp_path / "a.xlsx", index=False)
    with pytest.raises(MomentmapError, match="cell B3 holds a formula"):
        read_table(tmp_path / "a.xlsx")


@pytest.mark.parametrize("name", ["a.rds", "a.RData", "a.xpt", "a.sav"])
def test_r_sas_and_spss_files_are_read_with_the_extra_and_named_without_it(tmp_path, monkeypatch, name):
    rdata, pyreadstat = pytest.importorskip("rdata"), pytest.importorskip("pyreadstat")
    path, plain = tmp_path / name, EXPECTED.astype({"name": object, "count": float})
    write = {
        "a.rds": lambda: rdata.write_rds(path, plain),
        "a.RData": lambda: rdata.write_rda(path, {"panel": plain, "seed": 1}),
        "a.xpt": lambda: pyreadstat.write_xport(plain, path),
        "a.sav": lambda: pyreadstat.write_sav(plain, path),
    }
    write[name]()
    pd.testing.assert_frame_equal(read_table(path), EXPECTED, check_dtype=False)
    for module in ("rdata", "pyreadstat"):
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(MomentmapError, match=r"in (R|SAS|SPSS) format, which needs the extra"):
        read_table(path)
