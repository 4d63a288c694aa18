"""The files behind a model: which are the user's own, and a digest of each that no comment changes."""

import ast
import hashlib
import os
import re
import shlex
import sys
import sysconfig
from collections.abc import Iterable
from contextvars import ContextVar
from functools import lru_cache
from glob import glob
from os import PathLike
from pathlib import Path

from momentmap.core.errors import MomentmapError

PACKAGE = Path(__file__).resolve().parents[1]
_INSTALLED = tuple({sysconfig.get_path(kind) for kind in ("stdlib", "platstdlib", "purelib", "platlib")})
_INSTALLED += (str(Path(sys.base_prefix, "DLLs")),)  # the standard library's compiled modules, on Windows
_LARGE = 2**24  # bytes; such a file is read again only if its size or times change
COUNTS_LITTER = ContextVar("counts_litter", default=False)  # as the hashes of stored caches may have

# These say how a model is run or judged. No solve depends on them.
_RUN_OPTIONS = {"cache", "timeout", "spot_check", "spot_tolerance", "plausible", "observations"}
# What starts a comment. Directives, and the marks of a block comment, switch code on and off and so are code.
_COMMENTS = {
    ".m": rb"[%#](?![{}!])",
    ".r": rb"#(?!!)",
    ".jl": rb"(?<!=)#(?![=!])",
    ".sh": rb"(?<!\S)#(?!!)",
    ".f90": rb"!(?!\w*\$)",
}


def is_installed(file: str | None) -> bool:
    return file is not None and (
        file in ("built-in", "frozen") or file.startswith(_INSTALLED) or "site-packages" in file
    )


def is_litter(file: Path) -> bool:
    """What Finder, Explorer or an open spreadsheet leaves in a folder."""
    return file.name in (".DS_Store", "Thumbs.db", "desktop.ini") or file.name.startswith(("._", "~$", ".~lock."))


def declared_files(patterns: Iterable[str | PathLike[str]]) -> list[Path]:
    """The files that names, folders and patterns with `*` stand for."""
    files: list[Path] = []
    for pattern in (Path(pattern).expanduser() for pattern in patterns):
        found = [pattern] if pattern.exists() else sorted(map(Path, glob(str(pattern), recursive=True)))  # noqa: PTH207
        if not found:
            raise MomentmapError(f"The model's files name {pattern}, which is not in {Path.cwd()}. Check the path.")
        files += (file for place in found for file in (sorted(place.rglob("*")) if place.is_dir() else [place]))
    files = [file for file in files if COUNTS_LITTER.get() or not is_litter(file)]
    return [file.absolute() for file in dict.fromkeys(files) if file.is_file() and "__pycache__" not in file.parts]


def command_words(line: str) -> list[str]:
    """As a shell splits it, but on Windows a backslash is part of a path."""
    lexer = shlex.shlex(line, posix=True)
    lexer.whitespace_split, lexer.commenters, lexer.escape = True, "", "" if os.name == "nt" else "\\"
    return list(lexer)


def paths_within(word: str) -> list[str]:
    """A word of a command, and whatever could be a path within it, as in `--data=wages.csv` or `run('C:\\a b.m')`."""
    quoted = re.findall(r"""(?<=['"])[^'"]+(?=['"])""", word)
    windows = re.findall(r"(?:\b[A-Za-z]:)?[\w./\\~-]+", word)
    return list(dict.fromkeys([word, *re.findall(r"[\w./-]+", word), *windows, *quoted]))


def digest_of(*pieces: str | bytes) -> str:
    content = hashlib.sha256()
    for piece in pieces:
        content.update(piece if isinstance(piece, bytes) else piece.encode(errors="backslashreplace"))
        content.update(b"\0")
    return content.hexdigest()[:16]


def file_digest(file: Path, *, imported: bool = False) -> str:
    """Of Python's syntax tree, of another language's code without its comments, or else of the bytes.

    A module that is `imported` counts without the block that only runs it as a script.
    """
    status = file.stat()
    if status.st_size > _LARGE:
        return _large_digest(file.resolve(), status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    content, suffix = file.read_bytes(), file.suffix.lower()
    if suffix == ".py":
        return _syntax_digest(content, imported)
    return digest_of(*_code_lines(content, _COMMENTS[suffix])) if suffix in _COMMENTS else digest_of(content)


def text_digest(file: Path) -> str:
    """The same for a module or a data file, whichever ends of lines a checkout has given it."""
    is_code = file.suffix.lower() in (".py", *_COMMENTS)
    if is_code or file.stat().st_size > _LARGE or b"\0" in (content := file.read_bytes()):
        return file_digest(file, imported=True)
    return digest_of(content.replace(b"\r\n", b"\n"))


def stamp_of(file: str | Path) -> tuple[int, int, int] | None:
    """It changes whenever the file is written, and costs less than a digest. None if there is no such file."""
    try:
        status = os.stat(file)  # noqa: PTH116
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns


def shown(file: Path) -> str:
    """A path as the user would write it."""
    return (file.relative_to(Path.cwd()) if file.is_relative_to(Path.cwd()) else file).as_posix()


@lru_cache(maxsize=64)
def _large_digest(file: Path, *status: int) -> str:
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()[:16]


@lru_cache(maxsize=512)
def _syntax_digest(source: bytes, imported: bool) -> str:
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):
        return digest_of(source)
    tree.body = [node for node in tree.body if not (imported and _is_script(node))]
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
            node.body = [statement for statement in node.body if not _is_docstring(statement)]
        elif isinstance(node, ast.Call) and getattr(node.func, "attr", getattr(node.func, "id", "")) == "Model":
            node.keywords = [keyword for keyword in node.keywords if keyword.arg not in _RUN_OPTIONS]
    return digest_of(ast.dump(tree))


def _is_docstring(node: ast.stmt) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


def _is_script(node: ast.stmt) -> bool:
    return isinstance(node, ast.If) and not node.orelse and ast.unparse(node.test) == "__name__ == '__main__'"


def _code_lines(source: bytes, comment: bytes) -> list[bytes]:
    """A mark that follows a quote may lie within a string, so that line is kept whole."""
    lines = []
    for line in source.splitlines():
        mark = re.search(comment, line)
        code = line[: mark.start()] if mark and not re.search(rb"""['"]|[%#][{}=]""", line[: mark.start()]) else line
        lines.append(code.rstrip())
    return [line for line in lines if line]
