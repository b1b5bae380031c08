"""Channel readings in NumPy and MATLAB files."""

import io
import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from mec_gym.base.arrays import Floats
from mec_gym.base.errors import InputError, unknown
from mec_gym.base.files import FilePath
from mec_gym.tables.decoding import check_unpacked_size
from mec_gym.traces.columns import recogniser
from mec_gym.traces.options import Record

_NUMERIC_CLASSES = ("double", "single", "int", "uint")


def is_matrix_file(path: FilePath, data: bytes) -> bool:
    """Whether to read this as .npy or .mat, rather than as a table."""
    return data.startswith((b"\x93NUMPY", b"MATLAB")) or Path(path).suffix.lower() in (
        ".npy",
        ".mat",
    )


def read_matrix_column(data: bytes, wanted: str | None, record: Record) -> tuple[Floats, str, str]:
    """One series, its variable's name, and a description of where it stood.

    `wanted` is VARIABLE, VARIABLE:COLUMN or COLUMN, with columns counted from 1.
    """
    variable, _, column = (wanted or "").partition(":")
    if variable.isdecimal():
        variable, column = "", variable
    try:
        with warnings.catch_warnings(action="ignore"):
            is_npy = data.startswith(b"\x93NUMPY")
            variable, array = ("array", _npy(data)) if is_npy else _mat(data, variable)
    except InputError:
        raise
    except Exception as error:  # the readers raise many types on damaged files
        raise InputError(f"not a readable .npy or .mat file ({error})") from None
    array = np.atleast_1d(np.squeeze(array))
    if array.dtype.kind not in "iufc" or array.ndim > 2 or array.size == 0:
        raise InputError(
            f"{variable!r} must be a vector or matrix of numbers, not {array.dtype} {array.shape}"
        )
    if array.dtype.kind == "c":
        record.note("the channel's complex coefficients g became power gains |g|^2")
        array = np.abs(array) ** 2
    if array.ndim == 1:
        array = array[:, None]
    elif len(array) < array.shape[1]:
        record.note("the channel matrix is wider than long, so each row was taken as a series")
        array = array.T
    if column and not (column.isdecimal() and 1 <= int(column[:9]) <= array.shape[1]):
        raise InputError(f"{variable!r} has columns 1 to {array.shape[1]}, not {column!r}")
    if not column and array.shape[1] > 1:
        record.note(f"the channel has {array.shape[1]} series; --column channel=2 picks another")
    number = int(column or 1)
    return array[:, number - 1].astype(np.float64), variable, f"{variable!r}, column {number},"


def _npy(data: bytes) -> Any:
    file = io.BytesIO(data)
    version = np.lib.format.read_magic(file)
    read_header = getattr(np.lib.format, f"read_array_header_{min(version[0], 2)}_0")
    shape, _, dtype = read_header(file)
    check_unpacked_size(math.prod(shape) * dtype.itemsize)
    return np.load(io.BytesIO(data), allow_pickle=False)


def _mat(data: bytes, wanted: str) -> tuple[str, Any]:
    import scipy.io

    if data.startswith(b"MATLAB 7.3"):
        raise InputError("MATLAB's v7.3 format is not read; in MATLAB, save(file, '-v7')")
    shapes = {
        name: shape
        for name, shape, kind in scipy.io.whosmat(io.BytesIO(data))
        if kind.startswith(_NUMERIC_CLASSES)
    }
    if not shapes:
        raise InputError("the file holds no numeric variable")
    if wanted and wanted not in shapes:
        raise unknown("variable", wanted, shapes)
    series = [name for name, shape in shapes.items() if math.prod(shape) > 1] or list(shapes)
    likely = (
        [wanted] if wanted else list(filter(recogniser(["gain", "snr", "rsrp"]), series)) or series
    )
    if len(likely) > 1:
        raise InputError(f"it holds the variables {likely}; choose with --column channel=NAME")
    check_unpacked_size(8 * math.prod(shapes[likely[0]]))
    return likely[0], scipy.io.loadmat(io.BytesIO(data), variable_names=likely)[likely[0]]
