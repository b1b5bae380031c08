"""Any table file as columns of text, with its header found."""

import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from mec_gym.base.arrays import Bools, Ints
from mec_gym.base.errors import InputError
from mec_gym.tables.decoding import as_utf8, for_arrow
from mec_gym.tables.dialect import Source
from mec_gym.tables.header import HEAD_ROWS, Head, filled_width, find_delimiter, settle_header
from mec_gym.tables.workbook import sheet_rows

MAX_ROWS = 10_000_000
MAX_COLUMNS = 5_000
MAX_CELLS = 200_000_000


@dataclass
class Table:
    """Cells as text. `rows` numbers the rows from 1, as an editor or spreadsheet does."""

    source: Source
    header: list[str]  # column numbers from 1, where the file has no header
    has_header: bool
    columns: list[pa.ChunkedArray]
    rows: Ints
    delimiter: str | None  # None for a workbook

    @property
    def name(self) -> str:
        """The file's name."""
        return self.source.name

    def note(self, text: str) -> None:
        """Report something about this file."""
        self.source.note(f"{self.name}: {text}")

    def cells(self, column: int) -> pa.ChunkedArray:
        """One column without surrounding white space."""
        return pc.utf8_trim_whitespace(self.columns[column])

    def keep(self, kept: Bools) -> None:
        """Drop the other rows."""
        if not kept.all():
            self.columns = [column.filter(pa.array(kept)) for column in self.columns]
            self.rows = self.rows[kept]

    def report_unused(self, used: set[int]) -> None:
        """Name the columns other than these."""
        if unused := [name for index, name in enumerate(self.header) if index not in used and name]:
            self.note(f"columns not used: {', '.join(map(repr, unused[:20]))}")

    def fault(self, column: int, row: object, cause: str) -> InputError:
        """The error for one cell."""
        index = int(row)  # type: ignore[call-overload]
        cell = self.columns[column][index].as_py()[:60]
        return InputError(
            f"row {self.rows[index]}, column {self.header[column]!r}: {cell!r} {cause}"
        )


def read_table(source: Source) -> Table:
    """Read CSV, TSV or xlsx."""
    if source.data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("an .xls or password-protected workbook; save it as .xlsx or CSV")
    table = (_read_sheet if source.data.startswith(b"PK\x03\x04") else _read_text)(source)
    _drop_filler(table)
    if len(table.rows) == 0:
        raise InputError("the table has no rows of data")
    _drop_total(table)
    return table


def _read_sheet(source: Source) -> Table:
    rows = sheet_rows(source)
    head = list(itertools.islice(rows, HEAD_ROWS))
    table, first = _start_table(source, head, None)
    return _filled(table, first, _collect(itertools.chain(head, rows), first, len(table.header)))


def _read_text(source: Source) -> Table:
    data, guess = as_utf8(source.data, source.dialect.encoding)
    if guess:
        source.note(
            f"{source.name} is not UTF-8 and was read as {guess}; --encoding overrides that"
        )
    if max(data.count(b"\n"), data.count(b"\r")) > MAX_ROWS + HEAD_ROWS:
        raise InputError(f"it has more than the limit of {MAX_ROWS:,} rows")
    delimiter, head = find_delimiter(data, source.dialect.delimiter, source.recognises)
    table, first = _start_table(source, head, delimiter)
    width = len(table.header)
    is_regular = len(head[first - table.has_header]) == width
    columns = _parse_quickly(data, delimiter, first, width) if is_regular else None
    return _filled(table, first, columns or _collect(_text_rows(data, delimiter), first, width))


def _start_table(source: Source, head: Head, delimiter: str | None) -> tuple[Table, int]:
    """The table with its header only, and the number of rows before its data."""
    start, has_header = settle_header(head, source.recognises, source.dialect.header_row)
    width = filled_width(head[start]) if has_header else max(map(filled_width, head[start:]))
    if width > MAX_COLUMNS:
        raise InputError(f"it has more than the limit of {MAX_COLUMNS:,} columns")
    names = head[start][:width] if has_header else map(str, range(1, width + 1))
    header = [name.strip() for name in names]
    table = Table(source, header, has_header, [], np.arange(0), delimiter)
    if above := sum(map(bool, map(filled_width, head[:start]))):
        table.note(f"skipped {above} line(s) of text above the table")
    return table, start + has_header


def _filled(table: Table, first: int, columns: list[pa.ChunkedArray]) -> Table:
    return replace(table, columns=columns, rows=np.arange(len(columns[0])) + first + 1)


def _drop_filler(table: Table) -> None:
    """Blank rows, and the header where files were joined."""
    header = table.header if table.has_header else []
    for text, what in (([""] * len(table.header), "blank"), (header, "repeated header")):
        same = _rows_equal_to(table, text)
        table.keep(~same)
        if same.any():
            table.note(f"skipped {same.sum():,} {what} row(s)")


def _drop_total(table: Table) -> None:
    """A last row that starts with a word for a total, which no other row has, is not data."""
    last = (column[-1].as_py().strip() for column in table.columns)
    column, label = next((index, cell) for index, cell in enumerate(last) if cell)
    if label.casefold().rstrip(":") in ("total", "totals", "grand total") and len(table.rows) > 1:
        is_other = pc.not_equal(table.cells(column), label).to_numpy()
        if is_other[:-1].all():
            table.keep(is_other)
            table.note(f"skipped the last row, {label!r}")


def _text_rows(data: bytes, delimiter: str) -> Iterator[list[str]]:
    text = io.TextIOWrapper(io.BytesIO(data), "utf-8", newline=None)
    reader = csv.reader(text, delimiter=delimiter, skipinitialspace=True)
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


def _parse_quickly(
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
    _check_size(data.count(b"\n"), width)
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


def _collect(rows: Iterable[list[str]], first: int, width: int) -> list[pa.ChunkedArray]:
    """Pad short rows, and refuse long ones."""
    chunks: list[list[pa.Array]] = [[] for _ in range(width)]
    numbered = itertools.islice(enumerate(rows, 1), first, None)
    while batch := list(itertools.islice(numbered, 1 + 200_000 // width)):
        _check_size(batch[-1][0] - first, width)
        for number, row in batch:
            if len(row) > width and filled_width(row) > width:
                raise InputError(
                    f"row {number} has {filled_width(row)} cells, but there are {width} columns; "
                    "quote cells that hold the delimiter, or set --delimiter"
                )
            row[:] = row[:width] + [""] * (width - len(row))
        for chunk, cells in zip(chunks, zip(*(row for _, row in batch), strict=True), strict=True):
            chunk.append(pa.array(cells, pa.string()))
    return [pa.chunked_array(chunk, pa.string()) for chunk in chunks]


def _check_size(rows: int, width: int) -> None:
    if rows > MAX_ROWS + HEAD_ROWS or rows * width > MAX_CELLS:
        raise InputError(f"it has more than the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells")


def _rows_equal_to(table: Table, text: list[str]) -> Bools:
    same = np.full(len(table.rows), bool(text))
    for column, cell in enumerate(text):
        if same.any():
            same &= pc.equal(table.cells(column), cell).to_numpy()
    return same
