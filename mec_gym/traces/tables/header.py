"""Finding a table's delimiter and header from its first rows."""

import csv
import itertools
import re
from typing import NamedTuple

from mec_gym.core.errors import InputError
from mec_gym.traces.tables.delimited import cell_reader, with_short_delimiter
from mec_gym.traces.tables.first_rows import (
    Head,
    Rows,
    filled_width,
    head_length,
    is_word,
    usual_width,
)
from mec_gym.traces.tables.source import Source


class Layout(NamedTuple):
    """How a table starts."""

    names: list[str]  # empty without a header
    units: list[str]  # empty without a row of units
    width: int
    room: int  # the width with the header's trailing blank cells
    rows_above: int  # before the first row of data
    titles: int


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

    The given one wins unless only another reveals known names, as in a second file of one import.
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


def settle_header(rows: Rows, source: Source) -> Layout:
    """Find the header, or ask for it. A row is never taken for the header on a guess."""
    head, given = Head(rows, source), source.dialect.header_row
    if head.usual == 0:
        raise InputError("the file is empty")
    if given and (given > len(rows) or not filled_width(rows[given - 1])):
        raise InputError(f"row {given} is empty, so it cannot be the header")
    start, has_header, is_clear = head.start()
    if not is_clear:
        raise InputError(
            f"is row {start + 1}, {rows[start][:9]}, the header? "
            f"Give {source.flag('header-row', start + 1, 0)} for none"
        )
    titles = sum(map(bool, map(filled_width, rows[:start])))
    if not has_header:
        width = max(map(filled_width, rows[start:]))
        return Layout([], [], width, width, start, titles)
    width = filled_width(rows[start])
    names, units = (
        [cell.strip() for cell in row[:width]] for row in [*rows, []][start : start + 2]
    )
    units = units if head.is_units(start + 1) else []
    return Layout(names, units, width, len(rows[start]), start + 1 + bool(units), titles)


def _given(start: bytes, source: Source) -> str | None:
    """One that the file lacks was meant for another, or else to keep decimal commas whole."""
    given = source.dialect.delimiter
    if given and "delimiter" in source.borrowed and given.encode() not in start:
        return given if re.search(rb"(?m)^[^,.]*,[^,.]*$", start[:2000]) else None
    return given


def _doubled(start: bytes) -> list[str]:
    """Two bars are an empty cell wherever single ones occur as well."""
    lone_bar = b"|" in start.rstrip(b"|").replace(b"||", b"")
    return ["::"] * (b"::" in start) + ["||"] * (b"||" in start and not lone_bar)


def _first_rows(start: bytes, delimiter: str, count: int) -> Rows:
    text, short = with_short_delimiter(start, delimiter)
    rows = itertools.islice(cell_reader(text, short), count)
    if delimiter == " ":  # NumPy and ns-3 write the header as a comment
        return [row[1:] if row[:1] in (["#"], ["%"]) else row for row in rows]
    return [[cell.replace(short, delimiter) for cell in row] for row in rows]


def _is_one_value(cell: str) -> bool:
    """Not text, and not two numbers. A space may group digits, or come before a time."""
    return not is_word(cell) and not re.search(r"\d (?!\d{3}\b|\d+:)-?\d", cell)


def _merits(rows: Rows, delimiter: str, is_given: bool, source: Source) -> Merits | None:
    """None if spaces would only cut up a header or text."""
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
    return Merits(
        known > 0, is_given, known, numbers, at_a_mark, fits, bool(head.typed), splits, ends
    )
