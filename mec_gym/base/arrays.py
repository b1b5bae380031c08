"""Array types, and the decorator that compiles hot loops."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Seeds = NDArray[np.uint64]

Function = TypeVar("Function", bound=Callable[..., Any])
Array = TypeVar("Array", bound=np.ndarray)


def compiled(function: Function, **options: Any) -> Function:
    """Compile with numba, keeping the machine code on disk if any cache folder is writable."""
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        kernel = numba.njit(cache=True, **options)(function)
    except RuntimeError:
        kernel = numba.njit(**options)(function)
    return cast(Function, kernel)


def without_allocation(function: Function) -> Function:
    """`compiled` for a kernel that makes no array, so that its views count no references."""
    return compiled(function, _nrt=False)


def inlined(function: Function) -> Function:
    """A named step of a kernel, which costs nothing to call. It may not make an array."""
    return register_jitable(_nrt=False, forceinline=True, error_model="numpy")(function)


def frozen(array: Array) -> Array:
    """Make the array read-only and return it."""
    array.flags.writeable = False
    return array
