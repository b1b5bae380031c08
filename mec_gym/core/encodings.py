"""Telling how a file's text is encoded."""

import codecs
import itertools
import re
import warnings

from mec_gym.core.errors import InputError

_CODE_PAGES = [*(f"cp{page}" for page in range(1250, 1258)), "cp932", "gbk", "cp949", "cp950"]
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def marked_encoding(start: bytes) -> str | None:
    """The encoding that a byte-order mark, or UTF-16's zero bytes, gives away."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if len(start) >= 2 and (start[0] == 0) != (start[1] == 0):
        return "utf-16-le" if start[0] else "utf-16-be"
    return None


def guess_code_page(data: bytes) -> str | None:
    """Western if that is plausible, or else the Windows code page that clearly reads best."""
    import charset_normalizer

    words: dict[bytes, None] = {}
    for match in itertools.islice(re.finditer(rb"[\x80-\xff][^\r\n,;\t]{0,40}", data), 5000):
        before = data[max(match.start() - 20, 0) : match.start()]
        words[re.split(rb"[\r\n,;\t\x80-\xff]", before)[-1] + match[0]] = None
    sample = b" ".join(words)
    lenient = sample.decode(errors="replace")
    if sum(char > "\x7f" for char in lenient) > 2 * lenient.count("\ufffd"):
        return None  # UTF-8 with some damage
    high = len(re.findall(rb"[\x80-\xff]", sample))
    mostly_latin = 2 * sum(map(len, re.findall(rb"[\x80-\xff]{3,}", sample))) < high
    matches = list(charset_normalizer.from_bytes(sample, cp_isolation=_CODE_PAGES))
    if mostly_latin:
        matches = [match for match in matches if not match.multi_byte_usage]
        if not matches or any("cp1252" in match.could_be_from_charset for match in matches):
            return "cp1252"
    close = [match for match in matches if match.chaos < matches[0].chaos + 0.1]
    is_clear = len(close) == 1 or (close and close[0].coherence > close[1].coherence + 0.1)
    return close[0].encoding if is_clear else None


def decode(data: bytes, errors: str = "strict") -> str:
    """The text of a JSON or TOML file. A code page that had to be guessed gives a warning."""
    marked = marked_encoding(data)
    try:
        return data.decode(marked or "utf-8", errors)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
    if marked is None and (guess := guess_code_page(data)):
        warnings.warn(f"line {line} of a file is not UTF-8; it was read as {guess}", stacklevel=3)
        return data.decode(guess, "replace")
    raise InputError(f"line {line} is not valid {marked or 'UTF-8'}; save the file as UTF-8")
