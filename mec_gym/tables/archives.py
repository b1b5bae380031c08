"""From a path to one table's bytes, through compression and archives."""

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
from pathlib import Path
from typing import Any

import pyarrow as pa

from mec_gym.base.errors import InputError
from mec_gym.base.files import FilePath, read_bytes
from mec_gym.tables import decoding
from mec_gym.tables.decoding import check_unpacked_size, for_arrow

MAX_LAYERS = 5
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


def split_path(path: FilePath) -> tuple[Path, str]:
    """The file on disk, and the rest of a path such as data.zip/day1.csv."""
    whole = Path(path)
    for parent in whole.parents:
        if os.path.isfile(parent):  # noqa: PTH113 (never raises)
            return parent, whole.relative_to(parent).as_posix()
    return whole, ""


def unpack(path: FilePath) -> tuple[str, bytes]:
    """The name and content of a file, or of the table in an archive."""
    file, wanted = split_path(path)
    name, data = file.name, read_bytes(file, decoding.MAX_BYTES)
    for _ in range(MAX_LAYERS):
        if compression := _compression_of(data):
            with _damage(f"the {compression} data"), _COMPRESSIONS[compression][1](data) as stream:
                data = _drain(stream)
        elif found := _from_zip(data, wanted, file) or _from_tar(data, wanted, file):
            member, data = found
            name, wanted = f"{name}/{member}", wanted.removeprefix(member).lstrip("/")
            file /= member
        elif wanted:
            raise InputError(f"{name} is neither a folder nor an archive")
        else:
            return name, data
    raise InputError("it is packed in too many layers; unpack it first")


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


def _from_zip(data: bytes, wanted: str, file: Path) -> tuple[str, bytes] | None:
    """None for other files, and for office documents, which are zip files too."""
    if not data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return None
    with _damage("the zip archive or xlsx workbook"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = {each.filename: each for each in archive.infolist() if each.filename[-1:] != "/"}
        if "[Content_Types].xml" in members or "mimetype" in members:
            return None
        name = _choose(members, wanted, file)
        if members[name].flag_bits & 1:
            raise InputError("the zip archive has a password; unpack it first")
        check_unpacked_size(members[name].file_size)
        with archive.open(members[name]) as stream:
            return name, _drain(stream)


def _from_tar(data: bytes, wanted: str, file: Path) -> tuple[str, bytes] | None:
    if data[257:263] not in (b"ustar\0", b"ustar ") or b"\0" not in data[:257]:
        return None
    with _damage("the tar archive"), tarfile.open(fileobj=io.BytesIO(data), mode="r:") as archive:
        members = {each.name.removeprefix("./"): each for each in archive if each.isfile()}
        name = _choose(members, wanted, file)
        check_unpacked_size(members[name].size)
        return name, _drain(archive.extractfile(members[name]))


def _choose(members: Iterable[str], wanted: str, file: Path) -> str:
    """The member that the path names, or else the only one that may be a table."""
    names = sorted(members)
    if named := [name for name in names if f"{wanted}/".startswith(f"{name}/")]:
        return named[0]
    tables = [name for name in names if not _NOT_A_TABLE.search(name)]
    if not tables:
        raise InputError(f"the archive holds no table among {names[:20]}")
    if len(tables) == 1 and not wanted:
        return tables[0]
    listing = ", ".join(tables[:50]) + (", ..." if len(tables) > 50 else "")
    raise InputError(
        f"the archive {f'has no {wanted!r}, but ' if wanted else ''}holds {len(tables)} table(s): "
        f"{listing}; name one as in {file / tables[0]}"
    )
