"""A file's bytes, out of whatever compresses them."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path, PurePosixPath

import pyarrow as pa

from momentmap.core.errors import MomentmapError
from momentmap.core.names import listed, suggestion

ZIP = b"PK\x03\x04"
LAYERS = 4  # a `.tar.gz` has two

_DECOMPRESSORS: dict[bytes, Callable[[bytes], bytes]] = {
    rb"\x1f\x8b": gzip.decompress,
    rb"BZh[1-9]1AY": bz2.decompress,
    rb"\xfd7zXZ": lzma.decompress,
    rb"\x28\xb5\x2f\xfd": lambda content: pa.input_stream(pa.py_buffer(content), compression="zstd").read(),
}
_DAMAGE = (
    OSError,
    EOFError,
    ValueError,
    RuntimeError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
    tarfile.TarError,
)


def unpacked(path: Path) -> tuple[bytes, list[str]]:
    """The content of a file, or of the only one in an archive, and the suffixes of its name. A workbook stays whole."""
    content, name = _content(path), path.name
    try:
        for _ in range(LAYERS):
            decompress = next((found for mark, found in _DECOMPRESSORS.items() if re.match(mark, content)), None)
            if decompress is not None:
                content = decompress(content)
            elif member := _member(content, path):
                content, name = member
    except _DAMAGE as error:
        raise MomentmapError(f"{path} is damaged or cut short ({error}). Save or download it again.") from error
    return content, PurePosixPath(name.lower()).suffixes


def _content(path: Path) -> bytes:
    if path.is_dir():
        raise MomentmapError(f"{path} is a folder. Name a file in it.")
    try:
        return path.read_bytes()
    except FileNotFoundError:
        neighbours = [other.name for other in path.parent.iterdir()] if path.parent.is_dir() else []
        raise MomentmapError(f"There is no file {path}{suggestion(path.name, neighbours)}. Check the path.") from None
    except OSError as error:
        raise MomentmapError(f"Cannot open {path}: {error.strerror}. Check the path and its permissions.") from error


def _member(content: bytes, path: Path) -> tuple[bytes, str] | None:
    if content.startswith(ZIP):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if "mimetype" in archive.namelist() or "xl/workbook.bin" in archive.namelist():
                raise MomentmapError(f"{path} is an OpenDocument or binary Excel workbook. Save it as .xlsx or CSV.")
            if "[Content_Types].xml" in archive.namelist():
                return None
            name = _only([name for name in archive.namelist() if not name.endswith("/")], path)
            return archive.read(name), name
    if content[257:263] in (b"ustar\0", b"ustar "):
        with tarfile.open(fileobj=io.BytesIO(content)) as bundle:
            name = _only([member.name for member in bundle if member.isfile()], path)
            return file.read() if (file := bundle.extractfile(name)) else b"", name
    return None


def _only(names: list[str], path: Path) -> str:
    names = [name for name in names if not PurePosixPath(name).name.startswith(".")]  # macOS adds hidden files
    if len(names) != 1:
        raise MomentmapError(f"{path} holds {len(names)} files ({listed(names, 5)}). Save one table on its own.")
    return names[0]
