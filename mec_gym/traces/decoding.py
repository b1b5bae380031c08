"""From a file on disk to UTF-8 bytes."""

import codecs
import gzip
import io
import re
import zlib

import charset_normalizer

from mec_gym.checks import InputError
from mec_gym.files import FilePath, marked_encoding, read_bytes

MAX_BYTES = 1_000_000_000  # unpacked; the full Azure 2021 trace has about 0.3e9
_CHUNK = 2**24
_CODE_PAGES = [*(f"cp{page}" for page in range(1250, 1258)), "cp932", "gbk", "cp949", "cp950"]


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


def check_unpacked_size(size: int) -> None:
    """Refuse content past the limit."""
    if size > MAX_BYTES:
        raise InputError(f"it unpacks to more than the limit of {MAX_BYTES:,} bytes")


def as_utf8(data: bytes, encoding: str | None) -> tuple[bytes, str | None]:
    """The text in UTF-8 with no byte-order mark, and the code page if one had to be guessed."""
    guess = None
    encoding = marked_encoding(data[:4]) or encoding
    if encoding is None and not _is_utf8(data):
        encoding = guess = _code_page(data)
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


def _is_utf8(data: bytes) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for start in range(0, len(data), _CHUNK):
            decoder.decode(data[start : start + _CHUNK], final=start + _CHUNK >= len(data))
    except UnicodeDecodeError:
        return False
    return True


def _code_page(data: bytes) -> str:
    """Western, unless the detector finds that it reads worse than another Windows code page."""
    words: dict[bytes, None] = {}
    for match, _ in zip(
        re.finditer(rb"[\x80-\xff][^\r\n,;\t]{0,40}", data), range(5000), strict=False
    ):
        before = data[max(match.start() - 20, 0) : match.start()]
        words[re.split(rb"[\r\n,;\t\x80-\xff]", before)[-1] + match[0]] = None
    sample = b" ".join(words)
    matches = list(charset_normalizer.from_bytes(sample, cp_isolation=_CODE_PAGES))
    in_runs = sum(map(len, re.findall(rb"[\x80-\xff]{3,}", sample)))
    mostly_latin = 2 * in_runs < len(re.findall(rb"[\x80-\xff]", sample))
    if mostly_latin:
        matches = [match for match in matches if not match.multi_byte_usage]
        if not matches or any("cp1252" in match.could_be_from_charset for match in matches):
            return "cp1252"
    if not matches:
        raise InputError("the text is not UTF-8; name its encoding with --encoding")
    return matches[0].encoding
