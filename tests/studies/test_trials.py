"""A Monte Carlo study's trials go through the door, whatever the estimator."""

import os
import time
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest

import momentmap as mm
from momentmap.direct.resampling import round_seeds
from tests.release.tables import GMM, LIKELIHOOD, PANEL, SIMULATED, TRUTH, sample

RUN = {"trials": 4, "draws": 30, "refine": 1, "workers": 1}


def counted(file, function, *arguments):
    with open(file, "a") as calls:  # noqa: PTH123
        calls.write("x")
    return function(*arguments)


def faulty(crashing, hanging, theta, seed):
    if seed == crashing:
        os._exit(3)
    if seed == hanging:
        time.sleep(60)
    return sample(theta, seed)


@pytest.mark.parametrize("model", [replace(SIMULATED, observations=None), SIMULATED, GMM], ids=["own", "smm", "gmm"])
def test_a_second_run_solves_and_draws_nothing_but_its_spot_checks(model, tmp_path):
    calls = tmp_path / "calls"
    model = replace(model, function=partial(counted, str(calls), model.function))
    options = {"cache": tmp_path / "cache", **RUN}
    if isinstance(model, mm.Model):
        model = replace(model, spot_check=False)
        options |= {} if model.observations is None else {"sample": partial(counted, str(calls), sample)}
    else:
        options |= {"sample": partial(counted, str(calls.with_name("samples")), sample), "trials": 12}
        calls = calls.with_name("samples")
    first, before = mm.monte_carlo(model, **options), len(calls.read_text())
    second = mm.monte_carlo(model, **options)
    assert len(calls.read_text()) - before <= (0 if isinstance(model, mm.Model) else 3)
    pd.testing.assert_frame_equal(first.table, second.table, check_exact=True)


@pytest.mark.parametrize(("model", "step"), [(SIMULATED, 2), (LIKELIHOOD, 1)], ids=["smm", "likelihood"])
def test_a_trial_that_crashes_or_hangs_loses_only_itself(model, step):
    seeds = round_seeds(0, 8)[::step]
    table = mm.monte_carlo(model, sample=partial(faulty, seeds[0], seeds[2]), timeout=2, **RUN).table
    assert "exit" in table["error"][0]
    assert "timed out" in table["error"][2]
    assert list(table["rho"].notna()) == [False, True, False, True]
    assert np.abs(table["rho"] - TRUTH["rho"]).max() < 0.2


def test_an_edited_sample_is_not_served_from_the_cache(tmp_path):
    small, large = (
        mm.monte_carlo(LIKELIHOOD, sample=partial(sample, firms=firms), cache=tmp_path, **RUN) for firms in (50, 800)
    )
    assert (small.table["rho_std_error"] > 2 * large.table["rho_std_error"]).all()


def test_a_model_redraws_the_rows_of_the_panel_that_it_is_given():
    def redraw(theta, panel, seed):
        return {"x": sample(theta, seed, firms=20)["x"]}

    redrawn = mm.monte_carlo(replace(LIKELIHOOD, redraw=redraw), panel=PANEL.where(PANEL.unit < 20), **RUN)
    drawn = mm.monte_carlo(LIKELIHOOD, sample=partial(sample, firms=20), **RUN)
    pd.testing.assert_frame_equal(redrawn.table, drawn.table)
