"""Stop where positions or sites would be misread for lack of a column of times or users."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd

from mec_gym.core.arrays import Floats, Ints
from mec_gym.core.errors import InputError
from mec_gym.traces import overlooked
from mec_gym.traces.columns import Column, naming
from mec_gym.traces.names import encode_names
from mec_gym.traces.network.tracks import are_paths
from mec_gym.traces.options import Job
from mec_gym.traces.overlooked import id_columns, number_columns, offers, separates, time_columns
from mec_gym.traces.quantities import clock_readings, read_times
from mec_gym.traces.tables.table import Table

_TIME, _USER = "positions.time", "positions.user"
_FEW_REPEATS = 0.1  # This is a share of the rows.


def check_fixed(
    table: Table,
    name: Column | None,
    track: Ints,
    clock: Column | None,
    points: Floats,
    used: set[int],
    job: Job,
) -> None:
    """Stop if the rows lie along paths, before each is taken as a user who stands still."""
    if name and track.max() + 1 < len(track):
        columns = time_columns(table, used) or number_columns(table, used)
        cause = f"is listed twice; if users move, {overlooked.advice(table, _TIME, columns)}"
        raise table.fault(name.position, np.argmax(track != np.arange(len(track))), cause)
    if _TIME in job.options.columns or (name and _USER in job.options.columns):
        return
    if clock:  # every row has its own name, which may only be the row's number
        try:
            (times_s,), _ = read_times(table, {_TIME: clock}, replace(job, consulted=set()))
        except InputError:  # fixed positions need no times
            return
        check_users(table, name, points, times_s, used | {clock.position}, job)
        return
    groupings = [np.zeros_like(track), *(_index(table, c) for c in id_columns(table, used))]
    paths = [each for each in groupings if are_paths(points, each)]
    columns = time_columns(table, used) if paths or not name else []
    columns = columns or [
        column
        for column in number_columns(table, used)
        if table.header[column]  # pandas' index has no header
        and any(_is_clock(table, column, each) for each in paths)
    ]
    if columns:
        raise overlooked.error(_TIME, offers(table, _TIME, columns))


def check_sites(
    table: Table, name: Column | None, clock: Column | None, points: Floats, used: set[int]
) -> None:
    """Stop if sites follow paths over time, before each row is taken as a fixed site."""
    clocks = [clock.position] if clock else time_columns(table, used)
    # A log of sessions also follows its users over time, but it visits the same sites many times.
    if not clocks or (not name and pd.DataFrame(points).duplicated().mean() > _FEW_REPEATS):
        return
    ids = [name.position] if name else id_columns(table, used | {*clocks})
    for site, time in itertools.product(ids, clocks):
        if are_paths(points, track := _index(table, site)) and _is_clock(table, time, track):
            raise InputError(
                "the rows lie along paths; if the sites move, give "
                f"{naming(table, 'sites.name', site)} {naming(table, 'sites.time', time)}, or "
                "--column sites.time=- for a fixed site in each row"
            )


def check_users(
    table: Table, row_id: Column | None, points: Floats, times_s: Floats, used: set[int], job: Job
) -> None:
    """Stop if another column fits the users, or if `row_id` only numbers the rows of a path."""
    if _USER in job.options.columns:
        return
    order = np.argsort(times_s, kind="stable")
    points, times_s = points[order], times_s[order, None]
    is_one_path = are_paths(points, np.zeros_like(order))

    def fits(track: Ints) -> bool:
        if separates(points, track) or separates(times_s, track):
            return row_id is None or are_paths(points, track)
        return row_id is None and not is_one_path and len(order) >= overlooked.FEWEST_ROWS

    ids = [column for column in id_columns(table, used) if fits(_index(table, column)[order])]
    options = offers(table, _USER, ids)
    if row_id is None and options:
        raise overlooked.error(_USER, options)
    if row_id and (options or (is_one_path and (np.diff(times_s, axis=0) > 0).all())):
        options = options or [f"--column {_USER}=- for one user's path"]
        raise InputError(
            f"{row_id.header!r} differs in every row, but the rows lie along paths; give "
            f"{' or '.join(options)}, or --column {_TIME}=- for a fixed user in each row"
        )


def check_files(
    table: Table, file: Ints, points: Floats, times_s: Floats, used: set[int], job: Job
) -> None:
    """Stop if a file or folder holds several users. Only the longest one is looked at."""
    if _USER in job.options.columns or table.file_column is None or table.file_column not in used:
        return
    rows = np.flatnonzero(file == np.bincount(file).argmax())
    rows = rows[np.argsort(times_s[rows], kind="stable")]
    ids = [c for c in id_columns(table, used) if separates(points[rows], _index(table, c)[rows])]
    if ids:
        raise several_in_a_file(table, ids)
    part = np.cumsum(np.diff(table.rows, prepend=0) <= 0)[rows]  # Each file counts its rows anew.
    if np.count_nonzero(np.diff(part)) > max(len(np.unique(part)), len(rows) / 3):
        folder = table.columns[table.file_column][int(rows[0])].as_py()
        raise InputError(
            f"the files in the folder {folder!r} cover the same times, so they may be several "
            "users; put all files into one folder for a user per file, or give "
            f"{naming(table, _USER, table.file_column)} for a user per folder"
        )


def several_in_a_file(table: Table, ids: list[int]) -> InputError:
    """The error for files in which these columns tell several users apart."""
    assert table.file_column is not None
    return InputError(
        f"is each file one user, though column {table.header[ids[0]]!r} changes within it? "
        f"Give {' or '.join(offers(table, _USER, [table.file_column, *ids]))}"
    )


def _index(table: Table, column: int) -> Ints:
    return encode_names(table, column)[1]


def _is_clock(table: Table, column: int, track: Ints) -> bool:
    """Whether the values run one way along each track. A coarse clock may repeat a value."""
    order = np.argsort(track, kind="stable")
    try:
        steps = np.diff(clock_readings(table, column)[order])[np.diff(track[order]) == 0]
    except InputError:
        return False
    rises, falls = np.mean(steps > 0), np.mean(steps < 0)
    return bool(min(rises, falls) == 0 and max(rises, falls) > 0.5)
