"""What a reader is told about a file."""

import re
import shlex
from collections.abc import Callable
from dataclasses import dataclass, field

from mec_gym.core.checks import one_of, whole
from mec_gym.core.errors import InputError

Recogniser = Callable[[str], int]  # how strongly a cell suggests that its row is the header
CERTAIN = 10  # the strength of a name that the user gave
MAX_HEADER_ROW = 10_000


@dataclass(frozen=True, kw_only=True)
class Dialect:
    """The user's answers to what a file leaves unclear. None leaves it to the reader."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    sheet: str | None = None
    header_row: int | None = None

    def __post_init__(self) -> None:
        for name, known in (
            ("decimal", [".", ","]),
            ("date_order", ["day-first", "month-first", "year-first"]),
        ):
            if getattr(self, name) is not None:
                one_of(f"value of {name}", getattr(self, name), known)
        if self.header_row is not None:
            row = whole("header_row", self.header_row, 0, MAX_HEADER_ROW)
            object.__setattr__(self, "header_row", row)
        if self.delimiter is not None:
            spelt = str(self.delimiter).replace(r"\t", "\t")
            delimiter = {"tab": "\t", "space": " "}.get(spelt, spelt)
            if not delimiter or any(char.isalnum() or char in '"\r\n' for char in delimiter):
                raise InputError("delimiter must be punctuation such as ; or ::, or tab or space")
            object.__setattr__(self, "delimiter", delimiter)


@dataclass(frozen=True)
class Source:
    """A file's content, how to read it, and where to report what was assumed on the way."""

    name: str
    data: bytes = field(repr=False)
    dialect: Dialect
    recognises: Recogniser
    is_unit: Callable[[str], bool]
    note: Callable[[str], None]
    flag_form: str = "--{} {}"  # how an option and its value are given for this file
    borrowed: frozenset[str] = frozenset()  # options that may have been meant for another file

    def flag(self, option: str, *values: object) -> str:
        """The words that set a reading option for this file, to one of these values."""
        return " or ".join(self.flag_form.format(option, quoted(str(each))) for each in values)


def quoted(value: str) -> str:
    """The value as it is typed on a command line. Double quotes serve on Windows too."""
    if re.fullmatch(r"[\w./-]*\w", value):
        return value
    return shlex.quote(value) if re.search(r'["$`\\!]', value) else f'"{value}"'
