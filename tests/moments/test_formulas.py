import numpy as np
import pandas as pd
import pytest

from momentmap.core.errors import MomentmapError
from momentmap.moments import Mean, Panel, Recipe
from momentmap.moments.formulas import parse
from momentmap.moments.variables import Variables

NAN = np.nan


@pytest.fixture
def variables():
    table = {"firm": 1, "year": [1, 2, 3], "Total Assets": [2.0, 0, 4], "yield": [1, NAN, -1], "kind": ["a", "b", None]}
    return Variables(Panel.from_frame(pd.DataFrame(table), unit="firm", time="year"))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1e1 / `Total Assets`", [5, NAN, 2.5]),
        ("growth(total_assets, 2)", [NAN, NAN, np.log(2)]),
        ("diff(total_assets) ** 2", [NAN, 4, 16]),
        ("fill(-yield, 0)", [-1, 0, 1]),
        ("max(yield, 0)", [1, NAN, 0]),
        ("0 < yield <= 1", [1, NAN, 0]),
        ("yield > 0 or time == 2", [1, 1, 0]),
        ("yield > 0 and time != 2", [1, 0, 0]),
        ("not kind == 'a'", [0, 1, NAN]),
    ],
)
def test_a_formula_gives_the_value_it_spells(variables, text, expected):
    np.testing.assert_allclose(variables[parse(text)], expected)


def test_a_division_by_zero_is_counted(variables):
    variables[parse("yield / total_assets")]
    assert variables.notes == ["`yield` / total_assets is undefined, and counts as missing, in 1 of 3 rows."]


def test_spelling_does_not_change_a_formula_but_meaning_does():
    assert parse("(A+b)/LAG(`a`,1)") == parse("(a + b) / lag(a)")
    assert parse("a + b / lag(a)") != parse("(a + b) / lag(a)")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Total Assets", "backticks"),
        ("yield.real", "Cannot read"),
        ("grwth(yield)", "did you mean 'growth'"),
        ("lag(yield, 0)", "1 or more"),
        ("log(yield, 2)", "1 argument"),
        ("kind + 1", "holds text, not numbers: 'a'"),
        ("yield == '1'", "Leave out the quotes"),
    ],
)
def test_a_faulty_formula_is_refused_with_its_fault(variables, text, message):
    with pytest.raises(MomentmapError, match=message):
        variables[parse(text)]


def test_a_moment_can_be_conditional_on_a_value_being_present():
    panel = Panel.balanced({"forecast": [[1.0, np.nan, 3.0, 4.0]], "earnings": [[10.0, 20.0, 30.0, 50.0]]})
    recipe = Recipe(
        {
            "frequency": Mean("present(forecast)"),
            "repeat": Mean("when(present(forecast), lag(present(forecast)))"),
            "disclosed": Mean("when(earnings, forecast > 2)"),
        }
    )
    assert recipe.measure(panel) == {"frequency": 0.75, "repeat": 0.5, "disclosed": 40.0}
