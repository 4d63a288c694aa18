import re
import shutil
import sys
from pathlib import Path

import pytest

from momentmap.cli.location import TEMPLATES
from momentmap.core.errors import MomentmapError
from tests.manual import PAGES, Reader, blocks_of, reads_real_data
from tests.support import ROOT


@pytest.fixture
def reader(tmp_path, monkeypatch):
    """In a folder that holds only the examples."""
    shutil.copytree(ROOT / "examples", tmp_path / "work" / "examples")
    monkeypatch.chdir(tmp_path / "work")
    monkeypatch.setattr(sys, "path", [str(tmp_path / "work"), *sys.path])
    yield Reader()
    for name, module in list(sys.modules.items()):  # the next page may have a model.py of its own
        if str(vars(module).get("__file__")).startswith(str(tmp_path)):
            del sys.modules[name]


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.stem, marks=[pytest.mark.reads_real_data] * reads_real_data(page))
        for page in PAGES
        if blocks_of(page)
    ],
)
def test_the_code_and_commands_of_a_page_work(reader, page):
    reader.follow(page)


# A word that bash, cmd.exe and PowerShell all hand on as it is. Unquoted, PowerShell would split one at a comma.
WORD = r'([\w./=:+-]+|"[^"$`%!\\]*")'


@pytest.mark.parametrize("page", [*PAGES, *sorted(TEMPLATES.glob("*/README.md"))], ids=lambda page: page.stem)
def test_every_command_can_be_typed_in_cmd_exe_and_powershell(page):
    blocks = [block.code for block in blocks_of(page) if block.language == "console"]
    lines = [line for code in blocks for line in code.splitlines() if line and not line.startswith("# ")]
    lines += re.findall(r"`((?:momentmap|dvc) [^`\n]*=[^`\n]*|'[\w.+]+=[^`\n]*')`", page.read_text(encoding="utf-8"))
    assert [line for line in lines if not re.fullmatch(rf"{WORD}( {WORD})*", line)] == []


@pytest.mark.parametrize(
    ("text", "error"),
    [
        ("<!-- not run: slow -->\n```console\nmomentmap fit -m training.sise=1,2\n```\n", MomentmapError),
        ("<!-- check: x == 2 -->\n```python\nx = 1\n```\n", AssertionError),
        ("```python\nprint(1)\n```\n<!-- printed -->\n```text\n2\n```\n", AssertionError),
    ],
)
def test_a_page_that_is_wrong_fails(reader, text, error):
    Path("page.md").write_text(text)
    with pytest.raises(error):
        reader.follow(Path("page.md"))


@pytest.mark.parametrize("reason", ["needs: absent.csv", "needs: absent-program", "not run: slow"])
def test_nothing_is_asked_of_what_a_block_that_was_not_run_prints(reader, reason):
    Path("page.md").write_text(f"<!-- {reason} -->\n```python\nprint(2)\n```\n<!-- printed -->\n```text\n2\n```\n")
    reader.follow(Path("page.md"))
    assert reader.printed is None
