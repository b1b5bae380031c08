"""Finding the delimiter of a text, and splitting the text into cells."""

import csv
import io
import itertools
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.csv

from mec_gym.core.errors import InputError
from mec_gym.traces.tables.header import Head, Rows, filled_width, head_length, is_word, usual_width
from mec_gym.traces.tables.source import Source, for_arrow

STAND_IN = "\x1f"


def with_short_delimiter(data: bytes, delimiter: str) -> tuple[bytes, str]:
    """Parsers take a delimiter of one byte, so `STAND_IN` replaces a longer one."""
    if len(delimiter.encode()) == 1:
        return data, delimiter
    return data.replace(delimiter.encode(), STAND_IN.encode()), STAND_IN


def cell_reader(data: bytes, delimiter: str) -> Any:
    """The csv module's reader. The data may end in the middle of a character."""
    text = io.TextIOWrapper(io.BytesIO(data), "utf-8", "ignore", newline=None)
    return csv.reader(text, delimiter=delimiter, skipinitialspace=True)


def text_rows(data: bytes, delimiter: str) -> Iterator[list[str]]:
    """Every row, however ragged."""
    reader = cell_reader(data, delimiter)
    last: list[str] = []
    try:
        for last in reader:
            yield last
    except csv.Error as error:
        cause = f"line {reader.line_num}: {error}"
        raise InputError(f"{cause}; is a quotation mark unclosed?") from None
    if last and "\n" in last[-1] and not data.rstrip().endswith(b'"'):
        raise InputError(f"the quotation mark before {last[-1][:30]!r} is never closed")


def parse_quickly(
    data: bytes, delimiter: str, first: int, width: int
) -> list[pa.ChunkedArray] | None:
    """Arrow's parser, for regular files. The csv module takes the ragged and the odd ones."""
    quotes = data.count(b'"')
    if delimiter == " " or quotes % 2 or (quotes and f'{delimiter} "'.encode() in data):
        return None
    lines = list(itertools.islice(re.finditer(rb"\r\n|\r|\n", data), first))
    start = lines[-1].end() if lines else 0
    if len(lines) < first or any(line.count(b'"') % 2 for line in data[:start].splitlines()):
        return None
    names = [str(index) for index in range(width)]
    reading = pyarrow.csv.ReadOptions(column_names=names, block_size=2**24)
    parsing = pyarrow.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False)
    parsing.newlines_in_values = quotes > 0
    as_text = pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()))
    try:
        body = memoryview(data)[start:]
        return pyarrow.csv.read_csv(for_arrow(body), reading, parsing, as_text).columns
    except pa.ArrowInvalid:
        return None


class Merits(NamedTuple):
    """How much sense the first rows make under one delimiter, the weightiest first."""

    has_known_names: bool
    is_given: bool
    known: int
    splits_into_numbers: bool
    splits_at_a_mark: bool
    fits: bool
    has_values: bool
    splits: bool
    ends_rows: bool


def find_delimiter(data: bytes, source: Source) -> tuple[str, Rows]:
    """The delimiter under which the first rows make most sense, and those rows.

    The user's delimiter wins, unless only another one reveals known headers. It was then meant
    for another file of the import.
    """
    start = data[: 2**20]
    given = _given(start, source)
    if stated := re.match(rb"sep=([,;\t|])(?=\s)", start):
        start, choices = start[stated.end() :], [stated[1].decode()]
    else:
        choices = [given, "\t", ";", ",", *_doubled(start), "|", " "]
    found: list[tuple[Merits, str, Rows]] = []
    for delimiter in dict.fromkeys(filter(None, choices)):
        try:
            rows = _first_rows(start, delimiter, head_length(source))
        except csv.Error:
            continue
        if merits := _merits(rows, delimiter, delimiter == given, source):
            found.append((merits, delimiter, rows))
    if not found:
        raise InputError("not a table: no delimiter splits its first lines into cells")
    return max(found, key=lambda entry: entry[0])[1:]


def _given(start: bytes, source: Source) -> str | None:
    """The delimiter that the user gave, if it applies to this file.

    A side file that lacks the workload's delimiter ignores it, unless its lines look like 12,5.
    There the delimiter keeps the comma from splitting one number into two columns.
    """
    given = source.dialect.delimiter
    if given and "delimiter" in source.borrowed and given.encode() not in start:
        return given if re.search(rb"(?m)^[^,.]*,[^,.]*$", start[:2000]) else None
    return given


def _doubled(start: bytes) -> list[str]:
    """The delimiters :: and ||, where they occur. Beside single bars, || is an empty cell."""
    lone_bar = b"|" in start.rstrip(b"|").replace(b"||", b"")
    return ["::"] * (b"::" in start) + ["||"] * (b"||" in start and not lone_bar)


def _first_rows(start: bytes, delimiter: str, count: int) -> Rows:
    text, short = with_short_delimiter(start, delimiter)
    rows = itertools.islice(cell_reader(text, short), count)
    if delimiter == " ":  # NumPy and ns-3 write the header as a comment
        return [row[1:] if row[:1] in (["#"], ["%"]) else row for row in rows]
    return [[cell.replace(short, delimiter) for cell in row] for row in rows]


def _is_one_value(cell: str) -> bool:
    """Whether the cell is one number or date. A space may group digits, or precede a time."""
    return not is_word(cell) and not re.search(r"\d (?!\d{3}\b|\d+:)-?\d", cell)


def _merits(rows: Rows, delimiter: str, is_given: bool, source: Source) -> Merits | None:
    """Judge one delimiter. A space is ruled out, with None, if it only cuts up words."""
    head = Head(rows, source)
    start = head.start()
    body = [row for row in rows[start.row :] if filled_width(row)] or [[]]
    usual, share = usual_width(body)
    width, known = (filled_width(body[0]), head.known(start.row)) if start.is_header else (usual, 0)
    fits = all(filled_width(row) <= width for row in body)
    splits = width > 1 and share > 0.5
    cells = [cell for row in body[start.is_header :] for cell in row[:20]]
    numbers = splits and usual == width and bool(cells) and all(map(_is_one_value, cells))
    if delimiter == " " and not is_given:
        is_date_and_time = width == 2 and ":" in body[-1][-1]
        has_columns = (known > 1 and fits) or numbers or (head.typed and not start.is_header)
        has_commas = "," in "".join(body[-1]) and any(cell != cell.strip(",") for cell in body[0])
        if (is_date_and_time and known < 2) or has_commas or not has_columns:
            return None
    at_a_mark = splits and delimiter != " "
    ends = all(len(row) > filled_width(row) for row in body)
    typed = bool(head.typed)
    return Merits(known > 0, is_given, known, numbers, at_a_mark, fits, typed, splits, ends)
