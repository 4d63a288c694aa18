"""`results-2` holds results of the linear model in the second format. They are never written again."""

from pathlib import Path

from momentmap.report.overview import overview
from momentmap.report.records import read_record

FOLDER = Path(__file__).parent / "results-2"


def test_results_of_the_second_format_give_their_verdicts():
    studies = {name: read_record(FOLDER / name) for name in ("add_one", "profile")}
    found = overview(read_record(FOLDER / "estimate"), studies, {"a": 0.5})
    assert found.answer[0] == "c is robust: no check moves it."
    assert found.answer[1].startswith("a moves by up to")
    assert found.columns["Breakdown"]["a"].endswith(" at 0.5")
    assert studies["profile"].tables["intervals"]["trusted"].all()
