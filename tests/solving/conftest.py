import importlib
import sys
from pathlib import Path

import cloudpickle
import pytest

import momentmap as mm


class Log:
    """Counts solves across processes."""

    def __init__(self, file):
        self.file = file

    def __call__(self):
        with self.file.open("a") as log:
            log.write("x")

    def taken(self):
        count = len(self.file.read_text()) if self.file.exists() else 0
        self.file.unlink(missing_ok=True)
        return count


@pytest.fixture(autouse=True)
def _sent_whole(request):
    """A worker that is no fork would take longer to import a test's module, with pytest, than to do its work."""
    modules = [request.module, sys.modules[__name__], *filter(None, [sys.modules.get("tests.support")])]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    yield
    for module in modules:
        cloudpickle.unregister_pickle_by_value(module)


@pytest.fixture
def log(tmp_path):
    return Log(tmp_path / "solves.log")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A user's working folder, whose modules are forgotten afterwards."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "compiled"))
    yield tmp_path
    forget(tmp_path)


def forget(folder):
    for name, module in list(sys.modules.items()):
        if str(vars(module).get("__file__")).startswith(str(folder)):
            del sys.modules[name]
    importlib.invalidate_caches()


@pytest.fixture
def load(folder):
    """Writes files, and gives the model of `economy.f` as a new process would import it."""

    def loaded(texts, **options):
        for name, text in texts.items():
            Path(name).parent.mkdir(exist_ok=True)
            Path(name).write_text(text)
        forget(folder)
        return mm.Model(importlib.import_module("economy").f, {"a": (1, 2)}, **options)

    return loaded
