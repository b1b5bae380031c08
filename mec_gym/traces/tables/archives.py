"""From a path to the bytes of its tables, through compression, archives and folders."""

import bz2
import gzip
import io
import lzma
import os
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa

from mec_gym.core.errors import InputError
from mec_gym.core.files import FilePath, read_bytes
from mec_gym.traces.tables import source
from mec_gym.traces.tables.source import check_unpacked_size, for_arrow

MAX_LAYERS = 5
MAX_FILES = 100_000
_CHUNK = 2**20
_COMPRESSIONS: dict[str, tuple[bytes, Callable[[bytes], Any]]] = {
    "gzip": (rb"\x1f\x8b", lambda data: gzip.open(io.BytesIO(data))),  # noqa: SIM115
    "bz2": (rb"BZh[1-9](1AY&SY|\x17rE8P)", lambda data: bz2.open(io.BytesIO(data))),  # noqa: SIM115
    "xz": (rb"\xfd7zXZ\0", lambda data: lzma.open(io.BytesIO(data))),  # noqa: SIM115
    "zstd": (rb"\x28\xb5\x2f\xfd", lambda data: pa.CompressedInputStream(for_arrow(data), "zstd")),
    "lz4": (rb"\x04\x22\x4d\x18", lambda data: pa.CompressedInputStream(for_arrow(data), "lz4")),
}
_DAMAGE = (OSError, EOFError, ValueError, OverflowError, zlib.error, lzma.LZMAError)
_NOT_A_TABLE = re.compile(
    r"(^|/)(__MACOSX/|\.[^/]|(readme|licen[cs]e|copying|citation)[^/]*$)"
    r"|\.(md|pdf|html?|png|jpe?g|py|r|sh|ipynb)$",
    re.IGNORECASE,
)


class _Member(NamedTuple):
    """A file in an archive or folder."""

    size: int
    read: Callable[[], bytes]


def split_path(path: FilePath) -> tuple[Path, str]:
    """The file on disk, and the rest of a path such as data.zip/day1.csv."""
    whole = Path(path)
    for parent in whole.parents:
        if os.path.isfile(parent):  # noqa: PTH113 (never raises)
            return parent, whole.relative_to(parent).as_posix()
    return whole, ""


def unpack(path: FilePath) -> tuple[str, bytes]:
    """The name and content of a file, or of the table in an archive."""
    [(member, data)] = unpack_files(path, several=False).items()
    return f"{split_path(path)[0].name}/{member}".rstrip("/"), data


def unpack_files(path: FilePath, several: bool = True) -> dict[str, bytes]:
    """The tables of an archive or folder by their paths in it. A plain file's path there is ""."""
    file, wanted = split_path(path)
    if several and os.path.isdir(file):  # noqa: PTH112 (never raises)
        return _unpack_members(_in_folder(file), file, wanted, several, MAX_LAYERS)
    return _unpack_data(read_bytes(file, source.MAX_BYTES), file, wanted, several, MAX_LAYERS)


def _unpack_data(
    data: bytes, file: Path, wanted: str, several: bool, layers: int
) -> dict[str, bytes]:
    for layers_left in reversed(range(layers)):
        if compression := _compression_of(data):
            with _damage(f"the {compression} data"), _COMPRESSIONS[compression][1](data) as stream:
                data = _drain(stream)
        elif (members := _in_zip(data)) is not None or (members := _in_tar(data)) is not None:
            return _unpack_members(members, file, wanted, several, layers_left)
        elif wanted:
            raise InputError(f"{file.name} is neither a folder nor an archive")
        else:
            return {"": data}
    raise InputError("it is packed in too many layers; unpack it first")


def _unpack_members(
    members: dict[str, _Member], file: Path, wanted: str, several: bool, layers: int
) -> dict[str, bytes]:
    """Unpack the chosen members. The limit on the size holds for all of them together."""
    names = _choose(members, wanted, file, several)
    check_unpacked_size(sum(members[name].size for name in names))
    files: dict[str, bytes] = {}
    size, several_inside = 0, several and len(names) == 1
    for name in names:
        rest = wanted.removeprefix(name).lstrip("/") if wanted.startswith(name) else ""
        inner = _unpack_data(members[name].read(), file / name, rest, several_inside, layers)
        files |= {f"{name}/{part}".rstrip("/"): data for part, data in inner.items()}
        size += sum(map(len, inner.values()))
        check_unpacked_size(size)
    return files


def _compression_of(data: bytes) -> str | None:
    return next((name for name, (mark, _) in _COMPRESSIONS.items() if re.match(mark, data)), None)


@contextmanager
def _damage(what: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except NotImplementedError as error:
        raise InputError(f"{what} is packed in a way that is not read ({error})") from None
    except (*_DAMAGE, zipfile.BadZipFile, tarfile.TarError) as error:
        raise InputError(f"{what} is damaged ({error})") from None


def _drain(stream: Any) -> bytes:
    """All that the stream gives, which may be more than its header said."""
    content = io.BytesIO()
    while chunk := stream.read(_CHUNK):
        check_unpacked_size(content.tell() + len(chunk))
        content.write(chunk)
    return content.getvalue()


def _in_folder(folder: Path) -> dict[str, _Member]:
    members = {}
    for seen, path in enumerate(folder.rglob("*"), 1):
        if seen > MAX_FILES:
            raise InputError(f"the folder has more than the limit of {MAX_FILES:,} files")
        if path.is_file():
            read = partial(read_bytes, path, source.MAX_BYTES)
            members[path.relative_to(folder).as_posix()] = _Member(path.stat().st_size, read)
    return members


def _in_zip(data: bytes) -> dict[str, _Member] | None:
    """A zip archive's files; None for any other file, and for xlsx, which is zipped too."""
    if not data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return None
    what = "the zip archive or xlsx workbook"
    with _damage(what):
        archive = zipfile.ZipFile(io.BytesIO(data))

    def read(member: zipfile.ZipInfo) -> bytes:
        if member.flag_bits & 1:
            raise InputError("the zip archive has a password; unpack it first")
        with _damage(what), archive.open(member) as stream:
            return _drain(stream)

    files = [each for each in archive.infolist() if each.filename[-1:] != "/"]
    members = {each.filename: _Member(each.file_size, partial(read, each)) for each in files}
    return None if "[Content_Types].xml" in members or "mimetype" in members else members


def _in_tar(data: bytes) -> dict[str, _Member] | None:
    if data[257:263] not in (b"ustar\0", b"ustar ") or b"\0" not in data[:257]:
        return None
    with _damage("the tar archive"):
        archive = tarfile.TarFile(fileobj=io.BytesIO(data))
        files = [each for each in archive if each.isfile()]

    def read(member: tarfile.TarInfo) -> bytes:
        with _damage("the tar archive"):
            return _drain(archive.extractfile(member))

    return {each.name.removeprefix("./"): _Member(each.size, partial(read, each)) for each in files}


def _choose(members: Iterable[str], wanted: str, file: Path, several: bool) -> list[str]:
    """The member that the path names, or else those that may be tables, in the folder it names."""
    names = sorted(members)
    if named := [name for name in names if f"{wanted}/".startswith(f"{name}/")]:
        return named[:1]
    tables = [name for name in names if not _NOT_A_TABLE.search(name)]
    if not tables:
        raise InputError(f"it holds no table among {names[:20]}")
    inside = [name for name in tables if not wanted or name.startswith(f"{wanted}/")]
    if len(inside) > MAX_FILES:
        raise InputError(f"the archive has more than the limit of {MAX_FILES:,} files")
    if len(inside) == 1 or (inside and several):
        return inside
    listing = ", ".join(tables[:50]) + (", ..." if len(tables) > 50 else "")
    raise InputError(
        f"it {'' if inside else f'has no {wanted!r}, but '}holds {len(tables)} table(s): "
        f"{listing}; name one as in {file / tables[0]}"
    )
