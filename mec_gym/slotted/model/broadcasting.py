"""Laying a user's numbers into tables, with errors that name the field."""

import reprlib
from typing import Any

import numpy as np

from mec_gym.core.arrays import Floats
from mec_gym.core.checks import as_array
from mec_gym.core.errors import InputError
from mec_gym.slotted.model.tables import MAX_RESOURCES
from mec_gym.slotted.model.validation import LARGEST

Row = tuple[str, tuple[str, ...], tuple[Any, ...]]  # what to call it, its fields and their values


def fill(table: Floats, rows: list[Row]) -> None:
    """Fill `table[slot, user, row, column]`. All single numbers go in at once, which is quicker."""
    single, arrays = np.zeros(table.shape[2:]), []
    for row, (where, fields, values) in enumerate(rows):
        for column, value in enumerate(values):
            if type(value) in (float, int, bool) and abs(value) <= LARGEST:
                single[row, column] = value
            else:
                arrays.append((table[:, :, row, column], value, f"{where}: {fields[column]}"))
    table[...] = single
    for each in arrays:
        put(*each)


def put(target: Floats, value: Any, name: str, axes: tuple[str, ...] = ("slot", "user")) -> None:
    """Broadcast the value into the target."""
    given = value if type(value) in (float, bool) else numbers_of(value, name)
    try:
        target[...] = given
    except ValueError:
        is_by_row = len(axes) == 2 and np.shape(given) == target.shape[:1]
        hint = f"; give a value for each {axes[0]} as a column, with [:, None]" * is_by_row
        raise InputError(
            f"{name} has the shape {np.shape(given)}, which does not broadcast to "
            f"({', '.join(f'{axis}s' for axis in axes)}) = {target.shape}{hint}"
        ) from None


def numbers_of(value: Any, name: str) -> np.ndarray:
    given = as_array(value)
    if given.dtype.kind not in "biuf":
        raise InputError(
            f"{name} must be a number or a table of numbers, not {reprlib.repr(value)}"
        )
    return given


def count_of(indexes: Any, name: str) -> int:
    """How many things these indexes choose among. A wrong index is refused later, by its place."""
    largest = np.fmax.reduce(numbers_of(indexes, name), axis=None, dtype=np.float64, initial=0)
    return int(min(largest, MAX_RESOURCES - 1)) + 1
