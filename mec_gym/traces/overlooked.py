"""One rule for a column whose header is not known.

Where a role has no column, the values of the unused columns are looked at. If some fit, the import
stops and offers them. `--column ROLE=-` says that none is meant.
"""

import re
from collections.abc import Container, Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mec_gym.core.errors import InputError
from mec_gym.traces.columns import naming, words_of
from mec_gym.traces.quantities import DAY, day_column
from mec_gym.traces.tables.first_rows import is_value
from mec_gym.traces.tables.numerals import present, sample_numbers
from mec_gym.traces.tables.table import Table

MAX_OFFERED = 6
_MAX_COLUMNS_TRIED, _CELLS_TRIED = 50, 200
_UNIX_TIMES_S = (6e8, 2.6e9)  # 1989 to 2052
_DATE = re.compile(rf"\d:\d\d|{DAY}")
# This matches an event's time, such as task_create_time, but not a length, such as response_time.
_EVENT_TIME = re.compile(
    r"\btimestamp\b|(?<!cold )\b(start|begin|creat|submi|arriv|end|finish|stop)"
    r"(e|ed|ion|t|tted|ssion|al|ped)? (time|ts|at|date)\b"
)


def unused(table: Table, taken: Container[int]) -> list[int]:
    """The columns that could still be given a role."""
    columns = enumerate(table.columns[:_MAX_COLUMNS_TRIED])
    return [
        index
        for index, column in columns
        if index not in taken and not pa.types.is_nested(column.type) and _sample(table, index)
    ]


def holds_times(table: Table, column: int) -> bool:
    """Whether the column holds dates, Unix times, or numbers that its header calls an event's."""
    if len(numbers := sample_numbers(table, column)) == 0:
        cells = _sample(table, column)
        return 2 * sum(bool(is_value(cell) and _DATE.search(cell)) for cell in cells) > len(cells)
    low, high = _UNIX_TIMES_S
    seconds = numbers[numbers != 0] / np.array([[1], [1e3], [1e6], [1e9]])
    are_unix = seconds.size > 0 and ((low < seconds) & (seconds < high)).all(axis=1).any()
    # Round numbers are amounts, such as 2 GiB of memory or 2.4 GHz.
    are_round = ((numbers % 2**20 == 0) | ((numbers % 1e8 == 0) & (numbers < high))).all()
    is_event = _EVENT_TIME.search(" ".join(words_of(table.header[column])))
    return bool(is_event or (are_unix and not are_round))


def time_columns(table: Table, taken: Container[int]) -> list[int]:
    """The unused columns of times that vary. A time of day stands for its date as well."""
    found = [c for c in unused(table, taken) if holds_times(table, c) and count(table, c) > 1]
    days = {day_column(table, column) for column in found}
    return [column for column in found if column not in days]


def number_columns(table: Table, taken: Container[int]) -> list[int]:
    """The unused columns of numbers."""
    return [column for column in unused(table, taken) if len(sample_numbers(table, column))]


def count(table: Table, column: int) -> int:
    """The number of distinct values."""
    return pc.count_distinct(table.cells(column)).as_py()


def offers(table: Table, role: str, columns: Iterable[int]) -> list[str]:
    """The option that gives each column this role, with one of its values."""
    return [
        f"{naming(table, role, column)} (such as {''.join(_sample(table, column)[:1])[:40]!r})"
        for column in list(columns)[:MAX_OFFERED]
    ]


def advice(table: Table, role: str, columns: Iterable[int]) -> str:
    """How to give this role a column, or that the table has none for it."""
    if options := offers(table, role, columns):
        return f"give {' or '.join(options)}"
    return f"add a column for the {role.rpartition('.')[2]}"


def overlooked(role: str, options: list[str]) -> InputError:
    """The error that offers the columns which fit this role."""
    return InputError(
        f"no header is known as the {role.rpartition('.')[2]}, but a column's values fit; "
        f"give {' or '.join(options)}, or --column {role}=- if there is none"
    )


def _sample(table: Table, column: int) -> list[str]:
    try:
        return present(table.cells(column, _CELLS_TRIED)).drop_null().to_pylist()
    except InputError:  # a Parquet column of bytes
        return []
