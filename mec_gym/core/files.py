"""Reading files within limits, and writing them so that nothing is lost."""

import math
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mec_gym.core.errors import InputError

FilePath = str | os.PathLike[str]


@contextmanager
def about(path: FilePath) -> Iterator[None]:
    """Put the file's name before the message of any input or system error raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None


def read_bytes(path: FilePath, limit_bytes: int) -> bytes:
    """The file's content, unless it is larger than the limit."""
    with Path(path).open("rb") as file:
        too_large = os.fstat(file.fileno()).st_size > limit_bytes
        data = b"" if too_large else file.read(limit_bytes + 1)
    if too_large or len(data) > limit_bytes:
        raise InputError(f"the file is larger than the limit of {limit_bytes:,} bytes")
    return data


def read_text(path: FilePath, limit_bytes: int) -> str:
    """The file's text, with no byte-order mark."""
    data = read_bytes(path, limit_bytes)
    if (encoding := find_encoding(data)) is None:
        raise InputError("its encoding is not known; save the file as UTF-8")
    return data.decode(encoding).removeprefix("\ufeff")


def find_encoding(data: bytes) -> str | None:
    """UTF-8, UTF-16, UTF-32 or else Windows-1252; None if the bytes are valid in none of them.

    The library's scores are made for prose. On tables they would often prefer a wrong code page,
    so it is offered only one, and no score rules an encoding out.
    """
    import charset_normalizer

    offered = ["ascii", "utf_8", "cp1252"]
    if data.startswith((b"\xff\xfe", b"\xfe\xff")) or b"\0" in data[:2]:
        offered = ["utf_16", "utf_16_le", "utf_16_be", "utf_32"]
    matches = charset_normalizer.from_bytes(
        data, cp_isolation=offered, threshold=math.inf, preemptive_behaviour=False
    )
    names = [match.encoding for match in matches]
    return min(names, key=lambda name: name == "cp1252", default=None)


@contextmanager
def replacing(path: FilePath) -> Iterator[Path]:
    """Yield a temporary path that becomes `path`, whole, only if the block succeeds."""
    with about(path):
        target = Path(path).resolve()
        if target.is_dir():
            raise InputError("this is a folder; give a file name")
        if target.exists() and not target.is_file():
            raise InputError("this is not a regular file, so it cannot be replaced")
        target.parent.mkdir(parents=True, exist_ok=True)
        temporary = target.with_name(f".{uuid.uuid4().hex[:12]}.part{target.suffix}")
        try:
            yield temporary
            with temporary.open("rb+") as file:
                os.fsync(file.fileno())
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)


@contextmanager
def new_folder(path: FilePath) -> Iterator[Path]:
    """Yield a temporary folder that becomes `path`, which must not hold anything yet."""
    with about(path):
        target = Path(path).resolve()
        if target.exists() and any(target.iterdir()):
            raise InputError("the folder is not empty; choose a new one")
        temporary = target.with_name(f".{uuid.uuid4().hex[:12]}.part")
        temporary.mkdir(parents=True)
        try:
            yield temporary
            if target.exists():
                target.rmdir()
            temporary.rename(target)
        finally:
            shutil.rmtree(temporary, ignore_errors=True)


def write_file(path: FilePath, content: str | bytes) -> None:
    """Write atomically; text goes out as UTF-8."""
    data = content.encode(errors="backslashreplace") if isinstance(content, str) else content
    with replacing(path) as temporary:
        temporary.write_bytes(data)


def check_format(header: object, name: str, newest: int) -> None:
    """Refuse a document that is not of the named format, or is newer than this release."""
    found = header.get("format") if isinstance(header, dict) else None
    if not isinstance(header, dict) or found != name:
        raise InputError(f"format must be {name!r}, not {found!r}")
    version: Any = header.get("version")
    if type(version) not in (int, float) or version < 1 or version % 1:
        raise InputError(f"version must be a whole number from 1, not {version!r}")
    if version > newest:
        raise InputError(
            f"version {version} is newer than version {newest}, which this release reads; "
            "upgrade mec-gym"
        )


def first_difference(stored: object, wanted: object, place: str = "") -> str | None:
    """Describe where two JSON documents first differ; None if they do not."""
    if isinstance(stored, dict) and isinstance(wanted, dict):
        if stored.keys() != wanted.keys():
            return f"{place or 'the settings'} had {list(stored)}, now {list(wanted)}"
        differences = (
            first_difference(stored[key], wanted[key], f"{place}.{key}".lstrip("."))
            for key in stored
        )
        return next(filter(None, differences), None)
    return None if stored == wanted else f"{place} was {stored!r}, now {wanted!r}"
