"""MkDocs hooks that make a site of pages which are written to be read as plain Markdown."""

import posixpath
import re
from fnmatch import fnmatch
from importlib import import_module
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from pymdownx.slugs import slugify

ROOT = Path(__file__).parents[1]
PUBLIC = ("momentmap", "momentmap.moments", "momentmap.data")
_LINK = re.compile(r"(?<=\]\()(?![a-z]+:)[^)#\s]+")


def on_config(config: MkDocsConfig) -> None:
    config.mdx_configs["toc"]["slugify"] = slugify(case="lower")  # GitHub's anchors


def on_files(files: Files, config: MkDocsConfig) -> Files:
    pages = {file.src_uri: Path(file.abs_src_path) for file in files.documentation_pages()}
    made = {f"api/{package}.md": _reference(package) for package in PUBLIC}
    linked: dict[str, str] = {}
    for uri, source in {**pages, "index.md": ROOT / "README.md"}.items():
        made[uri] = _relinked(source, uri, linked)
    for uri, content in (made | linked).items():
        if uri in pages:
            files.get_file_from_path(uri).content_string = content
        else:
            files.append(File.generated(config, uri, content=content))
    config.nav = _filled(config.nav, sorted(made))
    return files


def _reference(package: str) -> str:
    """Each public name under its docstring."""
    module = import_module(package)
    entries = [f"::: {getattr(module, name).__module__}.{name}" for name in sorted(module.__all__, key=str.lower)]
    return "\n\n".join([f"# {package}", module.__doc__.splitlines()[0], *entries])


def _relinked(source: Path, uri: str, linked: dict[str, str]) -> str:
    """A page whose links work from `uri`. What it links to outside docs/ is added to `linked`, as text."""

    def moved(link: re.Match[str]) -> str:
        target = (source.parent / link[0]).resolve()
        if target == ROOT / "README.md":
            place = "index.md"
        elif target.is_relative_to(ROOT / "docs"):
            place = target.relative_to(ROOT / "docs").as_posix()
        elif target.exists() and target.is_relative_to(ROOT):
            place = f"source/{target.relative_to(ROOT).as_posix()}.txt"
            files = sorted(target.glob("[!_.]*.*")) if target.is_dir() else [target]
            linked[place] = "\n".join(f"==> {file.name} <==\n{file.read_text(encoding='utf-8')}" for file in files)
        else:
            return link[0]  # MkDocs reports it
        return posixpath.relpath(place, posixpath.dirname(uri) or ".")

    # Odd parts are code. The highlighter takes a `console` line without a prompt for output.
    parts = re.split(r"(```.*?```)", source.read_text(encoding="utf-8"), flags=re.DOTALL)
    return "".join(
        part.replace("```console", "```bash") if place % 2 else _LINK.sub(moved, part)
        for place, part in enumerate(parts)
    )


def _filled(sections: list[dict[str, list[str]]], pages: list[str]) -> list[dict[str, list[str]]]:
    left, filled = dict.fromkeys(pages), []
    for section in sections:
        [(title, patterns)] = section.items()
        entries = []
        for pattern in patterns:
            matches = [page for page in left if fnmatch(page, pattern) and page.count("/") == pattern.count("/")]
            entries += matches if "*" in pattern else [pattern]
            left = {page: None for page in left if page not in matches}
        filled.append({title: entries})
    return filled
