"""Stop where a workload would be misread for lack of a column of times or users."""

from dataclasses import replace

import numpy as np

from mec_gym.core.arrays import Floats
from mec_gym.core.errors import InputError
from mec_gym.traces.columns import Column, column_at, naming
from mec_gym.traces.names import encode_names, id_columns
from mec_gym.traces.options import Job
from mec_gym.traces.overlooked import advice, number_columns, offers, overlooked, time_columns
from mec_gym.traces.quantities import read_times
from mec_gym.traces.tables.table import Table

_CLOCKS = ("time", "end_time")


def find_overlooked(
    table: Table, found: dict[str, Column], taken: set[int], job: Job
) -> dict[str, Column]:
    """The column of times, where no header named one and it is safe to take."""
    settled = found.keys() | job.options.columns.keys()
    clock = _find_time(table, taken, job) if settled.isdisjoint(_CLOCKS) else {}
    if job.network is not None and "user" not in settled:
        _check_users(table, taken, job)
    return clock


def _find_time(table: Table, taken: set[int], job: Job) -> dict[str, Column]:
    """One user's lone column of times is taken if the rows are in its order. Others are offered."""
    columns = time_columns(table, taken)
    if not columns and job.options.round_s is not None:
        remedy = advice(table, "time", number_columns(table, taken))
        raise InputError(f"--round-s needs a time column; {remedy}")
    if not columns:
        return {}
    options = offers(table, "time", columns)
    if len(columns) == 1 and job.network is None:
        if (np.diff(_times_s(table, columns, job)) >= 0).all():
            table.note(f"column {table.header[columns[0]]!r} was taken as the time, by its values")
            return {"time": column_at(table, columns[0])}
    elif len(columns) == 2:
        for start, end in (columns, columns[::-1]):
            if np.mean(np.diff(_times_s(table, [start, end], job), axis=0) >= 0) > 0.5:
                both = f"{naming(table, 'time', start)} {naming(table, 'end_time', end)}"
                options.insert(0, f"{both} (a start and an end)")
                break
    raise overlooked("time", options)


def _times_s(table: Table, columns: list[int], job: Job) -> Floats:
    """A row for each column, of NaN if they cannot be read without more options."""
    clocks = {role: column_at(table, c) for role, c in zip(_CLOCKS, columns, strict=False)}
    try:
        return read_times(table, clocks, replace(job, consulted=set()))[0]
    except InputError:
        return np.full((len(columns), len(table.rows)), np.nan)


def _check_users(table: Table, taken: set[int], job: Job) -> None:
    """Ids that the positions have as well are offered. Any others are only mentioned."""
    columns, located = id_columns(table, taken), job.located or frozenset()

    def is_located(column: int) -> bool:
        names, index = encode_names(table.cells(column))
        return bool(np.array([name in located for name in names])[index].mean() > 0.5)

    if located and (fitting := list(filter(is_located, columns))):
        raise overlooked("user", offers(table, "user", fitting))
    if columns:
        table.note(f"if a column names the users, {advice(table, 'user', columns)}")
