"""From a file on disk to UTF-8 bytes."""

import codecs
import gzip
import io
import zlib

import pyarrow as pa

from mec_gym.base.encodings import guess_code_page, marked_encoding
from mec_gym.base.errors import InputError
from mec_gym.base.files import FilePath, read_bytes

MAX_BYTES = 1_000_000_000  # unpacked; the full Azure 2021 trace has about 0.3e9
_CHUNK = 2**24


def read_unpacked(path: FilePath) -> bytes:
    """The file's bytes, gunzipped if need be."""
    data = read_bytes(path, MAX_BYTES)
    if not data.startswith(b"\x1f\x8b"):
        return data
    try:
        with gzip.open(io.BytesIO(data)) as packed:
            size = 0
            while size <= MAX_BYTES and (chunk := packed.read(_CHUNK)):
                size += len(chunk)
            check_unpacked_size(size)
            packed.seek(0)
            return packed.read(size)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"the gzip data is damaged ({error})") from None


def for_arrow(data: bytes | memoryview) -> pa.BufferReader:
    """A copy in Arrow's own memory, which is what each of Arrow's readers must be given.

    Their threads may let go of the input after the reader has returned. For Python's memory
    that takes the interpreter's lock, which aborts the process if Python is exiting by then.
    """
    copy = pa.allocate_buffer(len(data))
    memoryview(copy).cast("B")[:] = data
    return pa.BufferReader(copy)


def check_unpacked_size(size: int) -> None:
    """Refuse content past the limit."""
    if size > MAX_BYTES:
        raise InputError(f"it unpacks to more than the limit of {MAX_BYTES:,} bytes")


def as_utf8(data: bytes, encoding: str | None) -> tuple[bytes, str | None]:
    """The text in UTF-8 with no byte-order mark, and the code page if one had to be guessed."""
    guess = None
    encoding = marked_encoding(data[:4]) or encoding
    if encoding is None and (line := _first_line_not_utf8(data)):
        encoding = guess = guess_code_page(data)
        if guess is None:
            raise InputError(
                f"line {line} is not UTF-8; mend it, or name the encoding with --encoding"
            )
    if encoding is not None:
        try:
            data = data.decode(encoding).encode()
        except LookupError:
            raise InputError(f"unknown encoding {encoding!r}") from None
        except UnicodeError as error:
            raise InputError(
                f"byte {getattr(error, 'start', 0):,} is not valid {encoding}; "
                "name the encoding with --encoding"
            ) from None
    if b"\0" in data:
        raise InputError("not a table: it holds binary data. Use CSV, TSV, gzip or xlsx")
    return data.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a"), guess


def _first_line_not_utf8(data: bytes) -> int | None:
    decoder = codecs.getincrementaldecoder("utf-8")()
    for start in range(0, len(data), _CHUNK):
        try:
            decoder.decode(data[start : start + _CHUNK], final=start + _CHUNK >= len(data))
        except UnicodeDecodeError as error:
            return data.count(b"\n", 0, start + error.start) + 1
    return None
