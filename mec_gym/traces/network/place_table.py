"""A table of sites or positions, with a row for each, or for each at each time."""

from typing import Any

import numpy as np
import pandas as pd

from mec_gym.base.arrays import Bools, Floats, Ints
from mec_gym.base.errors import InputError
from mec_gym.tables.reading import read_table
from mec_gym.tables.table import Table
from mec_gym.traces.columns import find_roles, find_user, recogniser
from mec_gym.traces.names import encode_names, lookalikes
from mec_gym.traces.network.coordinates import read_coordinates
from mec_gym.traces.network.tracks import Tracks
from mec_gym.traces.options import COORDINATES, Job
from mec_gym.traces.quantities import read_times

_NAME_ROLES = {"sites": "sites.name", "positions": "positions.user"}


def read_tracks(file: str, job: Job) -> Tracks:
    """Read `sites` or `positions`. They move if the table has times, and a name comes again."""
    name_role, time_role = _NAME_ROLES[file], f"{file}.time"
    roles = [name_role, time_role, *(f"{file}.{axis}" for axis in COORDINATES)]
    table = read_table(job.open(file, recogniser(roles, job.options.named(roles).values())))
    job.record.read.append(f"{len(table.rows):,} rows of {table.name}")
    points, used, in_degrees, origin = read_coordinates(table, file, job)
    points = points[_drop(table, np.isnan(points).any(axis=1), "coordinates")]
    if file == "sites":
        name = find_roles(table, [name_role], job).get(name_role)
    elif name := find_user(table, name_role, job):
        points = points[_drop(table, table.cells(name.position).to_numpy() == "", "a user")]
    names, track = encode_names(table.cells(name.position)) if name else ([], None)
    if pair := lookalikes(names):
        table.note(f"{pair[0]!r} and {pair[1]!r} look alike, but count as two")
    repeats = len(names) < len(points) if name else file == "positions"
    track = np.zeros(len(points), np.int64) if track is None else track

    clock = find_roles(table, [time_role], job).get(time_role)
    if clock and (repeats or time_role in job.options.columns):
        (times_s,), unit = read_times(table, {time_role: clock}, job)
        origin += f" over {clock.header!r}" + f" ({unit})" * bool(unit)
        used.append(clock)
        rows = _in_time_order(table, track, times_s, points, name_role)
        tracks = Tracks(table.name, names, track[rows], points[rows], times_s[rows], in_degrees)
    elif name and repeats and file == "positions":
        cause = "is listed twice; if users move, give --column positions.time=NAME"
        raise table.fault(name.position, np.argmax(track != np.arange(len(track))), cause)
    else:
        rows = _distinct_sites(table, points) if file == "sites" else np.arange(len(points))
        names = names and [names[each] for each in track[rows]]
        tracks = Tracks(table.name, names, np.arange(len(rows)), points[rows], None, in_degrees)
    table.report_unused({column.position for column in (*used, name) if column})
    named = f", named by {name.header!r}," if name else ""
    job.record.measured[file] = f"{origin}{named} of {table.name}"
    return tracks


def _drop(table: Table, is_lacking: Any, what: str) -> Bools:
    """Leave out the rows that lack something, and return which are kept."""
    if is_lacking.all():
        raise InputError(f"every row lacks {what}")
    if is_lacking.any():
        first = table.rows[is_lacking.argmax()]
        table.note(f"left out {is_lacking.sum():,} row(s) that lack {what}, such as row {first}")
        table.keep(~is_lacking)
    return ~is_lacking


def _in_time_order(table: Table, track: Ints, times_s: Floats, points: Floats, role: str) -> Ints:
    """The rows by track and time. Nothing is at two places at once, but a clock may be coarse."""
    if np.isnan(times_s).any():
        raise InputError(f"row {table.rows[np.isnan(times_s).argmax()]} has a place but no time")
    rows = np.lexsort((times_s, track))
    is_again = (np.diff(track[rows]) == 0) & (np.diff(times_s[rows]) == 0)
    is_elsewhere = is_again & np.diff(points[rows], axis=0).any(axis=1)
    if 3 * is_elsewhere.sum() >= len(rows):
        first, second = table.rows[rows[is_elsewhere.argmax() :][:2]]
        raise InputError(
            f"many rows, such as {first} and {second}, give two places at one time; name the "
            f"column that tells them apart with --column {role}=NAME"
        )
    if is_elsewhere.any():
        table.note(f"left out {is_elsewhere.sum():,} row(s) that give a second place at one time")
    return rows[np.append(True, ~is_again)]


def _distinct_sites(table: Table, points: Floats) -> Ints:
    """Registers list a mast once per sector or operator."""
    is_again = pd.DataFrame(points).duplicated().to_numpy()
    if is_again.any():
        table.note(f"{is_again.sum():,} row(s) repeat a site's place, and count as that site")
    return np.flatnonzero(~is_again)
