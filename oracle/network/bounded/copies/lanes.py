"""All copies take each step together, so that the processor can use its vector instructions.

The last axis of an array has a lane for each user, then one lane for the servers, and then padding.
The minimum of two costs is soft: at temperature T it is -T log(exp(-a / T) + exp(-b / T)).
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mec_gym.core.compiling import Function, compiled, inlined

Reals = NDArray[Any]  # These are float32 during the sweeps, and float64 for the final bound.

ZERO, ONE, HUGE = np.float32(0), np.float32(1), np.float32(1e30)  # HUGE stands for infinity.

# log(1 + exp(-d)) is about (1 - d / _CUTOFF) ** 8 * (_C0 + _C1 * d + _C2 * d ** 2).
_CUTOFF, _PER_CUTOFF = np.float32(14.3), np.float32(1 / 14.3)
_C0, _C1, _C2 = np.float32(0.70), np.float32(-0.166), np.float32(0.0136)


class Temperature(NamedTuple):
    """At level 0 the soft minimum is the exact minimum."""

    level: np.float32
    inverse: np.float32

    @classmethod
    def of(cls, level: float) -> "Temperature":
        """Take the inverse of 0 to be 0."""
        return cls(np.float32(level), np.float32(1 / level if level else 0))


def vectorized(function: Function) -> Function:
    """Compile a kernel that makes no array, meets no infinity and may reorder its sums."""
    return compiled(function, _nrt=False, fastmath=True)


@inlined
def soft_min(first: Any, second: Any, temp: Temperature) -> Any:
    """Approximate the soft minimum by a polynomial, which vectorizes."""
    gap = min(abs(first - second) * temp.inverse, _CUTOFF)
    fade = ONE - gap * _PER_CUTOFF
    fade *= fade
    fade *= fade
    return min(first, second) - temp.level * fade * fade * (_C0 + gap * (_C1 + gap * _C2))


@inlined
def clip(value: Any, low: Any, high: Any) -> Any:
    """Limit a number to a range."""
    return min(max(value, low), high)


@inlined
def probability(reduced_cost: np.float32, temp: Temperature) -> np.float32:
    """Return exp(-reduced_cost / T), and at most 1."""
    gap = max(reduced_cost * temp.inverse, ZERO)
    return np.exp(-gap) if gap < _CUTOFF else ZERO


@inlined
def minimize(target: Reals, other: Reals, temp: Temperature) -> None:
    """target = soft_min(target, other)."""
    for lane in range(len(target)):
        target[lane] = soft_min(target[lane], other[lane], temp)


@inlined
def minimize_sum(target: Reals, first: Reals, second: Reals, temp: Temperature) -> None:
    """target = soft_min(target, first + second)."""
    for lane in range(len(target)):
        target[lane] = soft_min(target[lane], first[lane] + second[lane], temp)


@inlined
def fill(target: Reals, value: Any) -> None:
    """target[:] = value. These loops compile much faster than operations on slices."""
    for lane in range(len(target)):
        target[lane] = value


@inlined
def assign(target: Reals, other: Reals) -> None:
    """target[:] = other."""
    for lane in range(len(target)):
        target[lane] = other[lane]


@inlined
def add(target: Reals, other: Reals) -> None:
    """target += other."""
    for lane in range(len(target)):
        target[lane] += other[lane]


@inlined
def subtract(target: Reals, other: Reals) -> None:
    """target -= other."""
    for lane in range(len(target)):
        target[lane] -= other[lane]
