"""Columns of names, and which column of a trace may name its programs."""

import re
import unicodedata
from collections.abc import Container

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mec_gym.core.arrays import Ints
from mec_gym.traces.columns import naming
from mec_gym.traces.overlooked import MAX_OFFERED, count, holds_times, unused
from mec_gym.traces.tables.first_rows import is_value
from mec_gym.traces.tables.table import Table

_WHOLE = re.compile(r"-?\d+(\.0)?")  # pandas writes ids so when one is missing


def encode_names(cells: pa.ChunkedArray) -> tuple[list[str], Ints]:
    """The distinct names, and each row's index among them. Names stay text: 007 is not 7."""
    distinct = pc.unique(cells)
    number: dict[str, int] = {}
    merged = [number.setdefault(_plain(name), len(number)) for name in distinct.to_pylist()]
    return list(number), np.array(merged, np.int64)[pc.index_in(cells, distinct).to_numpy()]


def rows_of_each(index: Ints, count: int) -> list[Ints]:
    """For each of `count` names, the rows that have its index, in order."""
    ends = np.bincount(index, minlength=count).cumsum()
    return np.split(np.argsort(index, kind="stable"), ends[:-1])


def in_natural_order(name: str) -> tuple[str, str]:
    """A key that sorts u2 before u10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name), name


def _plain(name: str) -> str:
    """Undo a spreadsheet's ="007", a no-break space, and the two ways of writing an accent."""
    name = re.sub("[\u00a0\u202f]", " ", re.sub(r'^="(.*)"$', r"\1", name))
    return unicodedata.normalize("NFC", name)


def lookalikes(names: list[str]) -> tuple[str, str] | None:
    """Two names that differ only in case, letter width, or a final full stop or ".0"."""
    first: dict[str, str] = {}
    for name in names:
        folded = unicodedata.normalize("NFKC", name).casefold()
        other = first.setdefault(folded.removesuffix(".0").rstrip("."), name)
        if other != name:
            return other, name
    return None


def may_name(table: Table, column: int) -> bool:
    """Whether the column holds words or whole numbers, rather than amounts or dates."""
    if pa.types.is_nested(table.columns[column].type):
        return False
    cells = [cell for cell in table.cells(column, 200).to_pylist() if cell]
    return 2 * sum(is_value(cell) and not _WHOLE.fullmatch(cell) for cell in cells) < len(cells)


def name_columns(table: Table, taken: Container[int]) -> list[int]:
    """The unused columns that may hold names. Unix times are whole numbers, but no names."""
    return [c for c in unused(table, taken) if may_name(table, c) and not holds_times(table, c)]


def id_columns(table: Table, taken: Container[int]) -> list[int]:
    """The unused columns of several names that repeat. Long ids may look like Unix times."""
    columns = [column for column in unused(table, taken) if may_name(table, column)]
    return [column for column in columns if 1 < count(table, column) < len(table.rows)]


def program_candidates(table: Table, taken: Container[int]) -> list[str]:
    """The options that choose a likely program column, each with its count of distinct values.

    Text comes before numbers, which count only if they repeat or nothing else is known.
    """
    ranked = []
    for column in name_columns(table, taken):
        distinct, rows = count(table, column), len(table.rows)
        cells = table.cells(column, 200).to_pylist()
        is_number = all(_WHOLE.fullmatch(cell) for cell in cells if cell)
        if not (is_number and distinct == rows and taken):
            ranked.append((distinct in (1, rows), is_number, distinct, column))
    return [
        f"{naming(table, 'program', column)} ({distinct:,} distinct)"
        for *_, distinct, column in sorted(ranked)[:MAX_OFFERED]
    ]
