import numpy as np
import pytest

from momentmap.core.errors import MomentmapError
from momentmap.core.targets import Targets
from momentmap.data import read_matrix, read_samples, read_targets, write_targets

COVARIANCE = {"=a": {"=a": 0.04, "mean b": -0.01}, "mean b": {"=a": -0.01, "mean b": 0.09}}
WRITTEN = Targets.of(
    {"=a": 1 / 3, "mean b": 2.0},
    covariance=COVARIANCE,
    observations=50,
    definitions={"=a": "mean of a", "mean b": "mean of b"},
    notes=["A note."],
)


@pytest.fixture
def saved(tmp_path):
    def saved(text, name="targets.csv"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return saved


def test_written_targets_read_back_whole(tmp_path):
    write_targets(WRITTEN, tmp_path)
    read = read_targets(tmp_path / "targets.csv", tmp_path / "covariance.csv")
    for attribute in ("names", "values", "covariance", "observations", "definitions", "notes"):
        np.testing.assert_equal(getattr(read, attribute), getattr(WRITTEN, attribute))


def test_the_record_is_used_only_for_the_values_it_describes(tmp_path, saved):
    write_targets(WRITTEN, tmp_path)
    assert read_targets(saved("moment,value\nMean_B,2\n")).definitions == {"Mean_B": "mean of b"}
    edited = read_targets(saved("moment,value\nmean b,2.1\n"))
    assert (edited.observations, edited.definitions) == (None, {})
    assert "describes other values" in edited.notes[0]
    assert read_targets(saved("moment,value\nc,2\n", "other.csv")).notes == ()


@pytest.mark.parametrize("record", ["{", "[]", '{"format_version": 2}'])
def test_an_unreadable_record_is_noted(saved, record):
    saved(record, "targets.json")
    assert "not in a format" in read_targets(saved("moment,value\na,1\n")).notes[0]


@pytest.mark.parametrize(
    "matrix",
    [
        ",B,Mean A\nmean_a,0.01,0.04\nb,0.09,0.01\n",
        '"mean_a" "b"\n"mean_a" 0.04 0.01\n"b" 0.01 0.09\n',
        "b,mean_a,moment,remarks\n0.01,0.04,mean_a,checked\n0.09,0.01,b,\n",
        "b,mean_a\n0.09,0.01\n0.01,0.04\n",
    ],
)
def test_a_covariance_matches_by_name_in_any_order_case_or_spacing(saved, matrix):
    targets = read_targets(saved("Value,MOMENT\n1,mean_a\n2,b\n"), saved(matrix, "covariance.csv"))
    np.testing.assert_array_equal(targets.covariance, [[0.04, 0.01], [0.01, 0.09]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("moment,values\na,1\n", "did you mean 'values'"),
        ("moment,value\na,1\nA,2\n", "'A' appears twice"),
        ("moment,value\na,1\n,2\n", "data row 2 has no name"),
        ("moment,value\na,1\nb,7.6%\n", "holds '7.6%' in data row 2"),
        ("moment,value\na,1\nb,\n", "No finite value for b"),
        ("moment,value,Std. Error\na,1,0.1\nb,2,0\n", "No positive standard error for b"),
    ],
)
def test_faulty_targets_are_refused_with_their_fault(saved, text, message):
    with pytest.raises(MomentmapError, match=message):
        read_targets(saved(text))


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (",a,b\na,1,0.5\nb,0.2,1\n", "entry for a and b"),
        (",a,b\na,1,\nb,0.2,1\n", "no entry for a and b"),
        (",a,b\na,1,0\n", "square matrix"),
        (",a,c\na,1,0\nc,0,1\n", "Unknown moment .* 'b'"),
    ],
)
def test_a_faulty_covariance_is_refused_with_the_moments_involved(saved, matrix, message):
    with pytest.raises(MomentmapError, match=message):
        read_targets(saved("moment,value\na,1\nb,2\n"), saved(matrix, "covariance.csv"))


def test_errors_that_are_ignored_or_contradicted_are_noted(saved):
    assert "not read: sd" in read_targets(saved("moment,value,sd\na,1,0.1\n")).notes[0]
    assert "sum of the others" in read_targets(saved("moment,value\na,1\nb,2\nTotal,3\n")).notes[0]
    correlation = saved(",a\na,1\n", "covariance.csv")
    assert read_matrix(correlation).to_dict() == {"a": {"a": 1.0}}
    assert "disagrees" in read_targets(saved("moment,value,std_error\na,1,0.1\n"), correlation).notes[0]


@pytest.mark.parametrize("header", ["key,value,standard_error", "Statistic,Estimate,S.E."])
def test_other_headings_are_read_with_a_note(saved, header):
    targets = read_targets(saved(f"{header}\na,1,0.1\nb,2,0.2\n"))
    assert (targets.names, [*targets.values], [*targets.std_errors]) == (("a", "b"), [1, 2], pytest.approx([0.1, 0.2]))
    assert "is taken for 'moment'" in targets.notes[0]


def test_headings_that_could_mean_two_things_are_chosen_by_the_option_that_the_message_names(saved):
    file = saved("key,label,data,target,sd,group\na,Mean,1,7,0.1,x\nb,Spread,2,8,0.2,x\n")
    with pytest.raises(MomentmapError, match=r"key, label.*columns=\{moment: HEADING\}"):
        read_targets(file)
    with pytest.raises(MomentmapError, match=r"columns=\{value: HEADING\}"):
        read_targets(file, columns={"moment": "key"})
    columns = {"moment": "Key", "value": "data", "std_error": "sd"}
    for targets in (
        read_targets(file, columns=columns),
        read_samples(file, columns=columns | {"sample": "group"})["x"],
    ):
        assert (targets.names, [*targets.values], targets.notes) == (("a", "b"), [1, 2], ())


def test_each_sample_gets_its_own_targets(saved):
    samples = read_samples(saved("sample,moment,value,std_error\nRetail,a,1,0.1\n1990,a,2,0.2\nretail,b,3,0.3\n"))
    assert {name: list(targets.values) for name, targets in samples.items()} == {"Retail": [1, 3], "1990": [2]}


@pytest.mark.parametrize("vector", ["1\n2\n", "1 2\n", "a,b\n1,2\n", '"","value"\n"a",1\n"b",2\n'])
def test_a_bare_vector_and_matrix_are_named_by_an_option_that_the_message_points_to(saved, vector):
    files = saved(vector), saved("4 1\n1 9\n", "covariance.txt")
    with pytest.raises(MomentmapError, match="option `names`"):
        read_targets(*files)
    targets = read_targets(*files, names=["a", "b"])
    assert (targets.names, list(targets.values), list(targets.std_errors)) == (("a", "b"), [1, 2], [2, 3])


@pytest.mark.parametrize("text", ["moment,value\na,1\nb,2\n", "moment,value,se\na,1,.2\nb,2,.3\n"])
def test_a_covariance_of_one_observation_is_noticed_and_can_be_scaled(saved, text):
    files = saved(text), saved(",a,b\na,4,1\nb,1,9\n", "covariance.csv")
    assert "covariance_divisor" in read_targets(*files).notes[-1]
    scaled = read_targets(*files, covariance_divisor=100)
    assert (list(scaled.std_errors), scaled.notes) == (pytest.approx([0.2, 0.3]), ())


def test_a_matrix_from_esttab_is_read(saved):
    matrix = read_matrix(saved('="",="V",=""\n="",="a",="b"\n="a",=".01",=".001"\n="b",=".001",=".04"\n'))
    assert matrix.loc["b"].tolist() == [0.001, 0.04]


def test_names_that_look_like_numbers_or_comments_are_kept(saved, tmp_path):
    assert list(read_samples(saved("sample,moment,value\n1.1,a,1\n1.10,a,2\n"))) == ["1.1", "1.10"]
    write_targets(Targets.of({"# of firms": 3.0, "b": 1.0}), tmp_path)
    assert read_targets(tmp_path / "targets.csv").names == ("# of firms", "b")
    assert read_targets(saved("moment,value\nb,1\n# of firms,3\n")).names == ("b", "# of firms")
