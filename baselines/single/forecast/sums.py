"""Sums for compiled code, which may add in any order so that they use vector instructions."""

from mec_gym.base.arrays import Floats
from mec_gym.base.compiling import in_any_order


@in_any_order
def total(values: Floats) -> float:
    """The sum of the values."""
    result = 0.0
    for at in range(len(values)):
        result += values[at]
    return result


@in_any_order
def dot(one: Floats, other: Floats) -> float:
    """The sum of their products."""
    result = 0.0
    for at in range(len(one)):
        result += one[at] * other[at]
    return result
