"""Finding a table's delimiter and header from its first rows."""

import csv
import io
import itertools
import re
from collections import Counter

from mec_gym.base.errors import InputError
from mec_gym.tables.dialect import Recogniser

HEAD_ROWS = 60
_MAX_CELLS_READ = 200
_NUMBER = re.compile(r"[-+\u2212]?[.,]?\d([\d.,]*\d)?\.?(e[-+]?\d+)?|nan|-?inf", re.IGNORECASE)

Head = list[list[str]]


def filled_width(row: list[str]) -> int:
    """The number of cells up to the last one that is not blank."""
    return next((len(row) - back for back, cell in enumerate(reversed(row)) if cell.strip()), 0)


def find_delimiter(data: bytes, given: str | None, recognises: Recogniser) -> tuple[str, Head]:
    """The delimiter under which the first rows make most sense, and those rows.

    The given one wins unless only another reveals known names, as in a second file of one import.
    """
    lines = data[: 2**20].decode(errors="ignore")
    stated = re.match(r"sep=([,;\t|])\s", lines)
    found: list[tuple[tuple[int, ...], str, Head]] = []
    for order, delimiter in enumerate(stated[1] if stated else (given or "") + "\t;,| "):
        try:
            text = io.StringIO(lines, None)
            reader = csv.reader(text, delimiter=delimiter, skipinitialspace=True)
            head = list(itertools.islice(reader, HEAD_ROWS))
        except csv.Error:
            continue
        start, has_header = _likely_header(head, recognises)
        body = head[start:] or [[]]
        width, known = filled_width(body[0]), has_header * _known(body[0], recognises)
        fits = all(filled_width(row) <= width for row in body)
        splits = width > 1 and _usual_width(body)[1] > 0.5
        if delimiter == " " != given and has_header and not (known > 1 and fits):
            continue
        merits = (known, splits and delimiter != " ", fits, not has_header, splits, -order)
        found.append(((known > 0, delimiter == given, *merits), delimiter, head))
    if not found:
        raise InputError("not a table: no delimiter splits its first lines into cells")
    return max(found)[1:]


def settle_header(head: Head, recognises: Recogniser, given_row: int | None) -> tuple[int, bool]:
    """Where the table starts, and whether that row is a header. Row 0 means that none is."""
    usual, _ = _usual_width(head)
    if usual == 0:
        raise InputError("the file is empty")
    if given_row == 0:
        return 0, False
    if given_row is not None:
        if given_row > len(head) or not filled_width(head[given_row - 1]):
            raise InputError(f"row {given_row} is empty, so it cannot be the header")
        return given_row - 1, True
    start, has_header = _likely_header(head, recognises)
    if (
        has_header
        and start >= 2
        and all(filled_width(row) == usual for row in head[start - 2 : start])
    ):
        raise InputError(
            f"row {start + 1} looks like the header, but the rows above it look like data; "
            "remove them, or give --header-row N (0 for none)"
        )
    return start, has_header


def _likely_header(head: Head, recognises: Recogniser) -> tuple[int, bool]:
    """The row with most known names; without any, the text just before the numbers."""
    usual, _ = _usual_width(head)
    full = [index for index, row in enumerate(head) if filled_width(row) >= max(usual, 1)]
    known = [_known(row, recognises) for row in head]
    if any(known):
        best = max(range(len(head)), key=lambda i: (known[i], i in full, -i))
        while best - 1 in full and any(known[i] for i in _run_above(best, full)):
            best -= 1  # a row of data may hold more known words than the header above it
        return best, True
    for place, index in enumerate(full):
        if all(_NUMBER.fullmatch(cell.strip()) for cell in head[index] if cell.strip()):
            return (full[place - 1], True) if place else (index, False)
    return (full[0], True) if full else (0, False)


def _run_above(index: int, full: list[int]) -> list[int]:
    """The unbroken stretch of full rows just above this one."""
    return list(itertools.takewhile(full.__contains__, range(index - 1, -1, -1)))


def _known(row: list[str], recognises: Recogniser) -> int:
    return sum(map(recognises, row[:_MAX_CELLS_READ]))


def _usual_width(head: Head) -> tuple[int, float]:
    """The commonest width of rows that are not blank, and the share of rows that have it."""
    widths = Counter(width for width in map(filled_width, head) if width)
    usual = max(widths, key=lambda width: (widths[width], width), default=0)
    return usual, widths[usual] / max(widths.total(), 1)
