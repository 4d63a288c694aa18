"""Each folder holds a map as a release wrote it, of the rough model's first 150 draws. It is never written again."""

from pathlib import Path

import pytest

import momentmap as mm
from tests.support import TRUTH, rough


@pytest.mark.parametrize("folder", sorted(Path(__file__).parent.glob("map-*")), ids=lambda path: path.name)
def test_a_map_opens_whole(folder):
    learned = mm.load_map(folder)
    assert (len(learned.draws), learned.draws.outcomes) == (150, ("welfare",))
    assert learned.moments(TRUTH) == pytest.approx(rough(TRUTH, 0), abs=0.03)
    assert 0 < max(learned.errors(TRUTH).values()) < 0.1
