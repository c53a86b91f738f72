"""The one place where users' files are opened, measured and decoded."""

import codecs
import gzip
import io
import warnings
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from pp_droopcert import _limits
from pp_droopcert._model.checks import listed, suggestion
from pp_droopcert.errors import DroopCertWarning, InputError

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"
_ZIP, _GZIP = b"PK\x03\x04", b"\x1f\x8b"
_TABLES = (".csv", ".tsv", ".xlsx", ".xlsm")
_SUPPLIED: ContextVar[Mapping[str, bytes]] = ContextVar("supplied")


@contextmanager
def supplied(contents: Mapping[str, bytes]) -> Iterator[None]:
    """Let `read_bytes` take these contents, by POSIX path, as if they were on this machine."""
    token = _SUPPLIED.set(contents)
    try:
        yield
    finally:
        _SUPPLIED.reset(token)


def read_bytes(path: Path) -> bytes:
    if (data := _SUPPLIED.get({}).get(path.as_posix())) is not None:
        return data
    try:
        if not path.exists():
            near = [file.name for file in path.parent.iterdir()] if path.parent.is_dir() else []
            raise InputError(f"{path}: no such file.{suggestion(path.name, near)}")
        if not path.is_file():
            raise InputError(f"{path} is not a regular file.")
        _check_size(path, path.stat().st_size, "holds")
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    if not data or data.isspace():
        raise InputError(f"{path} is empty.")
    return data


def read_text(path: Path) -> str:
    data = read_bytes(path)
    text = decode(path, data)
    if _encodings(data)[-1] == "cp1252" and data.decode(errors="ignore").encode() != data:
        warnings.warn(
            f"{path} is not UTF-8, so its names are read as Windows-1252.",
            DroopCertWarning,
            stacklevel=2,
        )
    return text


def decode(path: Path, data: bytes) -> str:
    """Text in UTF-8, UTF-16, UTF-32 or Windows-1252, with every line end as `\\n`."""
    for encoding in _encodings(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(f"{path} is not text in UTF-8, UTF-16 or Windows-1252. Save it as UTF-8.")


def as_utf8(path: Path, data: bytes) -> bytes:
    """As `decode`, but it leaves plain ASCII alone, which most large files are."""
    if not data.isascii() or b"\0" in data:
        return decode(path, data).encode()
    data = data.rstrip(b"\x1a")
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data


def is_archive(data: bytes) -> bool:
    return data.startswith(_GZIP) or (data.startswith(_ZIP) and not _is_office(data))


def unpack(path: Path, data: bytes, member: str | None) -> bytes:
    """The file in a `.gz`, or the named or only table in a `.zip`, within the size limit."""
    try:
        if data.startswith(_GZIP):
            if member is not None:
                raise InputError(f"{path} holds one file, so {member!r} cannot be picked from it.")
            source: Any = gzip.GzipFile(fileobj=io.BytesIO(data))
        else:
            archive = zipfile.ZipFile(io.BytesIO(data))
            chosen = _member(path, archive.namelist(), member)
            _check_size(path, archive.getinfo(chosen).file_size, "unpacks to")
            source = archive.open(chosen)
        content: bytes = source.read(_limits.MAX_FILE_BYTES + 1)
    except (OSError, EOFError, RuntimeError, zlib.error, zipfile.BadZipFile) as error:
        raise InputError(f"{path} cannot be unpacked: {error}.") from error
    _check_size(path, len(content), "unpacks to at least")
    return content


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _OLD_OFFICE))


def workbook(path: Path, data: bytes) -> io.BytesIO:
    """An Excel file, once it is known to unpack within the size limit."""
    if data.startswith(_OLD_OFFICE):
        raise InputError(f"{path} is an old .xls or has a password. Save it as a plain .xlsx.")
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            _check_size(path, sum(part.file_size for part in archive.infolist()), "unpacks to")
    except zipfile.BadZipFile as error:
        raise InputError(f"{path} is not an Excel workbook, or is cut short.") from error
    return io.BytesIO(data)


def check_nesting(path: Path, value: object, depth: int = 0) -> None:
    """Refuse parsed JSON or TOML that nests beyond the limit."""
    level = [value]
    while level := [item for item in level if isinstance(item, dict | list)]:
        depth += 1
        if depth > _limits.MAX_NESTING:
            raise too_deep(path)
        level = [inner for item in level for inner in _children(item)]


def too_deep(path: Path) -> InputError:
    return InputError(f"{path} nests deeper than the limit of {_limits.MAX_NESTING} levels.")


def _is_office(data: bytes) -> bool:
    try:
        return "[Content_Types].xml" in zipfile.ZipFile(io.BytesIO(data)).namelist()
    except zipfile.BadZipFile:
        return b"[Content_Types].xml" in data or b"docProps/" in data


def _member(path: Path, names: list[str], wanted: str | None) -> str:
    files = [name for name in names if not name.endswith("/") and "__MACOSX/" not in name]
    if wanted is None:
        found = [name for name in files if name.lower().endswith(_TABLES)] or files
    else:
        found = [name for name in files if wanted in (name, name.rpartition("/")[2])]
    if len(found) != 1:
        raise InputError(
            f"{path} holds {listed(map(repr, files))}. Name one of them, as in {path.name}#file."
        )
    return found[0]


def _children(item: object) -> list[object]:
    return list(item.values()) if isinstance(item, dict) else item if isinstance(item, list) else []


def _encodings(data: bytes) -> list[str]:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return [encoding]
    # Without a mark, UTF-16 shows in the zero half of each ASCII character.
    even, odd = data[:200:2].count(0), data[1:200:2].count(0)
    if even or odd:
        return ["utf-16-be" if even > odd else "utf-16-le"]
    return ["utf-8", "cp1252"]


def _check_size(path: Path, size: int, verb: str) -> None:
    if size > _limits.MAX_FILE_BYTES:
        raise InputError(f"{path} {verb} {size:,} bytes; the limit is {_limits.MAX_FILE_BYTES:,}.")
