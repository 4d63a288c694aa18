"""The files that a module seems to read, by the texts in its source."""

import ast
import os
from collections.abc import Iterator
from pathlib import Path

_WRITING = ("write", "save", "to_", "touch", "dump", "unlink", "FileHandler")


def files_mentioned(module: Path) -> Iterator[Path]:
    """Those whose names stand in a module of the user's, which it may read without having declared them."""
    if module.suffix != ".py":
        return
    try:
        tree = ast.parse(module.read_bytes())
    except (SyntaxError, ValueError):
        return
    written = _written(tree)
    texts = _texts(tree) - written
    for node in ast.walk(tree):
        if isinstance(node, ast.Assign | ast.AnnAssign) and _names(node, ast.Store) & written:
            texts -= _texts(node)
    folders = {Path.cwd(), module.parent}
    folders |= {path for folder in folders for text in texts if (path := existing(text, folder)) and path.is_dir()}
    found = (existing(text, folder) for folder in folders for text in texts)
    yield from (path for path in found if path is not None and path.is_file())


def _written(tree: ast.AST) -> set[str]:
    """The texts and variables that say where the module writes. Its own log must not rerun a stage."""
    places: list[ast.expr] = []
    for call in (node for node in ast.walk(tree) if isinstance(node, ast.Call)):
        verb = getattr(call.func, "attr", getattr(call.func, "id", ""))
        given = [*call.args, *(keyword.value for keyword in call.keywords)]
        modes = [each.value for each in given if isinstance(each, ast.Constant) and isinstance(each.value, str)]
        if verb == "open" and any(mode.strip("bt+") in ("w", "a", "x") for mode in modes):
            places += [call.func, *call.args[:1]]
        elif verb.startswith(_WRITING):
            places += [call.func] if verb.startswith(("write", "touch", "unlink")) else call.args[:1]
    return {word for place in places for word in _texts(place) | _names(place, ast.Load)}


def _texts(tree: ast.AST) -> set[str]:
    return {node.value for node in ast.walk(tree) if isinstance(node, ast.Constant) and isinstance(node.value, str)}


def _names(tree: ast.AST, use: type[ast.expr_context]) -> set[str]:
    return {node.id for node in ast.walk(tree) if isinstance(node, ast.Name) and isinstance(node.ctx, use)}


def existing(text: str, folder: Path) -> Path | None:
    try:
        path = Path(os.path.normpath(folder / Path(text).expanduser()))
        return path if text.strip() and path.exists() else None
    except (OSError, ValueError, RuntimeError):  # most texts are no paths at all
        return None
