import pandas as pd
import pytest

import momentmap as mm
from momentmap.data import leverage_recipe, read_leverage

ITEMS = {"at": 100, "dltt": 25, "dlc": 5, "che": 10, "ap": 8, "dp": 10, "ppent": 40, "capx": 12, "sppe": 2}
LEASES = {"mrc1": 5, "mrc2": 4, "mrc3": 0, "mrc4": 0, "mrc5": None, "mrcta": 10}


def measured(tmp_path, changes=None, **keys):
    """One firm's leverage in 1993, after two earlier years that the sample leaves out."""
    file = tmp_path / "funda.csv"
    pd.DataFrame({"gvkey": 1, "fyear": [1991, 1992, 1993], **ITEMS, **LEASES, **(changes or {})}).to_csv(file)
    return leverage_recipe(**keys).measure(read_leverage(file, **keys).panel)


def test_each_definition_matches_a_calculation_by_hand(tmp_path):
    lease, inventory = 100 * 5 / (10 + 10), (40 * 0.94 + 10) * 0.94 + 10
    commitments = 7 / 1.1 + 6 / 1.1**2 + 2 / 1.1**3 + 2 / 1.1**4 + 2 / 1.1**5
    assert measured(tmp_path) == pytest.approx(
        {
            "mean_leverage": 0.2,
            "mean_leverage_leased_capital": (20 + lease) / (100 + lease),
            "mean_leverage_lease_commitments": (20 + commitments) / 100,
            "mean_leverage_payables": 0.28,
            "mean_leverage_real_depreciation": 20 / (60 + inventory),
        }
    )


def test_a_missing_rent_counts_as_none_and_an_outsize_one_drops_the_row(tmp_path):
    assert measured(tmp_path, {"mrc1": [1, None, 1]})["mean_leverage_leased_capital"] == pytest.approx(0.2)
    assert pd.isna(measured(tmp_path, {"mrc1": 30})["mean_leverage_leased_capital"])


def test_a_file_without_lease_items_serves_the_other_definitions(tmp_path):
    file = tmp_path / "short.csv"
    pd.DataFrame({"gvkey": 1, "fyear": [1993, 1994], **ITEMS}).to_csv(file)
    with pytest.raises(mm.MomentmapError, match=r"mrc1.*definitions"):
        read_leverage(file)
    assert set(read_leverage(file, definitions=["payables"]).panel.columns) == {"debt_payables", "assets_payables"}


@pytest.mark.parametrize("item", ["at", "dltt", "capx"])
def test_a_cell_that_is_no_number_is_named(tmp_path, item):
    with pytest.raises(mm.MomentmapError, match=f"{item}.*about 5"):
        measured(tmp_path, {item: [5, "about 5", 5]})
