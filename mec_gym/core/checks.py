"""Checks of users' values. Each returns the value, or raises an error that names the cause."""

import math
import numbers
import reprlib
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mec_gym.core.arrays import Bools, Floats, frozen
from mec_gym.core.errors import InputError, unknown

MAX_TASKS = 10_000_000
MAX_PROGRAMS = 200_000


def number(
    name: str, value: Any, low: float = 0.0, high: float = math.inf, *, above: bool = False
) -> float:
    """Return a finite real in [low, high], or in (low, high] with `above`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{name} must be a number, not {reprlib.repr(value)}")
    try:
        real = float(value)
    except OverflowError:
        real = math.inf
    if not math.isfinite(real):
        raise InputError(f"{name} must be a finite number, not {real}")
    if real < low or (above and real == low):
        raise InputError(f"{name} must be {'above' if above else 'at least'} {low:g}, not {real:g}")
    if real > high:
        raise InputError(f"{name} must be at most {high:g}, not {real:g}")
    return real


def whole(name: str, value: Any, low: int = 0, high: int = 2**63 - 1) -> int:
    """Return an integer in [low, high]. A float without a fraction, such as 1e6, counts."""
    if type(value) is int and low <= value <= high:
        return value
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputError(f"{name} must be a whole number, not {reprlib.repr(value)}")
    count = int(value)
    if count < low:
        raise InputError(f"{name} must be at least {low:,}, not {reprlib.repr(count)}")
    if count > high:
        raise InputError(f"{name} must be at most {high:,}, not {reprlib.repr(count)}")
    return count


def flag(name: str, value: Any) -> bool:
    """Return true or false, for which 1 and 0 may stand."""
    if not isinstance(value, numbers.Integral | np.bool_) or value not in (0, 1):
        raise InputError(f"{name} must be true or false, not {reprlib.repr(value)}")
    return bool(value)


def as_array(values: Any) -> np.ndarray:
    """The values as an array. Ragged lists give one without axes or numbers, to be refused."""
    try:
        return np.asarray(values)
    except ValueError:
        return np.asarray(None)


def column(
    name: str, values: Any, *, positive: bool = False, entry: Callable[[int], str] | None = None
) -> Floats:
    """Return a read-only copy of a list of finite numbers that are at least (or above) zero.

    `entry` says what to call the entry at an index, in place of `name[index]`.
    """
    given = as_array(values)
    if given.ndim != 1 or given.dtype.kind not in "iuf":
        raise InputError(f"{name} must be a flat list of numbers, not {reprlib.repr(values)}")
    array = given.astype(np.float64)
    valid = np.isfinite(array) & (array > 0 if positive else array >= 0)
    if not valid.all():
        first = int(valid.argmin())
        number(entry(first) if entry else f"{name}[{first}]", array[first], above=positive)
    return frozen(array)


def is_binary(values: np.ndarray) -> bool:
    """Whether the array holds only 0 and 1."""
    kind = values.dtype.kind
    return kind == "b" or (kind in "iuf" and bool(((values == 0) | (values == 1)).all()))


def bits(name: str, values: ArrayLike, shape: tuple[int | None, ...]) -> Bools:
    """A checked array of 0 and 1 as flags. None in the shape is any length."""
    given = as_array(values)
    wanted = tuple(given.shape[0] if n is None and given.ndim else n for n in shape)
    if given.shape != wanted:
        sizes = ", ".join("candidates" if size is None else str(size) for size in shape)
        raise InputError(f"{name} must have the shape ({sizes}), not {given.shape}")
    if not is_binary(given):
        raise InputError(f"{name} must hold only 0 and 1, not {reprlib.repr(values)}")
    return np.ascontiguousarray(given, np.bool_)


def one_of(kind: str, name: Any, known: Iterable[str]) -> str:
    """Return the name if it is a known one."""
    choices = list(known)
    if not isinstance(name, str) or name not in choices:
        raise unknown(kind, name, choices)
    return name
