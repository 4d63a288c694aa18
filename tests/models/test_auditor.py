from dataclasses import replace

import numpy as np
import pytest

import momentmap as mm
from momentmap.models.auditor import TRUTH, auditor_model


@pytest.fixture(scope="module")
def clients():
    return auditor_model().drawn(seed=3)


@pytest.mark.parametrize("method", ["nfxp", "npl", "hotz_miller", "renewal"])
def test_every_form_of_em_recovers_the_truth(clients, method):
    result = mm.estimate(auditor_model(method=method), clients, rounds=0)
    deviations = [0.034, 0.009, 0.079, 0.011, 0.013]  # of the maximum likelihood estimate, over many samples
    gaps = np.array([result.parameters[name] - value for name, value in TRUTH.items()])
    assert np.all(np.abs(gaps) < 4 * np.array(deviations))
    if method in ("nfxp", "npl"):
        assert [result.std_errors[name] for name in TRUTH] == pytest.approx(deviations, rel=0.2)
        assert not result.warnings


def test_the_long_run_is_that_of_the_later_years(clients):
    later = clients.where(clients.time >= 15)
    assert auditor_model().moments({})["switching_rate"] == pytest.approx(later.average("switch"), abs=0.015)


def test_a_tenure_that_does_not_follow_from_the_switches_is_refused(clients):
    shifted = replace(clients, columns={"tenure": clients["tenure"], "switch": np.roll(clients["switch"], 1)})
    with pytest.raises(mm.MomentmapError, match="does not follow from the year before"):
        mm.estimate(auditor_model(), shifted)
