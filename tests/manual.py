"""Following a page of the manual as its reader would. docs/architecture.md gives the conventions."""

import io
import os
import re
import shlex
import shutil
import subprocess
import sys
import textwrap
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass, field
from pathlib import Path

import pytest
import yaml
from hydra.core.override_parser.overrides_parser import OverridesParser

from momentmap.cli.config.schema import Config
from momentmap.cli.main import run
from momentmap.cli.project import Project
from momentmap.cli.usage import COMMANDS, HYDRA_COMMANDS
from tests.support import REAL_DATA, ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
_DIRECTIVES = {"not run", "with", "needs", "after", "check", "printed"}
_BLOCK = re.compile(
    r"(?P<comments>(?:^ *<!--[^\n]*-->\n+)*)^(?P<indent> *)```(?P<language>\w*)(?P<info>[^\n]*)\n"
    r"(?P<code>.*?)^(?P=indent)```$",
    re.MULTILINE | re.DOTALL,
)
_CHEAP = {"tracking.enabled": "false", "workers": "1"}


@dataclass(frozen=True)
class Block:
    """A fenced block. `file` is its `title`, and `directives` are the comments just above it."""

    place: str
    language: str
    code: str
    file: str | None
    directives: dict[str, str]


def blocks_of(page: Path) -> list[Block]:
    text, blocks = page.read_text(encoding="utf-8"), []
    for match in _BLOCK.finditer(text):
        place = f"{page.name}:{text.count(chr(10), 0, match.start('code'))}"
        directives = dict(re.findall(r"<!-- ([a-z ]+?)(?:: (.*?))? -->", match["comments"]))
        assert directives.keys() <= _DIRECTIVES, f"{place}: a comment is none of {_DIRECTIVES}"
        title = re.search(r'title="(.+?)"', match["info"])
        blocks.append(Block(place, match["language"], textwrap.dedent(match["code"]), title and title[1], directives))
    return blocks


@dataclass
class Reader:
    """One reader in the working folder, with her Python session and what she last saw printed.

    That is None after a block that was not run, so nothing is asked of what it would have printed.
    """

    scope: dict = field(default_factory=lambda: {"__name__": "notebook"})
    printed: str | None = None

    def follow(self, page: Path, languages: tuple[str, ...] | None = None) -> None:
        for block in blocks_of(page):
            if "after" in block.directives:
                self.follow(page.parent / block.directives["after"], ("python",))
            if languages is None or block.language in languages or block.file:
                try:
                    self._take(block)
                except Exception as error:
                    error.add_note(f"In the block at {block.place}")
                    raise

    def _take(self, block: Block) -> None:
        is_run = "not run" not in block.directives and all(map(_provided, block.directives.get("needs", "").split()))
        if block.file:
            Path(block.file).parent.mkdir(parents=True, exist_ok=True)
            Path(block.file).write_text(block.code, encoding="utf-8")
        elif "printed" in block.directives:
            is_run = is_run and self.printed is not None
            for part in re.split(r"\n|\.\.\.", block.code) if is_run else ():
                seen = " ".join(self.printed.split())
                assert " ".join(part.split()) in seen, f"'{part}' is not in:\n{self.printed}"
        elif block.language in ("python", "console", "bash"):
            with redirect_stdout(io.StringIO()) as output, redirect_stderr(output):
                (self._python if block.language == "python" else _console)(block, is_run)
            self.printed = output.getvalue() if is_run else None
        if is_run and "check" in block.directives:
            assert eval(block.directives["check"], self.scope | {"Path": Path, "printed": self.printed})

    def _python(self, block: Block, is_run: bool) -> None:
        code = compile(block.code, block.place, "exec")
        if is_run:
            exec(code, self.scope)


def reads_real_data(page: Path) -> bool:
    """A need with a suffix is a file, and one without is a program."""
    return any(Path(need).suffix for block in blocks_of(page) for need in block.directives.get("needs", "").split())


def _provided(need: str) -> bool:
    """Whether a public data file or a program is here. The file is linked into the working folder."""
    if (REAL_DATA / need).is_file() and not Path(need).exists():
        Path(need).symlink_to(REAL_DATA / need)
    return Path(need).exists() or shutil.which(need) is not None


def _console(block: Block, is_run: bool) -> None:
    for line in block.code.replace("\\\n", " ").splitlines():
        match shlex.split(line, comments=True):
            case ["momentmap", command, *arguments] if not is_run:
                _require_valid(command, arguments)
            case ["momentmap", command, *arguments]:
                run([command, *(_cheapened(arguments, block) if command in HYDRA_COMMANDS else arguments)])
            case ["cd", folder] if is_run:
                os.chdir(folder)
            case [_, *_] if is_run:
                _shell(line)


def _cheapened(arguments: list[str], block: Block) -> list[str]:
    """The page's own arguments, with `with` above them and our defaults below."""
    words = [*(f"{key}={value}" for key, value in _CHEAP.items()), *arguments]
    words += shlex.split(block.directives.get("with", ""))
    return list({word.partition("=")[0].lstrip("+"): word for word in words}.values())


def _require_valid(command: str, arguments: list[str]) -> None:
    """A command that is not run must still exist, with keys and values that the config accepts."""
    assert command in (*COMMANDS, "--help", "--version"), f"There is no command {command}"
    if command not in HYDRA_COMMANDS or {"--help", "--cfg"} & set(arguments):
        return
    if {"-m", "--multirun"} & set(arguments):
        arguments = [first_of_sweep(word) for word in arguments if word not in ("-m", "--multirun")]
    with redirect_stdout(io.StringIO()) as composed:
        run([command, *arguments, "--cfg", "job", "--resolve"])
    Project(Config.checked(yaml.safe_load(composed.getvalue())))


def first_of_sweep(word: str) -> str:
    override = OverridesParser.create().parse_override(word)
    if not override.is_sweep_override():
        return word
    return f"{override.get_key_element()}={next(override.sweep_string_iterator())}"


def _shell(line: str) -> None:
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    program = shlex.split(line)[0]
    if "/" not in program and shutil.which(program, path=path) is None:
        pytest.skip(f"{program} is not installed")
    done = subprocess.run(line, shell=True, env=os.environ | {"PATH": path}, capture_output=True, text=True)
    assert done.returncode == 0, f"{line}\n{done.stdout}{done.stderr}"
    sys.stdout.write(done.stdout + done.stderr)
