"""What a reader is told about a file."""

from collections.abc import Callable
from dataclasses import dataclass

from mec_gym.base.checks import one_of, whole
from mec_gym.base.errors import InputError

Recogniser = Callable[[str], int]  # how strongly a cell suggests that its row is the header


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
            object.__setattr__(self, "header_row", whole("header_row", self.header_row))
        if self.delimiter in ("tab", r"\t"):
            object.__setattr__(self, "delimiter", "\t")
        if self.delimiter is not None and self.delimiter not in tuple(",;\t|: "):
            raise InputError("delimiter must be one of , ; | : a space, or the word tab")


@dataclass(frozen=True)
class Source:
    """A file's content, how to read it, and where to report what was assumed on the way."""

    name: str
    data: bytes
    dialect: Dialect
    recognises: Recogniser
    note: Callable[[str], None]
