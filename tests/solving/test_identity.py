import importlib
import os
import shutil
import sqlite3
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import momentmap as mm
from tests.processes import needs_fork, needs_posix

# Each way in which a model can hold the number V.
HOLDERS = {
    "constant": ("K = V", "K"),
    "keyword": ("def g(*, k=V): return k", "g()"),
    "enum": ("import enum\nclass E(enum.Enum):\n    k = V", "E.k.value"),
    "closure": ("g = (lambda k: lambda: k)(V)", "g()"),
    "partial": ("import functools\ng = functools.partial(dict, k=V)", "g()['k']"),
    "cached": ("import functools\n@functools.cache\ndef g(): return V", "g()"),
    "decorated": ("import contextlib\n@contextlib.contextmanager\ndef g(): yield V", "g().__enter__()"),
    "dispatched": ("import functools\ng = functools.singledispatch(id)\ng.register(int)(lambda x: V)", "g(1)"),
    "vectorised": ("import numpy\ng = numpy.vectorize(lambda x: V)", "float(g(1))"),
    "namespace": ("import types\np = types.SimpleNamespace(k=V, u=lambda c: c)", "p.u(p.k)"),
    "dataclass": ("import dataclasses\n@dataclasses.dataclass\nclass P:\n    k: float = V", "P().k"),
    "pydantic": ("import pydantic\nclass P(pydantic.BaseModel):\n    k: float = V", "P().k"),
    "slots": ("class P:\n    __slots__ = ['k']\np = P()\np.k = V", "p.k"),
    "operator": ("class P:\n    def __getitem__(self, i): return V", "P()[0]"),
    "attribute": ("def g(): return g.k\ng.k = V", "g()"),
    "array": (
        "import numpy\nA, B = numpy.ones(1), numpy.full(1, 2.0)\nC = A if V == 1 else B",
        "C[0] + 0 * (A + B)[0]",
    ),
    "frame": ("import pandas\nD = pandas.DataFrame({'k': [V], 'name': ['x']})", "D.query('k > 0')['k'][0]"),
    "distribution": ("import scipy.stats\nD = scipy.stats.norm(V)", "D.mean()"),
    "masked": ("import numpy\nM = numpy.ma.array([V, 9], mask=[0, 1])", "M.filled()[0]"),
    "sparse": ("import scipy.sparse\nA = scipy.sparse.csr_matrix([[V]])", "A.max()"),
    "grouped": ("import pandas\nG = pandas.DataFrame({'k': [V], 'name': ['x']}).groupby('name')", "G.k.mean()['x']"),
    "neighbours": ("import scipy.interpolate as i\nN = i.NearestNDInterpolator([[0, 0]], [V])", "float(N(0, 0))"),
    "pattern": ("import re\nR = re.compile('V')", "float(R.pattern)"),
    "sentinel": ("NONE = object()\ndef g(k=NONE): return V if k is NONE else k", "g()"),
    "view": ("K = {'k': V}.values()", "sum(K)"),
    "stream": ("import io\nS = io.StringIO('V')", "float(S.getvalue())"),
    "cached call": ("import functools\nclass P:\n    @functools.cache\n    def __call__(self): return V", "P()()"),
    "Cython": ("from numpy.random import default_rng, normal\nK = V", "K + 0 * (default_rng().random() + normal())"),
    "by name": ("K = V", "globals()['K']"),
}


def in_a_notebook(holder, value):
    setup, use = HOLDERS[holder]
    scope = {"__name__": "__main__"}
    exec(f"{setup}\ndef f(theta, seed): return {{'x': {use}}}".replace("V", value), scope)
    return mm.Model(scope["f"], {"a": (1, 2)})


@pytest.mark.parametrize("holder", HOLDERS)
def test_the_hash_follows_a_value_without_any_file_and_is_the_same_after_a_solve(holder):
    model = in_a_notebook(holder, "1.0")
    before = model.fingerprint()
    assert model.moments({"a": 1}) == {"x": 1}
    assert before == model.fingerprint() == in_a_notebook(holder, "1.0").fingerprint()
    assert before != in_a_notebook(holder, "2.0").fingerprint()


def sources(values, comment):
    """A model in which each value matters in a sliver of the box alone, where no spot check would look."""
    holders = [HOLDERS[name] for name in ("constant", "keyword", "enum", "closure", "dataclass", "operator")]
    files = {
        f"part{n}.py": f"{setup}\ndef k(): return {use}".replace("V", str(values[n]))
        for n, (setup, use) in enumerate(holders)
    }
    return files | {
        "late/inner.py": f"K = {values[6]}",
        "by_name.py": f"K = {values[7]}",
        "declared.txt": str(values[8]),
        "undeclared.txt": str(values[9]),
        "program.sh": f"echo {values[10]}",
        "handed.txt": str(values[11]),
        "economy.py": f'''"""{comment}"""
import importlib, pathlib, subprocess
import part0, part1, part2, part3, part4, part5
PARTS = [part0, part1, part2, part3, part4, part5]

def f(theta, seed):  # {comment}
    from late import inner
    values = [lambda part=part: part.k() for part in PARTS] + [
        lambda: inner.K,
        lambda: importlib.import_module("by_" + "name").K,
        lambda: float(subprocess.check_output("cat decl*.txt", shell=True)),
        lambda: float(pathlib.Path("undeclared.txt").read_text()),
        lambda: float(subprocess.check_output(["sh", "program.sh"])),
        lambda: float(subprocess.check_output("cat <handed.txt", shell=True)),
    ]
    return {{"x": values[int(12 * theta["a"]) - 12]()}}
''',
    }


@needs_posix
def test_after_random_edits_a_run_with_the_cache_equals_a_run_without(load):
    generator, values = np.random.default_rng(0), np.ones(12)
    for step, edited in enumerate(generator.permutation(np.r_[:12, 8:12])):
        values[edited] = 3 - values[edited]  # a second edit undoes the first
        model = load(sources(values, step), files=["declared.txt"])
        cached = mm.simulate(model, 20, cache="cache", workers=1)
        np.testing.assert_array_equal(cached.values[:, 0], values[(12 * cached.theta[:, 0]).astype(int) - 12])
    assert cached.digest == mm.simulate(model, 20, workers=1).digest


SOURCE = """
import pathlib
HERE = pathlib.Path(__file__).parent
TAX = 0.1
def f(theta, seed):
    return {'x': TAX * theta['a'] * HERE.is_dir()}
"""


def test_comments_docstrings_a_script_block_and_the_time_limit_do_not_count(load):
    plain = load({"economy.py": SOURCE + "import momentmap\nM = momentmap.Model(f, {'a': (0, 1)})"}).fingerprint()
    edited = '"""Why."""\n# so\n' + SOURCE.replace("seed):\n", 'seed):  # here\n    """Doc."""\n\n')
    edited += (
        "import momentmap\nM = momentmap.Model(f, {'a': (0, 1)}, timeout=5)\nif __name__ == '__main__':\n    print(M)"
    )
    assert load({"economy.py": edited}, timeout=9, cache="elsewhere").fingerprint() == plain


def test_what_a_desktop_leaves_among_the_models_files_does_not_count(load):
    model = load({"economy.py": SOURCE, "data/rate.txt": "1"}, files=["data"])
    before = model.fingerprint()
    for name in (".DS_Store", "Thumbs.db", "._rate.txt", "~$rates.xlsx"):
        Path("data", name).touch()
    assert model.fingerprint() == before


def test_neither_layout_nor_the_sharing_of_equal_values_counts():
    def hashed(second, gap):
        scope = {"__name__": "__main__", "A": [1]}
        source = f"B = {second}\ndef g(n): return n and g(n - 1)\ndef f(theta, seed):\n"
        exec(source + f"    try:{gap}return A or B or g(1)\n    except KeyError:{gap}pass", scope)
        return mm.Model(scope["f"], {"a": (1, 2)}).fingerprint()

    assert hashed("A", " ") == hashed("[1]", " ") == hashed("A", "\n        ")


def test_the_hash_is_the_same_in_another_process_and_place(load, tmp_path):
    source = SOURCE + "import scipy.stats\nD, S = scipy.stats.norm(), {'ninf', 'nsz', 'arcp', 'contract'}\n"
    source += "import numba\nf.held = D, S, numba.njit(fastmath=S)(lambda: 0)"
    here = load({"economy.py": source}).fingerprint()
    (tmp_path / "moved").mkdir()
    shutil.copy("economy.py", "moved")
    script = "import economy, momentmap.core.model as m; print(m.Model(economy.f, {'a': (1, 2)}).fingerprint())"
    there = subprocess.check_output(
        [sys.executable, "-c", script], cwd="moved", env=os.environ | {"PYTHONHASHSEED": "7"}
    )
    assert there.decode().strip() == here


def test_a_constant_that_is_set_or_reloaded_reaches_every_worker_and_is_named(load, capsys):
    model = load({"economy.py": SOURCE}, cache="cache")
    mm.simulate(model, 4)
    sys.modules["economy"].TAX = 0.2
    assert np.allclose((draws := mm.simulate(model, 4, workers=2)).values, 0.2 * draws.theta)
    assert "not reused: TAX changed" in capsys.readouterr().err
    Path("economy.py").write_text(SOURCE.replace("0.1", "0.35"))
    model = mm.Model(importlib.reload(sys.modules["economy"]).f, model.parameters, cache="cache")
    assert np.allclose((draws := mm.simulate(model, 4, workers=2)).values, 0.35 * draws.theta)
    assert "economy.py, TAX changed" in capsys.readouterr().err


def test_what_a_cached_function_remembers_of_an_older_constant_does_not_reach_the_workers():
    model = in_a_notebook("constant", "1.0")
    scope = model.function.__globals__
    exec("import functools\ng = functools.cache(lambda: K)\ndef f(theta, seed): return {'x': g()}", scope)
    scope["f"]({}, 0)
    scope["K"] = 2.0
    assert set(mm.simulate(mm.Model(scope["f"], model.parameters), 2).values.flat) == {2.0}


@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("cc"), reason="needs Linux and a C compiler")
def test_a_library_that_is_rebuilt_after_it_was_loaded_is_refused(load):
    def built(value):
        subprocess.run(["cc", "-shared", "-xc", "-olibk.so", "-"], input=b"int k() { return %d; }" % value, check=True)
        return load({"economy.py": "import ctypes\nL = ctypes.CDLL('./libk.so')\nf = lambda theta, seed: {'x': L.k()}"})

    assert set(mm.simulate(built(1), 2).values.flat) == {1.0}
    with pytest.raises(mm.MomentmapError, match=r"libk\.so was rebuilt after Python loaded it"):
        mm.simulate(built(2), 2)


def test_our_own_statistics_count_for_a_model_that_uses_them():
    recipe = mm.moments.Recipe({"mean": mm.moments.Mean("x")})
    assert "momentmap's statistics" in mm.Model(lambda theta, seed: 0, {"a": (1, 2)}, recipe=recipe).identity().parts
    assert "momentmap's statistics" not in in_a_notebook("constant", "1.0").identity().parts


@needs_fork
def test_what_cannot_be_followed_is_never_taken_as_unchanged(tmp_path, capsys):
    database = sqlite3.connect(":memory:")
    model = mm.Model(lambda theta, seed: {"x": database.total_changes}, {"a": (1, 2)}, cache=tmp_path)
    assert model.fingerprint() != model.fingerprint()
    mm.simulate(model, 2)
    assert "database (a Connection)" in capsys.readouterr().err
    database.close()


def test_machine_code_that_numba_cached_or_froze_is_not_used_after_an_edit(load):
    economy = "import numba, helper\n@numba.njit(cache=True)\ndef g(a): return helper.K * a\n"
    economy += "def f(theta, seed): return {'x': g(theta['a'])}"
    model = load({"economy.py": economy, "helper.py": "K = 1.0"}, spot_check=False)
    model.moments({"a": 1})
    sys.modules["helper"].K = 2.0
    assert np.allclose((draws := mm.simulate(model, 2, workers=1)).values, 2 * draws.theta)
