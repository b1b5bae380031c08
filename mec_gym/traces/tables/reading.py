"""Any table file as named columns, with its header found."""

import itertools
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mec_gym.core.arrays import Bools
from mec_gym.core.errors import InputError
from mec_gym.traces.tables import delimited, formats
from mec_gym.traces.tables.first_rows import HEAD_ROWS, filled_width, head_length
from mec_gym.traces.tables.floating_cars import read_floating_cars
from mec_gym.traces.tables.header import Layout, find_delimiter, settle_header
from mec_gym.traces.tables.json_lines import read_json_lines
from mec_gym.traces.tables.parquet import read_parquet
from mec_gym.traces.tables.source import Source
from mec_gym.traces.tables.table import Table
from mec_gym.traces.tables.workbook import sheet_rows

MAX_ROWS = 10_000_000
MAX_COLUMNS = 5_000
MAX_CELLS = 200_000_000


def read_table(source: Source) -> Table:
    """Read delimited text, JSON Lines, Parquet, xlsx or SUMO's floating-car XML."""
    formats.refuse_other_formats(source.data)
    if formats.is_parquet(source.data):
        table = read_parquet(source, check_size)
    elif formats.is_workbook(source.data):
        table = _read_sheet(source)
    else:
        table = _read_text(source)
    if len(table.rows) == 0 or not table.columns:
        raise InputError("the table has no rows of data")
    table.source = replace(source, data=b"")  # which may be a gigabyte
    return table


def _read_sheet(source: Source) -> Table:
    rows = sheet_rows(source)
    head = list(itertools.islice(rows, head_length(source)))
    layout = settle_header(head, source)
    check_size(0, layout.width)
    columns = _collect(itertools.chain(head, rows), layout, source, room=None)
    return _tidy_table(source, layout, columns, None)


def _read_text(source: Source) -> Table:
    text = source.as_utf8()
    formats.refuse_other_formats(text)
    if formats.is_floating_cars(text):
        return read_floating_cars(source, text, check_size)
    formats.refuse_waypoints(source, text)
    lines = max(text.count(b"\n"), text.count(b"\r") if b"\r" in text else 0)
    check_size(lines, 1)
    if formats.is_json(text):
        return read_json_lines(source, text, check_size)
    delimiter, head = find_delimiter(text, source)
    layout = settle_header(head, source)
    check_size(lines, layout.width)
    text, short = delimited.with_short_delimiter(text, delimiter)
    columns = None
    if layout.room == layout.width:
        columns = delimited.parse_quickly(text, short, layout.rows_above, layout.width)
    columns = columns or _collect(delimited.text_rows(text, short), layout, source, layout.room)
    if short != delimiter and b'"' in text:
        columns = [pc.replace_substring(column, short, delimiter) for column in columns]
    return _tidy_table(source, layout, columns, delimiter)


def check_size(rows: int, width: int) -> None:
    """Refuse a table past the limits."""
    for count, limit, what in (
        (rows - HEAD_ROWS, MAX_ROWS, "rows"),
        (width, MAX_COLUMNS, "columns"),
        (rows * width, MAX_CELLS, "cells"),
    ):
        if count > limit:
            raise InputError(f"it has more than the limit of {limit:,} {what}")


def _collect(
    rows: Iterable[list[str]], layout: Layout, source: Source, room: int | None
) -> list[pa.ChunkedArray]:
    """Pad short rows. A long one has a remark beside the table, if there is room for that."""
    width, remarks = layout.width, 0
    chunks: list[list[pa.Array]] = [[] for _ in range(width)]
    numbered = itertools.islice(enumerate(rows, 1), layout.rows_above, None)
    while batch := list(itertools.islice(numbered, 1 + 200_000 // width)):
        check_size(batch[-1][0] - layout.rows_above, width)
        for number, row in batch:
            if len(row) > width and filled_width(row) > width:
                if room is not None and len(row) > room:
                    raise InputError(
                        f"row {number} has {filled_width(row)} cells, but there are {width} "
                        "columns; quote the cells that hold the delimiter"
                    )
                remarks += 1
            row[:] = row[:width] + [""] * (width - len(row))
        for chunk, cells in zip(chunks, zip(*(row for _, row in batch), strict=True), strict=True):
            chunk.append(pa.array(cells, pa.string()))
    if remarks:
        source.note(f"{source.name}: skipped what stands beside the table in {remarks:,} row(s)")
    return [pa.chunked_array(chunk, pa.string()) for chunk in chunks]


def _tidy_table(
    source: Source, layout: Layout, columns: list[pa.ChunkedArray], delimiter: str | None
) -> Table:
    """The table without blank rows, comments, a total, or the headers of files that were joined."""
    rows = np.arange(len(columns[0])) + layout.rows_above + 1
    header = layout.names or [str(number + 1) for number in range(layout.width)]
    units = {index: unit for index, unit in enumerate(layout.units) if unit.strip("-[]()")}
    table = Table(source, header, columns, rows, bool(layout.names), delimiter, units)
    if layout.titles:
        table.note(f"skipped {layout.titles} line(s) of text above the table")
    if not layout.names and source.dialect.header_row is None:
        table.note("it has no header, so its columns go by number")
    if layout.units:
        table.note(f"row {layout.rows_above} was taken as the columns' units")
    _skip(table, _rows_equal_to(table, [""] * layout.width), "blank")
    _skip(table, _rows_equal_to(table, layout.names), "repeated header")
    _skip(table, _rows_equal_to(table, layout.units), "repeated units")
    _skip(table, _comments(table), "comment")
    if len(table.rows) > 1:
        _drop_total(table)
    return table


def _skip(table: Table, rows: Bools, what: str) -> None:
    if rows.any():
        table.keep(~rows)
        table.note(f"skipped {rows.sum():,} {what} row(s)")


def _comments(table: Table) -> Bools:
    """Rows with only a remark after a hash and a space, or the end of a Markdown fence."""
    if table.delimiter == " ":
        return pc.is_in(table.columns[0], pa.array(["#", "```"])).to_numpy()
    first = table.columns[0]
    found = pc.or_(pc.starts_with(first, "# "), pc.equal(first, "```")).to_numpy()
    for column in range(1, len(table.columns) if found.any() else 0):
        found = found & pc.equal(table.cells(column), "").to_numpy()
    return found


def _drop_total(table: Table) -> None:
    """A last row that starts with a word for a total, which no other row has, is not data."""
    last = (column[-1].as_py().strip() for column in table.columns)
    column, label = next((index, cell) for index, cell in enumerate(last) if cell)
    if label.casefold().rstrip(":") in ("total", "totals", "grand total"):
        is_other = pc.not_equal(table.cells(column), label).to_numpy()
        if is_other[:-1].all():
            table.keep(is_other)
            table.note(f"skipped the last row, {label!r}")


def _rows_equal_to(table: Table, text: list[str]) -> Bools:
    same = np.full(len(table.rows), bool(text))
    for column, cell in enumerate(text):
        if same.any():
            same &= pc.equal(table.cells(column), cell).to_numpy()
    return same
