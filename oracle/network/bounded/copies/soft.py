"""Soft minima, -T log(exp(-a / T) + exp(-b / T)), in a form that vectorises."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mec_gym.base.compiling import Function, compiled, inlined

Reals = NDArray[Any]  # float32 while prices improve, and float64 for the proof

ZERO, ONE, NEVER = np.float32(0), np.float32(1), np.float32(1e30)

# log(1 + exp(-d)) is (1 - d / _REACH) ** 8 times this quadratic, to 2% where it matters
_REACH, _PER_REACH = np.float32(14.3), np.float32(1 / 14.3)
_C0, _C1, _C2 = np.float32(0.70), np.float32(-0.166), np.float32(0.0136)


class Heat(NamedTuple):
    """A temperature T. At 0 the minimum is exact."""

    level: np.float32
    inverse: np.float32

    @classmethod
    def of(cls, level: float) -> "Heat":
        """With its inverse, or 0 for that."""
        return cls(np.float32(level), np.float32(1 / level if level else 0))


def vectorised(function: Function) -> Function:
    """`compiled` for a kernel that makes no array, meets no infinity and may reorder its sums."""
    return compiled(function, _nrt=False, fastmath=True)


@inlined
def soft_min(first: Any, second: Any, heat: Heat) -> Any:
    """Of two numbers."""
    apart = min(abs(first - second) * heat.inverse, _REACH)
    fade = ONE - apart * _PER_REACH
    fade *= fade
    fade *= fade
    return min(first, second) - heat.level * fade * fade * (_C0 + apart * (_C1 + apart * _C2))


@inlined
def clip(value: Any, low: Any, high: Any) -> Any:
    """Of a number."""
    return min(max(value, low), high)


@inlined
def chance(regret: np.float32, heat: Heat) -> np.float32:
    """exp(-regret / T), between 0 and 1."""
    apart = max(regret * heat.inverse, ZERO)
    return np.exp(-apart) if apart < _REACH else ZERO


@inlined
def merge(target: Reals, other: Reals, heat: Heat) -> None:
    """Let each entry of a row also be reached by the other's."""
    for lane in range(len(target)):
        target[lane] = soft_min(target[lane], other[lane], heat)


@inlined
def merge_sum(target: Reals, first: Reals, second: Reals, heat: Heat) -> None:
    """Likewise, by the sum of two others."""
    for lane in range(len(target)):
        target[lane] = soft_min(target[lane], first[lane] + second[lane], heat)


@inlined
def fill(target: Reals, value: Any) -> None:
    """Set a row. This compiles far sooner than an assignment to a slice."""
    for lane in range(len(target)):
        target[lane] = value


@inlined
def add(target: Reals, other: Reals) -> None:
    """Add a row to a row."""
    for lane in range(len(target)):
        target[lane] += other[lane]


@inlined
def subtract(target: Reals, other: Reals) -> None:
    """Take a row from a row."""
    for lane in range(len(target)):
        target[lane] -= other[lane]
