import errno
import os
import shutil
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import momentmap as mm
from momentmap.solving import Solver, session, shelf, watch
from tests.processes import needs_posix
from tests.support import BOUNDS, CURVED, ROOT, curved, targets_at

BOX = {"a": (0, 1)}


def counted(log, function=lambda theta, seed: {"x": theta["a"]}, bounds=BOX, **options):
    return mm.Model(
        lambda theta, seed: log() or function(theta, seed), bounds, cache=log.file.parent / "cache", **options
    )


def test_a_second_run_solves_only_the_spot_check_once_in_a_session(log):
    model = counted(log)
    first = mm.simulate(model, 30), mm.simulate_validation(model, 3)
    log.taken()
    with session():
        again = mm.simulate(model, 30), mm.simulate_validation(model, 3)
    assert [draws.digest for draws in again] == [draws.digest for draws in first]
    assert log.taken() == 2
    mm.simulate(replace(model, spot_check=False), 30)
    assert log.taken() == 0


def test_an_interrupted_refinement_resumes_to_the_same_estimate(log, curved_draws):
    model, start = (
        counted(log, curved, BOUNDS, spot_check=False),
        mm.estimate(curved_draws, targets_at(CURVED), surrogate=mm.Paper(1)),
    )
    whole = mm.refine(start, replace(model, cache=None))
    needed = log.taken()
    mm.refine(start, model, max_solves=2)
    assert mm.refine(start, model).parameters == whole.parameters
    assert log.taken() <= needed + 2 * len(BOUNDS)  # the first run's Jacobian is at another point
    mm.refine(start, model)
    assert log.taken() == 0


def test_a_change_that_no_hash_sees_is_caught_and_deletes_nothing(log, monkeypatch, capsys):
    model = counted(log, lambda theta, seed: {"x": theta["a"] * float(os.environ["RATE"])})
    for rate, most in ((1, 22), (2, 24), (1, 4)):
        monkeypatch.setenv("RATE", str(rate))
        draws = mm.simulate(model, 20)
        np.testing.assert_array_equal(draws.values, rate * draws.theta)
        assert log.taken() <= most
    assert "solved afresh" in capsys.readouterr().err


def test_a_model_whose_state_drifts_is_refused_early_and_a_tolerance_takes_its_draws(log):
    state = np.ones(1)
    model = counted(log, lambda theta, seed: {"x": theta["a"] * np.multiply(state, 1 + 1e-8, out=state)[0]})
    with pytest.raises(mm.MomentmapError, match="does not repeat itself: at a = "):
        mm.simulate(model, 1_000, workers=1)
    assert log.taken() == 17
    mm.simulate(replace(model, spot_tolerance=1e-5), 16)
    assert log.taken() == 2


@needs_posix
def test_workers_that_share_a_scratch_file_are_refused(folder, monkeypatch):
    def wrapper(theta, seed):
        Path("in.txt").write_text(repr(theta["a"]))
        subprocess.run("sleep 0.05; cp in.txt out.txt", shell=True, check=True)
        return {"x": float(Path("out.txt").read_text())}

    with pytest.raises(mm.MomentmapError, match=r"in\.txt.* changed while solves used it"):
        mm.simulate(mm.Model(wrapper, BOX), 24, workers=2, cache="cache")
    draws = mm.simulate(mm.Model(wrapper, BOX, spot_check=False), 4, workers=1, cache="cache")
    np.testing.assert_array_equal(draws.values, draws.theta)


@pytest.mark.parametrize(("files", "message"), [(["rate.txt"], "while the model was being"), ([], "while solves used")])
def test_a_file_that_is_edited_during_a_run_never_gives_mixed_draws(folder, files, message):
    def edited_midway(theta, seed):
        if 0.5 < theta["a"] < 0.55 and Path("editor").exists():
            Path("editor").replace("rate.txt")
            os.utime("rate.txt", ns=(time.time_ns(),) * 2)
        return {"x": float(Path("rate.txt").read_text())}

    Path("rate.txt").write_text("1")
    Path("editor").write_text("2")
    model, thetas = mm.Model(edited_midway, BOX, files=files, cache="cache"), np.linspace(0, 1, 30)[:, None]
    with pytest.raises(mm.MomentmapError, match=f"rate.txt changed {message}"):
        Solver(model, 1).attempts(thetas)
    for rate in (2, 1):
        Path("rate.txt").write_text(str(rate))
        assert {attempt.values["x"] for attempt in Solver(model, 1).attempts(thetas)} == {rate}


def test_a_deleted_file_that_mattered_in_a_sliver_of_the_box_is_a_change(folder):
    def optional(theta, seed):
        return {"x": float(Path("k.txt").read_text()) if theta["a"] == 0.5 and Path("k.txt").exists() else 0.0}

    Path("k.txt").write_text("1")
    model, thetas = mm.Model(optional, BOX, cache="cache"), np.array([[0], [0.5], [1]])
    assert Solver(model).attempts(thetas)[1].values == {"x": 1}
    Path("k.txt").unlink()
    assert Solver(model).attempts(thetas)[1].values == {"x": 0}


@pytest.mark.parametrize("error", [FileNotFoundError, RuntimeError])
def test_draws_that_failed_for_an_outside_reason_are_tried_again(log, tmp_path, error):
    def licensed(theta, seed):
        if theta["a"] < 0.5 and not (tmp_path / "licence").exists():
            raise error("no licence")
        return {"x": theta["a"]}

    assert f"{error.__name__} at test_store.py:" in mm.simulate(counted(log, licensed), 10).summary()
    (tmp_path / "licence").touch()
    log.taken()
    assert mm.simulate(counted(log, licensed), 10).succeeded.all()
    assert log.taken() <= 5 + 3


def test_a_damaged_file_is_solved_again_and_a_passing_read_error_loses_nothing(log, monkeypatch, tmp_path):
    model = counted(log, spot_check=False)
    whole = mm.simulate(model, 20)
    [chunk] = tmp_path.glob("cache/*/*/*.parquet")
    with monkeypatch.context() as patch:
        patch.setattr("pyarrow.parquet.ParquetFile", lambda *a, **k: (_ for _ in ()).throw(OSError(errno.ESTALE, "x")))
        with pytest.raises(mm.MomentmapError, match="Nothing is lost"):
            mm.simulate(model, 20)
    assert (mm.simulate(model, 20).digest, log.taken()) == (whole.digest, 20)
    chunk.write_bytes(chunk.read_bytes()[:200])
    assert (mm.simulate(model, 20).digest, log.taken(), chunk.exists()) == (whole.digest, 20, True)


def test_a_file_that_another_program_holds_open_stops_nothing_and_loses_nothing(log, monkeypatch):
    def refused(*_, **__):
        raise PermissionError(errno.EACCES, "in use by another process")

    replacements = iter([refused, Path.replace] * 99)
    monkeypatch.setattr(Path, "replace", lambda *paths: next(replacements)(*paths))
    monkeypatch.setattr(shelf, "MOST_FILES", 2)
    model, thetas = counted(log, spot_check=False), np.linspace(0, 1, 6)[:, None]
    with monkeypatch.context() as patch:
        patch.setattr(Path, "unlink", refused)
        singly = [*map(Solver(model).attempt, thetas)]
    assert (Solver(model).attempts(thetas), log.taken()) == (singly, 6)


def test_a_file_in_a_command_as_windows_reports_it_is_an_input(folder):
    table = Path("my data", "tax.csv") if os.name == "nt" else Path("my data\\tax.csv")
    table.parent.mkdir(exist_ok=True)
    table.touch()
    assert str(folder / table) in watch._paths_in(subprocess.list2cmdline(["solver.exe", str(table)]))


def test_many_single_solves_end_in_few_files(log, monkeypatch, tmp_path):
    monkeypatch.setattr(shelf, "MOST_FILES", 4)
    model, thetas = counted(log, spot_check=False), np.linspace(0, 1, 20)[:, None]
    solver = Solver(model)
    singly = [solver.attempt(theta) for theta in thetas]
    assert len(list(tmp_path.glob("cache/*/*/*.parquet"))) <= 4
    assert (Solver(model).attempts(thetas), log.taken()) == (singly, 20)


def test_two_jobs_that_fill_one_cache_share_the_work(folder):
    Path("job.py").write_text(
        "import time\nfrom momentmap.core.model import Model\nfrom momentmap.solving import Solver\n"
        "def f(theta, seed):\n    time.sleep(0.02)\n    print('x', end='')\n    return {'x': theta['a']}\n"
        "Solver(Model(f, {'a': (0, 40)}, spot_check=False, cache='cache'), 1).attempts([[n] for n in range(40)])"
    )
    jobs = [subprocess.Popen([sys.executable, "job.py"], stdout=subprocess.PIPE) for _ in range(2)]
    assert sorted(len(job.communicate()[0]) for job in jobs) == [0, 40]


STORED = """
import os
def f(theta, seed):
    assert theta['a'] < 1.9
    return {'x': theta['a'] ** 2 + len(os.environ.get('SHIFT', ''))}
"""


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="a cache is found by a hash of Python 3.11's bytecode")
@pytest.mark.parametrize("version", ["1", "2", "0.2.0"])
def test_a_stored_cache_is_adopted_after_a_spot_check_and_only_by_its_own_model(load, monkeypatch, version):
    def solves(source):
        shutil.rmtree("cache", ignore_errors=True)
        shutil.copytree(ROOT / "tests" / "formats" / version / "cache", "cache")
        totals = [0]
        mm.simulate(load({"economy.py": source}), 20, cache="cache", progress=lambda done, total: totals.append(total))
        return totals[-1]

    assert solves(STORED) == 0
    assert solves(STORED.replace("1.9", "1.99")) == 20
    monkeypatch.setenv("SHIFT", "x")
    assert solves(STORED) == 20


def test_repeated_labels_are_refused_and_labels_that_are_not_text_become_text():
    import pandas as pd

    with pytest.raises(mm.MomentmapError, match="'wage' appears twice"):
        mm.simulate(mm.Model(lambda theta, seed: pd.Series([1, 2], ["wage", "wage"]), BOX), 2)
    with pytest.raises(mm.MomentmapError, match="'R' appears twice"):
        mm.Targets.of({"r": 1}, std_errors={"r": 1, "R": 2})
    draws = mm.simulate(mm.Model(lambda theta, seed: {30: theta["a"], ("sd", 40): 1}, BOX), 2)
    assert draws.names == mm.Targets.of({30: 1, ("sd", 40): 1}, std_errors={30: 1, ("sd", 40): 1}).names


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="a cache is found by a hash of Python 3.11's bytecode")
def test_the_stored_cache_of_a_model_with_a_recipe_outlasts_edits_of_our_statistics(load):
    from momentmap.moments import Recipe, Variance

    source = (
        "import numpy as np\nfrom momentmap.moments import Panel\ndef f(theta, seed):\n"
        "    return Panel.balanced({'x': theta['a'] * np.arange(6.0).reshape(2, 3)})\n"
    )
    shutil.copytree(ROOT / "tests" / "formats" / "0.2.0" / "recipe-cache", "cache")
    model, totals = load({"economy.py": source}, recipe=Recipe({"x": Variance("x")})), [0]
    mm.simulate(model, 20, cache="cache", progress=lambda done, total: totals.append(total))
    assert totals[-1] == 0
