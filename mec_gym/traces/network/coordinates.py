"""A table's two columns of coordinates, in a unit that its values bear out."""

from typing import NamedTuple

import numpy as np

from mec_gym.base.arrays import Floats
from mec_gym.base.checks import one_of
from mec_gym.base.errors import InputError
from mec_gym.tables.numerals import read_numbers
from mec_gym.tables.table import Table
from mec_gym.traces.columns import Column, find_roles, naming
from mec_gym.traces.options import Job
from mec_gym.traces.units import DEGREES, METRES, key

_ANGLES, _LENGTHS = ("longitude", "latitude"), ("x", "y")
_MOST_DEGREES = np.array([360, 90])  # some files count longitudes from 0 to 360
_FARTHEST_M = 1e8
_SMALLEST_USUAL_MAP_M = 10


class Coordinates(NamedTuple):
    """A point per row."""

    points: Floats  # (rows, 2) east and north, in degrees or metres; NaN where missing
    columns: list[Column]
    in_degrees: bool
    origin: str  # in words


def read_coordinates(table: Table, file: str, job: Job) -> Coordinates:
    """Read the table of `sites` or `positions`."""
    axes, columns = _find_axes(table, file, job)
    points = np.column_stack([read_numbers(table, column.position) for column in columns])
    if np.isnan(points).any(axis=1).all():
        raise InputError(f"no row has both {columns[0].header!r} and {columns[1].header!r}")
    unit = _stated_unit(columns, file, job) or ("degrees" if axes == _ANGLES else None)
    if unit is None and _may_be_degrees(points):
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
    return Coordinates(points, columns, unit in DEGREES, origin)


def _find_axes(table: Table, file: str, job: Job) -> tuple[tuple[str, str], list[Column]]:
    """The pair that the user named, or else longitude and latitude, or else x and y."""
    roles = {axes: [f"{file}.{axis}" for axis in axes] for axes in (_ANGLES, _LENGTHS)}
    for axes in [each for each in roles if job.options.named(roles[each])] or roles:
        columns = list(find_roles(table, roles[axes], job).values())
        if len(columns) == 2 and columns[0].position == columns[1].position:
            raise InputError(f"column {columns[0].header!r} cannot be both {' and '.join(axes)}")
        if len(columns) == 2:
            return axes, columns
    raise InputError(
        f"no two columns among {table.header[:20]} are known as coordinates; give --column "
        f"{file}.latitude=NAME --column {file}.longitude=NAME, or likewise {file}.x and {file}.y"
    )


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


def _may_be_degrees(points: Floats) -> bool:
    """Whether they are in range, and finer than centimetres or too close together for metres."""
    points = points[~np.isnan(points).any(axis=1)]
    largest = np.abs(points).max(axis=0)
    if largest.max() > 180 or largest.min() > 90 or not (points % 1).any():
        return False
    is_fine = not np.allclose(points, points.round(2), rtol=0, atol=1e-9)
    return is_fine or np.ptp(points, axis=0).max() < _SMALLEST_USUAL_MAP_M


def _check_degrees(table: Table, columns: list[Column], points: Floats, file: str) -> None:
    typical = np.nanmedian(np.abs(points), axis=0)
    cause = "is out of the range of degrees"
    if (typical[::-1] > _MOST_DEGREES).any() and (typical > _MOST_DEGREES).any():
        cause += f"; if the coordinates are metres, give --unit {file}=m"
    elif (typical > _MOST_DEGREES).any():
        swapped = zip(_ANGLES[::-1], columns, strict=True)
        options = (naming(table, f"{file}.{axis}", column.position) for axis, column in swapped)
        cause = f"is no latitude; if it and the longitude are swapped, give {' '.join(options)}"
    _refuse_beyond(_MOST_DEGREES, table, columns, points, cause)


def _refuse_beyond(
    limits: np.ndarray | float, table: Table, columns: list[Column], points: Floats, cause: str
) -> None:
    if len(wrong := np.argwhere(np.abs(points) > limits)):
        row, axis = wrong[0]
        raise table.fault(columns[axis].position, row, cause)
