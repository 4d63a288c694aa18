from pathlib import Path

import numpy as np
import pytest

import momentmap as mm
from momentmap.solving import Solver
from tests.processes import has_ended, needs_posix

pytestmark = needs_posix  # test_failures.py has programs that run anywhere

BOX = {"a": (0, 1)}
FIXED_NAMES = """#!/bin/sh
# reads in.csv and data/rate.txt, and spoils the latter
a=$(tail -n 1 in.csv | cut -d, -f1)
case $a in
    0.1*) echo "no convergence" >&2; exit 3;;
    0.2*) exit 0;;
    0.3*) setsid sleep 600 & echo $!; wait;;
    0.4*) echo "x,x" > out.csv; exit 0;;
esac
printf 'x,rate,seed\\n%s,%s,%s\\n' "$a" "$(cat data/rate.txt)" "$(tail -n 1 in.csv | cut -d, -f2)" > out.csv
echo 9 > data/rate.txt
"""


@pytest.fixture
def program(folder):
    Path("solver.sh").write_text(FIXED_NAMES)
    Path("solver.sh").chmod(0o755)
    Path("data").mkdir()
    Path("data/rate.txt").write_text("1.5D-1")
    return mm.Command("./solver.sh", files="data", parameters_file="in.csv", moments_file="out.csv")


def test_each_solve_has_its_own_folder_and_a_failed_one_keeps_its_output(program):
    thetas = np.array([0.1, 0.2, 0.3, 0.4, *np.linspace(0.5, 0.9, 8) + 1e-16])[:, None]
    attempts = Solver(mm.Model(program, BOX, seed=7, timeout=1.5, cache="cache"), 2).attempts(thetas)
    assert [attempt.values for attempt in attempts[4:]] == [{"x": a, "rate": 0.15, "seed": 7} for [a] in thetas[4:]]
    reasons = ["exited with status 3", "without writing out.csv", "timed out", "out.csv"]
    assert all(reason in attempt.failure for reason, attempt in zip(reasons, attempts, strict=False))
    kept = {(each / "in.csv").read_text().split()[1][:3]: each for each in Path("cache/failed").glob("*/*")}
    assert (kept["0.1"] / "output.log").read_text() == "no convergence\n"
    assert "status 3" in (kept["0.1"] / "failure.txt").read_text()
    assert has_ended(int((kept["0.3"] / "output.log").read_text()))


def test_a_rebuilt_program_or_a_changed_input_is_another_model_and_a_comment_is_not(program):
    model = mm.Model(program, BOX)
    hashes = [model.fingerprint()]
    for name, text in (("solver.sh", FIXED_NAMES + "# why\n"), ("solver.sh", FIXED_NAMES + "true\n"), ("data/new", "")):
        Path(name).write_text(text)
        hashes.append(model.fingerprint())
    assert hashes[0] == hashes[1]
    assert len(set(hashes)) == 3


def test_the_models_files_are_brought_and_a_file_within_an_argument_counts(program, folder):
    bare = mm.Command("./solver.sh", parameters_file="in.csv", moments_file="out.csv")
    assert mm.Model(bare, BOX, files="data").moments({"a": 0.5})["rate"] == 0.15
    model = mm.Model(mm.Command(["./solver.sh", f"--rate={folder}/data/rate.txt", folder / "run.log"]), BOX)
    hashes = [model.fingerprint()]
    for name in ("run.log", "data/rate.txt"):
        Path(name).write_text("2")
        hashes.append(model.fingerprint())
    assert hashes[0] == hashes[1] != hashes[2]


def test_a_script_that_does_not_name_its_interpreter_stops_the_run(program):
    Path("solver.sh").write_text("true")
    with pytest.raises(mm.MomentmapError, match="put its interpreter before it"):
        mm.simulate(mm.Model(program, BOX), 5)


def test_paths_and_names_reach_the_program_as_text(folder, monkeypatch):
    awkward = folder / "a b; touch made $(touch made)"
    awkward.mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(awkward))
    Path("$x y.sh").write_text('cp "$1" "$2"')
    name = 'a, "$(touch made)"'
    for command in (["sh", "$x y.sh", "{parameters}", "{moments}"], "sh -c 'cp {parameters} {moments}'"):
        assert mm.Model(mm.Command(command), {name: (0, 1)}).moments({name: 0.25}) == {name: 0.25, "seed": 0}
    assert not list(folder.rglob("made"))


@pytest.mark.parametrize(
    ("command", "options", "message"),
    [
        ("./absent", {}, "no program './absent'"),
        ("data/rate.txt", {}, "cannot be run"),
        ("./solver.sh > out.csv", {}, "no shell reads it"),
        ("./solver.sh 'open", {}, "Cannot read the command"),
        ("./solver.sh", {"files": ["*.dat"]}, r"\*\.dat, which is not in"),
        ("./solver.sh", {"moments_file": "../out.csv"}, "no plain name"),
    ],
)
def test_a_mistake_is_named_before_any_solve(program, command, options, message):
    with pytest.raises(mm.MomentmapError, match=message):
        mm.simulate(mm.Model(mm.Command(command, **options), BOX), 5)
