"""Splitting delimited text into cells."""

import csv
import io
import itertools
import re
from collections.abc import Iterator
from typing import Any

import pyarrow as pa
import pyarrow.csv

from mec_gym.core.errors import InputError
from mec_gym.traces.tables.source import for_arrow

STAND_IN = "\x1f"


def with_short_delimiter(data: bytes, delimiter: str) -> tuple[bytes, str]:
    """Parsers take a delimiter of one byte, so `STAND_IN` replaces a longer one."""
    if len(delimiter.encode()) == 1:
        return data, delimiter
    return data.replace(delimiter.encode(), STAND_IN.encode()), STAND_IN


def cell_reader(data: bytes, delimiter: str) -> Any:
    """The csv module's reader. A cut through the last character does no harm."""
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
        raise InputError(
            f"line {reader.line_num}: {error}; is a quotation mark unclosed?"
        ) from None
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
    try:
        return pyarrow.csv.read_csv(
            for_arrow(memoryview(data)[start:]),
            pyarrow.csv.ReadOptions(column_names=names, block_size=2**24),
            pyarrow.csv.ParseOptions(
                delimiter=delimiter, newlines_in_values=quotes > 0, ignore_empty_lines=False
            ),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        ).columns
    except pa.ArrowInvalid:
        return None
