import subprocess
import sys

import numpy as np
import pytest

import momentmap as mm
from tests.support import BOUNDS, LINEAR, TRUTH


def model_in(source, bounds=BOUNDS):
    scope = {"__name__": "notebook"}
    exec(source, scope)
    return mm.Model(scope["f"], bounds)


SOURCE = "RATE = 2\ndef helper(x): return x * RATE\ndef f(theta, seed): return {'m': helper(theta['a'])}"


@pytest.mark.parametrize(("old", "new"), [("RATE = 2", "RATE = 3"), ("x * RATE", "x + RATE"), ("'a'", "'b'")])
def test_an_edit_to_code_or_constants_changes_the_fingerprint(old, new):
    assert model_in(SOURCE).fingerprint() != model_in(SOURCE.replace(old, new)).fingerprint()


@pytest.mark.parametrize(
    ("base", "decorator", "made"),
    [
        ("NamedTuple", "property", "Settings()"),
        ("IntEnum", "property", "Settings.a"),
        ("object", "cached_property", "Settings()"),
    ],
)
def test_an_edit_to_a_method_of_the_models_settings_changes_the_fingerprint(base, decorator, made):
    source = (
        "from enum import IntEnum\nfrom functools import cached_property\nfrom typing import NamedTuple\n"
        f"class Settings({base}):\n    a: int = 1\n    @{decorator}\n    def rate(self): return 2\n"
        f"def f(theta, seed, settings={made}): return {{'m': settings.rate}}"
    )
    assert model_in(source).fingerprint() == model_in(source).fingerprint()
    assert model_in(source).fingerprint() != model_in(source.replace("return 2", "return 3")).fingerprint()


def test_neither_bounds_nor_comments_change_the_fingerprint_and_a_new_parameter_does():
    assert model_in(SOURCE).fingerprint() == model_in(f"# why\n\n{SOURCE}  # so").fingerprint()
    assert model_in(SOURCE).fingerprint() == model_in(SOURCE, BOUNDS | {"a": (0, 3)}).fingerprint()
    assert model_in(SOURCE).fingerprint() != model_in(SOURCE, BOUNDS | {"d": (0, 3)}).fingerprint()
    assert model_in(SOURCE).fingerprint() != model_in(SOURCE, dict(reversed(BOUNDS.items()))).fingerprint()


def test_an_edit_to_a_kernel_in_another_file_is_compiled_again(tmp_path):
    header = "from momentmap.models.kernel import kernel\n"
    (tmp_path / "outer.py").write_text(f"{header}from inner import g\n@kernel\ndef f(): return g()\nprint(f())")
    for value in ("1", "22"):
        (tmp_path / "inner.py").write_text(f"{header}@kernel\ndef g(): return {value}")
        assert subprocess.check_output([sys.executable, tmp_path / "outer.py"], text=True).strip() == value


def test_parameters_match_in_any_order_and_case():
    assert LINEAR.moments({"C": 2.5, " a": 0.8, "B": 0.2}) == LINEAR.moments(TRUTH)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: mm.Model(lambda theta: {}, BOUNDS), r"function\(theta, seed\)"),
        (lambda: mm.Model(LINEAR.function, {"a": (1, 0)}), "lower one first"),
        (lambda: mm.Model(lambda theta, seed: np.ones(2), BOUNDS).moments(TRUTH), "one number for each name"),
        (lambda: LINEAR.moments({"a": 1}), "No value for b, c"),
        (lambda: LINEAR.moments(TRUTH | {"a": 9}), "outside its bounds"),
    ],
)
def test_a_mistake_is_named(make, message):
    with pytest.raises(mm.MomentmapError, match=message):
        make()


def test_an_edit_behind_an_import_inside_the_function_changes_the_fingerprint(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "my_package").mkdir()
    (tmp_path / "my_package" / "solver.py").write_text("from my_constants import RATE")
    model = model_in("def f(theta, seed):\n    from my_package import solver\n    return {'m': solver.RATE}")
    hashes = set()
    for rate in (1, 2):
        (tmp_path / "my_constants.py").write_text(f"RATE = {rate}")
        hashes.add(model.fingerprint())
    assert len(hashes) == 2
