"""Failures that pass are solved again, true ones are not, and failures that hide are found."""

import errno
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import momentmap as mm
from momentmap.data.marks import failure_in
from momentmap.solving import Solver, command, session, triage, unsolved
from momentmap.solving.failures import outside_cause

BOX = {"a": (0, 1)}


def flaky(log, error, outage):
    """It fails alike above .8, always, and in the calls whose numbers are in `outage`, while the file `down` exists."""

    def solve(theta, seed):
        log()
        if theta["a"] > 0.8 or (os.path.getsize(log.file) in outage and os.access("down", os.F_OK)):  # noqa: PTH202
            raise error
        return {"x": theta["a"]}

    Path("down").touch()
    return mm.Model(solve, BOX, cache="cache")


def lost(draws):
    return int((~draws.succeeded & (draws.theta[:, 0] <= 0.8)).sum())


@pytest.mark.parametrize("outage", [range(8, 30), (5, 17, 31)])
def test_an_outage_that_looks_like_a_true_failure_costs_no_draw_and_true_failures_are_not_all_solved_again(
    folder, log, outage
):
    model = flaky(log, RuntimeError("status 1"), outage)
    assert lost(mm.simulate(model, 60, workers=1)) == 0
    Path("down").unlink()
    log.taken()
    assert not mm.simulate(model, 60, workers=1).succeeded.all()
    assert log.taken() <= 3


def test_stored_failures_of_an_outage_are_found_among_true_ones(folder, log, monkeypatch):
    model = flaky(log, RuntimeError("status 1"), (5, 17, 31))
    with monkeypatch.context() as patch:
        patch.setattr(triage, "MOST_KINDS", 0)  # as if the outage had outlasted the run
        assert lost(mm.simulate(model, 60, workers=1)) > 0
    Path("down").unlink()
    assert lost(mm.simulate(model, 60, workers=1)) == 0


def test_a_long_outage_stops_the_run_early_and_loses_nothing_even_if_the_next_run_starts_within_it(folder, log):
    model = flaky(log, RuntimeError("all 5 seats are taken"), range(30, 10**6))
    with pytest.raises(mm.MomentmapError, match=r"in a row failed.*seats are taken.*draws that solved before"):
        mm.simulate(model, 2_000, workers=1)
    assert log.file.stat().st_size < 400
    with pytest.raises(mm.MomentmapError, match=r"cannot solve a draw that solved before.*seats"):
        mm.simulate(model, 2_000, workers=1)
    Path("down").unlink()
    log.taken()
    assert mm.simulate(model, 16, workers=1).succeeded.any()
    assert log.taken() <= 3
    assert lost(mm.simulate(model, 100, workers=1)) == 0


@pytest.mark.parametrize("error", [mm.ModelFailure("no equilibrium"), ZeroDivisionError(), FileNotFoundError()])
def test_a_search_may_probe_true_failures_at_will(folder, log, error):
    with session():
        solver = Solver(flaky(log, error, ()), 1)
        solver.attempts(np.array([[0.1], [0.2]]))
        for batch in np.linspace(0.81, 1, 80).reshape(20, 4, 1):
            assert all(attempt.failure for attempt in solver.attempts(batch))
        assert unsolved().total() == (80 if isinstance(error, OSError) else 0)
    assert log.taken() <= (83 if isinstance(error, mm.ModelFailure) else 100)


@pytest.mark.parametrize("error", [OSError(errno.EMFILE, "Too many open files"), RuntimeError("workspace used up")])
def test_a_worker_that_leaks_is_replaced(error):
    leaked = []

    def leaking(theta, seed):
        leaked.append(0)
        if len(leaked) > 40:
            raise error
        return {"x": theta["a"]}

    assert mm.simulate(mm.Model(leaking, BOX), 90, workers=1).succeeded.all()


@pytest.mark.parametrize(
    ("line", "passes"),
    [
        ("License checkout failed.", True),
        ("Error: no valid licence was found", True),
        ("Maximum number of users for MATLAB reached: license 12", True),
        ("Fortran runtime error: No space left on device", True),
        ("Error: cannot allocate vector of size 3.2 Gb", True),
        ("run.sh: line 4: 4711 Killed ./solver", True),
        ("Stata license: Single-user perpetual", False),
        ("Academic license - for non-commercial use only - expires 2031-01-01", False),
        ("12 firms were killed off", False),
    ],
)
def test_a_refusal_is_told_from_a_banner(line, passes):
    assert outside_cause(f"Solving\n{line}\nend") == (line if passes else "")


def program(body, **options):
    Path("solver.py").write_text(f"a = float(open('parameters.csv').read().split()[1].split(',')[0])\n{body}")
    return mm.Model(mm.Command("{python} -S solver.py", **options), BOX, cache="cache", spot_check=False)


def writing(text, **options):
    return program(f"open('moments.csv', 'w').write({text})", **options)


@pytest.mark.parametrize("ending", ["print('License checkout failed'); raise SystemExit(1)", "raise SystemExit(137)"])
def test_a_program_that_was_refused_or_killed_within_a_script_is_not_stored(folder, ending):
    model = program(f"if a > 0.5: {ending}\nopen('moments.csv', 'w').write('x\\n1')")
    assert "next run tries" in Solver(model, 1).attempts(np.array([[0.1], [0.9]]))[1].failure
    [file] = Path("cache").glob("*/*/*.parquet")
    assert len(mm.data.read_table(file, only=["seconds"])) == 1


def test_moments_that_were_written_to_a_full_disk_are_not_believed(folder, monkeypatch):
    monkeypatch.setattr(command, "FULL_DISK", command.shutil.disk_usage(folder).total - 1)
    with pytest.raises(mm.ModelFailure, match=r"disk .* is full.*next run tries"):
        writing("'x\\n0.12'").moments({"a": 0.5})


@pytest.mark.parametrize(
    ("fine", "failed"),
    [
        ("{a},{a * a},1", "{a},{a * a},0"),
        ("{a},{a * a},TRUE", "-10,-10,TRUE"),
        ("{a},{a * a},yes", "{a},99,yes"),
    ],
)
def test_a_program_fails_where_the_same_row_of_a_table_does(folder, fine, failed):
    draws = mm.simulate(writing(f"'u,v,converged\\n' + (f'{fine}' if a < 0.7 else f'{failed}')"), 7, workers=1)
    rows = [f"{a}," + eval(f"f'{fine if a < 0.7 else failed}'") for a in draws.theta[:, 0].tolist()]
    Path("table.csv").write_text("\n".join(["a,u,v,converged", *rows]))
    assert draws.succeeded.tolist() == mm.read_draws("table.csv", ["a"]).succeeded.tolist()
    assert draws.succeeded.tolist() == (draws.theta[:, 0] < 0.7).tolist()


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        ({"u": 0.0, "v": 0.0}, ""),
        ({"u": 0.3, "failed": 0.2, "failure": 0.0, "agents": 1e6}, ""),
        ({"u": 0.5, "v": 0.5, "w": 0.5}, ""),
        ({"u": 0.0, "v": 0.0, "w": 0.0}, "every moment is 0"),
        ({"u": 0.3, "v": -999.0}, "v is -999"),
        ({"u": 0.3, "Failure": "no root"}, "no root"),
        ({"u": 0.3, "status": "Did not converge"}, "marked as failed: status is Did not converge"),
    ],
)
def test_one_row_is_a_failure_only_if_it_says_so(row, reason):
    assert failure_in(row, None, [0.5]).partition(",")[0] == reason


def test_other_failure_codes_apply_to_stored_solves_and_repeat_only_those_that_were_left_out(folder):
    thetas, text = np.array([[0.1], [0.5], [0.9]]), "'x\\n' + {0.1: '1', 0.5: '7', 0.9: '-999'}[a]"

    def failed(**options):
        totals, model = [0], replace(writing(text, **options), spot_check=True)
        attempts = Solver(model, 1).attempts(thetas, lambda done, total: totals.append(total))
        return [bool(attempt.failure) for attempt in attempts], totals[-1]

    assert failed() == ([False, False, True], 3)
    assert failed(failure_codes=[7]) == ([False, True, False], 1)


def test_a_column_of_remarks_is_passed_over_with_one_note(folder, caplog):
    draws = mm.simulate(writing("""f'x,method\\n{a},' + '"slow, 12 steps"' * (a > 0.5)"""), 4, workers=1)
    assert (draws.names, draws.succeeded.all()) == (("x",), True)
    assert caplog.text.count("method in moments.csv holds text") == 1


def test_a_moment_that_is_zero_but_for_rounding_passes_the_spot_check_and_a_tiny_one_that_moves_does_not():
    def market(theta, seed):
        demand = np.random.default_rng().permutation(theta["a"] + 1 + np.random.default_rng(seed).normal(size=2_000))
        return {"mean": demand.mean(), "sd": demand.std(), "excess": (demand - demand.mean()).mean()}

    assert mm.simulate(mm.Model(market, BOX), 70, workers=1).succeeded.all()
    with pytest.raises(mm.MomentmapError, match="does not repeat itself"):
        mm.simulate(mm.Model(lambda theta, seed: {"x": 1, "tiny": 1e-12 * os.getpid()}, BOX), 3, workers=1)


def test_the_notice_names_what_differs_from_the_nearest_stored_model(tmp_path, caplog):
    for outcomes, seed in [((), 0), (["y"], 0), ((), 1)]:
        model = mm.Model(lambda theta, seed: {"x": 1, "y": 2}, BOX, outcomes=outcomes, seed=seed, spot_check=False)
        mm.simulate(model, 2, cache=tmp_path, workers=1)
    assert "not reused: the seed changed" in caplog.text
