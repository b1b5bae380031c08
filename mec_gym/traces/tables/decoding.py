"""A file's bytes as UTF-8, within the limit on their size."""

import codecs

import pyarrow as pa

from mec_gym.core.encodings import guess_code_page, marked_encoding
from mec_gym.core.errors import InputError
from mec_gym.traces.tables.dialect import Source

MAX_BYTES = 1_000_000_000  # unpacked; the full Azure 2021 trace has about 0.3e9
_CHUNK = 2**24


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


def as_utf8(source: Source) -> bytes:
    """The text in UTF-8, with no byte-order mark."""
    data, advice = source.data, f"name the encoding with {source.flag('encoding', 'NAME')}"
    if encoding := marked_encoding(data[:4]) or _encoding(source, advice):
        try:
            data = data.decode(encoding).encode()
        except LookupError:
            raise InputError(f"unknown encoding {encoding!r}") from None
        except UnicodeError as error:
            place = getattr(error, "start", 0)
            raise InputError(f"byte {place:,} is not valid {encoding}; {advice}") from None
        check_unpacked_size(len(data))
    _refuse_binary(data)
    return data.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a")


def _encoding(source: Source, advice: str) -> str | None:
    """None for UTF-8."""
    given = source.dialect.encoding
    if given and ("encoding" not in source.borrowed or b"\0" in source.data):
        return given
    _refuse_binary(source.data)
    if (line := _first_line_not_utf8(source.data)) is None:
        return None
    if given:
        return given
    if (guess := guess_code_page(source.data)) is None:
        raise InputError(f"line {line} is not UTF-8; mend it, or {advice}")
    source.note(f"{source.name} is not UTF-8 and was read as {guess}; if that is wrong, {advice}")
    return guess


def _refuse_binary(data: bytes) -> None:
    if b"\0" in data:
        raise InputError("not a table: it holds binary data. Use CSV, JSON Lines, Parquet or xlsx")


def _first_line_not_utf8(data: bytes) -> int | None:
    decoder = codecs.getincrementaldecoder("utf-8")()
    for start in range(0, len(data), _CHUNK):
        try:
            decoder.decode(data[start : start + _CHUNK], final=start + _CHUNK >= len(data))
        except UnicodeDecodeError as error:
            return data.count(b"\n", 0, start + error.start) + 1
    return None
