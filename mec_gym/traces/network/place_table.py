"""A table of sites or positions, with a row for each, or for each at each time."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mec_gym.core.arrays import Bools, Floats, Ints
from mec_gym.core.errors import InputError
from mec_gym.traces.columns import Column, column_at, find_roles, find_user, recogniser
from mec_gym.traces.names import encode_names, note_lookalikes
from mec_gym.traces.network import doubts
from mec_gym.traces.network.coordinates import read_coordinates
from mec_gym.traces.network.tracks import Tracks
from mec_gym.traces.options import COORDINATES, Job
from mec_gym.traces.overlooked import advice, name_columns, time_columns
from mec_gym.traces.quantities import day_column, read_times
from mec_gym.traces.tables.archives import split_path, unpack_files
from mec_gym.traces.tables.reading import read_stacked, read_table
from mec_gym.traces.tables.source import Recogniser
from mec_gym.traces.tables.table import Table

_NAME_ROLES = {"sites": "sites.name", "positions": "positions.user"}


def read_tracks(file: str, job: Job) -> Tracks:
    """Read `sites` or `positions`. They move if the table has times, and a name comes again."""
    name_role, time_role = _NAME_ROLES[file], f"{file}.time"
    roles = [name_role, time_role, *(f"{file}.{axis}" for axis in COORDINATES)]
    table = _read(file, recogniser(roles, job.options.named(roles).values()), job)
    job.record.read.append(f"{len(table.rows):,} rows of {table.name}")
    points, columns, in_degrees, origin = read_coordinates(table, file, job)
    points = points[_drop(table, np.isnan(points).any(axis=1), "coordinates")]
    if file == "sites":
        name = find_roles(table, [name_role], job).get(name_role)
    elif name := _find_user(table, job):
        points = points[_drop(table, pc.equal(table.cells(name.position), "").to_numpy(), "a user")]
    used = {column.position for column in (*columns, name) if column}
    names, track = encode_names(table, name.position) if name else ([], None)
    note_lookalikes(names, "sites" if file == "sites" else "users", job)
    repeats = len(names) < len(points) if name else file == "positions"
    track = np.zeros(len(points), np.int64) if track is None else track

    clock = find_roles(table, [time_role], job).get(time_role)
    if clock and (repeats or time_role in job.options.columns):
        (times_s,), unit = read_times(table, {time_role: clock}, job)
        origin += f" over {clock.header!r}" + f" ({unit})" * bool(unit)
        day = day_column(table, clock.position)
        used |= {clock.position} if day is None else {clock.position, day}
        if (is_untimed := np.isnan(times_s)).any():
            raise InputError(f"{table.row_name(is_untimed.argmax())} has a place but no time")
        if file == "positions" and not (name and repeats):
            doubts.check_users(table, name, points, times_s, used, job)
        doubts.check_files(table, track, points, times_s, used, job)
        rows = _in_time_order(table, track, times_s, points, file, used)
        tracks = Tracks(table.name, names, track[rows], points[rows], times_s[rows], in_degrees)
    else:
        if file == "positions":
            doubts.check_fixed(table, name, track, clock, points, used, job)
        elif time_role not in job.options.columns:
            doubts.check_sites(table, name, clock, points, used)
        rows = _distinct_sites(table, points) if file == "sites" else np.arange(len(points))
        names = names and [names[each] for each in track[rows]]
        tracks = Tracks(table.name, names, np.arange(len(rows)), points[rows], None, in_degrees)
    table.report_unused(used)
    named = f", named by {name.header!r}," if name else ""
    job.record.measured[file] = f"{origin}{named} of {table.name}"
    return tracks


def _read(file: str, recognises: Recogniser, job: Job) -> Table:
    """The table of sites or positions. Positions may come as a file per user."""
    path = getattr(job.options, file)
    files = unpack_files(path, several=file == "positions")
    name = split_path(path)[0].absolute().name
    if len(files) > 1:
        return read_stacked(job.source(file, name, b"", recognises), files)
    member, data = files.popitem()
    return read_table(job.source(file, f"{name}/{member}".rstrip("/"), data, recognises))


def _find_user(table: Table, job: Job) -> Column | None:
    """The column of users. If there is none and there are several files, each file is a user."""
    role, files = _NAME_ROLES["positions"], table.file_column
    column = find_user(table, role, job)
    if files is None or role in job.options.columns:
        return column
    if column is None:
        return column_at(table, files)
    user, file = (encode_names(table, each)[1] for each in (column.position, files))
    if np.diff(user)[np.diff(file) == 0].any():
        raise doubts.several_in_a_file(table, [column.position])
    return column


def _drop(table: Table, is_lacking: Any, what: str) -> Bools:
    """Leave out the rows that lack something, and return which are kept."""
    if is_lacking.all():
        raise InputError(f"every row lacks {what}")
    if is_lacking.any():
        first = table.row_name(is_lacking.argmax())
        table.note(f"left out {is_lacking.sum():,} row(s) that lack {what}, such as {first}")
        table.keep(~is_lacking)
    return ~is_lacking


def _in_time_order(
    table: Table, track: Ints, times_s: Floats, points: Floats, file: str, used: set[int]
) -> Ints:
    """The rows by track and time. A few may repeat a time, if the clock is coarse."""
    pa.default_memory_pool().release_unused()  # sorting a long file is the peak in memory
    rows = np.lexsort((times_s, track))
    is_again = (np.diff(track[rows]) == 0) & (np.diff(times_s[rows]) == 0)
    is_elsewhere = is_again & np.diff(points[rows], axis=0).any(axis=1)
    if 3 * is_elsewhere.sum() >= len(rows):
        first, second = map(table.row_name, rows[is_elsewhere.argmax() :][:2])
        remedy = advice(table, _NAME_ROLES[file], name_columns(table, used))
        if clocks := time_columns(table, used):
            remedy += f"; or, for a finer clock, {advice(table, f'{file}.time', clocks)}"
        raise InputError(
            f"many rows, such as {first} and {second}, give two places at one time; to tell them "
            f"apart, {remedy}"
        )
    if is_elsewhere.any():
        table.note(f"left out {is_elsewhere.sum():,} row(s) that give a second place at one time")
    return rows[np.append(True, ~is_again)]


def _distinct_sites(table: Table, points: Floats) -> Ints:
    """The first row at each place. Registers list a mast once per sector or operator."""
    is_again = pd.DataFrame(points).duplicated().to_numpy()
    if is_again.any():
        table.note(f"{is_again.sum():,} row(s) repeat a site's place, and count as that site")
    return np.flatnonzero(~is_again)
