"""The ways of making room in one state's cache."""

import numpy as np

from mec_gym.base.arrays import Floats
from mec_gym.base.compiling import inlined
from oracle.bounded.beam.appraisal import DENSITY
from oracle.bounded.beam.types import EVICTABLE, Evictions, Indexes

_MAX_TRIES = 4096  # steps in one state's search for sets to evict


@inlined
def sort_by_density(held: Indexes, table: Floats) -> None:
    """Put the least worth per size first. An insertion sort, since the order changes slowly."""
    for position in range(1, len(held)):
        j, spot = held[position], position
        while spot and table[held[spot - 1], DENSITY] > table[j, DENSITY]:
            held[spot] = held[spot - 1]
            spot -= 1
        held[spot] = j


@inlined
def ways_to_evict(
    held: Indexes, sizes: Floats, excess: float, evictions: Evictions
) -> tuple[int, bool]:
    """Find the minimal sets that free `excess`; return how many, and whether that is all."""
    found, chosen = evictions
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
