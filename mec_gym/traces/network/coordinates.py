"""A table's two columns of coordinates, in a unit that its values bear out."""

from typing import NamedTuple

import numpy as np

from mec_gym.core.arrays import Floats
from mec_gym.core.checks import one_of
from mec_gym.core.errors import InputError
from mec_gym.traces.columns import Column, column_at, naming
from mec_gym.traces.network.axes import ANGLES, MOST_DEGREES, find_axes, may_be_degrees, split_pairs
from mec_gym.traces.options import Job
from mec_gym.traces.tables.numerals import read_numbers
from mec_gym.traces.tables.table import Table
from mec_gym.traces.units import DEGREES, METRES, key

_FARTHEST_M = 1e8


class Coordinates(NamedTuple):
    """A point per row."""

    points: Floats  # (rows, 2) east and north, in degrees or metres; NaN where missing
    columns: list[Column]  # those that were used
    in_degrees: bool
    origin: str  # in words


def read_coordinates(table: Table, file: str, job: Job) -> Coordinates:
    """Read the table of `sites` or `positions`."""
    came_from = split_pairs(table)
    axes, columns = find_axes(table, file, list(came_from), job)
    points = np.column_stack([read_numbers(table, column.position) for column in columns])
    if np.isnan(points).any(axis=1).all():
        raise InputError(f"no row has both {columns[0].header!r} and {columns[1].header!r}")
    unit = _stated_unit(columns, file, job) or ("degrees" if axes == ANGLES else None)
    if unit is None and may_be_degrees(points):
        raise InputError(
            f"columns {columns[0].header!r} and {columns[1].header!r} have no unit, and their "
            f"values may be degrees; give --unit {file}=degrees if they are longitude and "
            f"latitude, or else --unit {file}=m or --unit {file}=km"
        )
    if unit in DEGREES:
        _check_degrees(table, columns, points, file)
        points[(points == 0).all(axis=1)] = np.nan  # what receivers write without a fix
    else:
        points *= METRES[unit or "m"]
        _refuse_beyond(_FARTHEST_M, table, columns, points, "is too far to be on a map")
    origin = f"columns {columns[0].header!r} and {columns[1].header!r} ({unit or 'm, assumed'})"
    wholes = {came_from[each.position] for each in columns if each.position in came_from}
    columns += [column_at(table, whole) for whole in wholes]
    return Coordinates(points, columns, unit in DEGREES, origin)


def _stated_unit(columns: list[Column], file: str, job: Job) -> str | None:
    job.consulted.add(f"--unit {file}")
    given = job.options.units.get(file)
    units = [key(given)] if given else [column.unit for column in columns if column.unit]
    for unit in units:
        if unit not in METRES | DEGREES:
            one_of(f"unit of {file}", unit, ["degrees", "m", "km"])
    if len({METRES.get(unit) for unit in units}) > 1:
        raise InputError(f"its coordinates are in two units, {units[0]} and {units[1]}")
    return units[0] if units else None


def _check_degrees(table: Table, columns: list[Column], points: Floats, file: str) -> None:
    typical = np.nanmedian(np.abs(points), axis=0)
    cause = "is out of the range of degrees"
    if (typical[::-1] > MOST_DEGREES).any() and (typical > MOST_DEGREES).any():
        cause += f"; if the coordinates are metres, give --unit {file}=m"
    elif (typical > MOST_DEGREES).any():
        swapped = zip(ANGLES[::-1], columns, strict=True)
        options = (naming(table, f"{file}.{axis}", column.position) for axis, column in swapped)
        cause = f"is no latitude; if it and the longitude are swapped, give {' '.join(options)}"
    _refuse_beyond(MOST_DEGREES, table, columns, points, cause)


def _refuse_beyond(
    limits: np.ndarray | float, table: Table, columns: list[Column], points: Floats, cause: str
) -> None:
    if len(wrong := np.argwhere(np.abs(points) > limits)):
        row, axis = wrong[0]
        raise table.fault(columns[axis].position, row, cause)
