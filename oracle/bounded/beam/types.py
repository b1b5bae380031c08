"""What the compiled steps of the search pass to each other."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mec_gym.base.arrays import Floats, Ints

Indexes = NDArray[np.int32]

# A step is PARENT times the parent's index, plus these flags.
OFFLOADED, HIT, KEPT, PARENT = 1, 2, 4, 8
EVICTABLE = 62  # a state's least worthy programs that an eviction may name, one bit each


class Tasks(NamedTuple):
    """The instance."""

    costs: Floats  # (M + 1, 5)
    program: Ints  # (M,)
    next_use: Ints  # (M,) the next task of the same program, or M
    worst_miss: Floats  # (M + 1,) the dearest miss of this task's program from here on
    sizes: Floats  # (N,)
    keys: Ints  # (N + 1, 2) random bits per program, and for being at the edge
    limit: float


class Rules(NamedTuple):
    """How states are ranked, and how many are tried and kept."""

    width: int
    cutoff: float
    blend: float  # the weight of a program's guessed worth beside its priced one
    reach: float  # the wait for a reuse, in tasks, that halves the guess


class States(NamedTuple):
    """The states before one task."""

    held: Indexes  # (width, most programs that fit)
    length: Ints
    at_edge: Ints
    cost: Floats
    key: Ints  # (width, 2) 128 bits that identify the state


class Evictions(NamedTuple):
    """Room for one state's search for sets of programs to evict."""

    found: Ints  # (most ways to try,) each a bit per position in the state's list
    chosen: Ints  # (EVICTABLE + 1,) the positions in the set being tried


class Children(NamedTuple):
    """The candidates for the states after it."""

    step: Ints
    evicted: Ints  # a bit per position in the parent's list
    cost: Floats
    rank: Floats
    key: Ints
    buckets: Ints  # a hash table of indexes into the above
    shuffled: Floats  # room for reordering a copy of the ranks
    evictions: Evictions


class Trail(NamedTuple):
    """How every state was reached: those after task t by steps[start[t] : start[t + 1]]."""

    steps: Indexes
    start: Ints


def new_states(width: int, slots: int) -> States:
    """Room for `width` states. The first is the start: on the phone, with an empty cache."""
    count, at_edge = np.zeros((2, width), np.int64)
    held, key = np.zeros((width, slots), np.int32), np.zeros((width, 2), np.int64)
    return States(held, count, at_edge, np.zeros(width), key)


def new_children(width: int, branching: int) -> Children:
    """Room for the children of `width` states."""
    most = width * (2 + branching)
    step, evicted = np.zeros((2, most), np.int64)
    cost, rank, shuffled = np.zeros((3, most))
    key, buckets = np.zeros((most, 2), np.int64), np.zeros(4 * most, np.int64)
    evictions = Evictions(np.zeros(branching, np.int64), np.zeros(EVICTABLE + 1, np.int64))
    return Children(step, evicted, cost, rank, key, buckets, shuffled, evictions)
