"""Series of numbers in NumPy and MATLAB files."""

import io
import math
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mec_gym.core.errors import InputError, unknown
from mec_gym.traces.tables.source import Source, check_unpacked_size

_NUMERIC_CLASSES = ("double", "single", "int", "uint")


def is_matrix_file(source: Source) -> bool:
    """Whether to read this as .npy or .mat, rather than as a table."""
    is_named_so = Path(source.name).suffix.lower() in (".npy", ".mat")
    return is_named_so or source.data.startswith((b"\x93NUMPY", b"MATLAB"))


class Series(NamedTuple):
    """One series of a matrix."""

    matrix: Any  # real or complex, with a column per series
    variable: str
    number: int  # from 1
    is_row: bool


def read_series(source: Source, wanted: str | None, option: str) -> Series:
    """The series that the option names as VARIABLE, VARIABLE:COLUMN or COLUMN, or the first."""
    variable, _, column = (wanted or "").partition(":")
    if variable.isdecimal():
        variable, column = "", variable
    try:
        with warnings.catch_warnings(action="ignore"):
            if source.data.startswith(b"\x93NUMPY"):
                variable, array = "array", _npy(source.data)
            else:
                variable, array = _mat(source, variable, option)
    except InputError:
        raise
    except Exception as error:  # the readers raise many types on damaged files
        raise InputError(f"not a readable .npy or .mat file ({error})") from None
    array = np.atleast_1d(np.squeeze(array))
    if array.dtype.kind not in "iufc" or array.ndim > 2 or array.size == 0:
        found = f"{array.dtype} {array.shape}"
        raise InputError(f"{variable!r} must be a vector or matrix of numbers, not {found}")
    is_row = array.ndim == 2 and len(array) < array.shape[1]
    array = array.T if is_row else array.reshape(len(array), -1)
    if column and not (column.isdecimal() and 1 <= int(column[:9]) <= array.shape[1]):
        raise InputError(f"{variable!r} has columns 1 to {array.shape[1]}, not {column!r}")
    number = int(column or 1)
    return Series(array, variable, number, is_row)


def _npy(data: bytes) -> Any:
    file = io.BytesIO(data)
    version = np.lib.format.read_magic(file)
    read_header = getattr(np.lib.format, f"read_array_header_{min(version[0], 2)}_0")
    shape, _, dtype = read_header(file)
    check_unpacked_size(math.prod(shape) * dtype.itemsize)
    return np.load(io.BytesIO(data), allow_pickle=False)


def _mat(source: Source, wanted: str, option: str) -> tuple[str, Any]:
    import scipy.io

    data = source.data
    if data.startswith(b"MATLAB 7.3"):
        raise InputError("MATLAB's v7.3 format is not read; in MATLAB, save(file, '-v7')")
    variables = scipy.io.whosmat(io.BytesIO(data))
    shapes = {name: shape for name, shape, kind in variables if kind.startswith(_NUMERIC_CLASSES)}
    if not shapes:
        raise InputError("the file holds no numeric variable")
    if wanted and wanted not in shapes:
        raise unknown("variable", wanted, shapes)
    series = [name for name, shape in shapes.items() if math.prod(shape) > 1] or list(shapes)
    likely = [wanted] if wanted else list(filter(source.recognises, series)) or series
    if len(likely) > 1:
        choices = " or ".join(f"{option}={name}" for name in likely[:20])
        raise InputError(f"it holds several variables; give {choices}")
    check_unpacked_size(8 * math.prod(shapes[likely[0]]))
    return likely[0], scipy.io.loadmat(io.BytesIO(data), variable_names=likely)[likely[0]]
