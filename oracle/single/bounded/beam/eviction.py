"""A state makes room for a program by evicting a minimal set of others.

A depth-first search lists those sets, starting with the programs that save least for their size.
"""

import numpy as np

from mec_gym.core.arrays import Floats, Ints
from mec_gym.core.compiling import inlined
from oracle.single.bounded.beam.savings import DENSITY
from oracle.single.bounded.beam.states import EVICTABLE, Indexes

_MAX_TRIES = 4096  # One state's search takes at most this many steps.


@inlined
def sort_by_density(held: Indexes, table: Floats) -> None:
    """Put the least saving per size first. Insertion sort suits an order that changes slowly."""
    for position in range(1, len(held)):
        j, spot = held[position], position
        while spot and table[held[spot - 1], DENSITY] > table[j, DENSITY]:
            held[spot] = held[spot - 1]
            spot -= 1
        held[spot] = j


@inlined
def ways_to_evict(
    held: Indexes, sizes: Floats, excess: float, found: Ints, chosen: Ints
) -> tuple[int, bool]:
    """Find the minimal sets that free `excess`. Return how many, and whether that is all."""
    ways = depth = position = 0
    for _ in range(_MAX_TRIES):
        if position == min(len(held), EVICTABLE):
            if depth == 0:
                return ways, len(held) <= EVICTABLE
            depth -= 1
            position = chosen[depth] + 1
            continue
        if ways == len(found):
            break
        chosen[depth] = position
        freed, smallest, bits = 0.0, np.inf, 0
        for member in range(depth + 1):
            size = sizes[held[chosen[member]]]
            freed, smallest, bits = freed + size, min(smallest, size), bits | (1 << chosen[member])
        if freed < excess:
            depth += smallest > 0
        elif freed - smallest < excess:
            found[ways] = bits
            ways += 1
        position += 1
    return ways, False
