"""The compiled steps of the beam search pass these arrays to each other."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mec_gym.core.arrays import Floats, Ints
from oracle.single.bounded.dual import CostToGo

Indexes = NDArray[np.int32]

# A step is PARENT times the parent's index, plus these flags.
OFFLOADED, HIT, KEPT, PARENT = 1, 2, 4, 8
EVICTABLE = 62  # An eviction has one bit for each of a state's first programs, up to this many.


class BeamProblem(NamedTuple):
    """This is all that a search reads."""

    costs: Floats  # (M + 1, 5)
    program: Ints  # (M,)
    next_use: Ints  # next_use[t] is the next task of task t's program, or M.
    worst_miss: Floats  # worst_miss[t] is the largest miss of task t's program from t on.
    sizes: Floats  # (N,)
    keys: Ints  # keys[j] is 126 random bits for program j, and keys[-1] for being at the edge.
    limit: float
    to_go: CostToGo
    cutoff: float  # A state is dropped unless its rank is below this.


class States(NamedTuple):
    """These are the states before one task."""

    held: Indexes  # State s has cached the programs held[s, : length[s]].
    length: Ints
    at_edge: Ints
    cost: Floats
    key: Ints  # key[s] identifies state s. It is the exclusive or of the keys of its parts.


class Children(NamedTuple):
    """These are the candidates for the states after the task, and the arrays for finding them."""

    step: Ints
    evicted: Ints  # Bit p says that the parent's program at position p is evicted.
    cost: Floats
    rank: Floats
    key: Ints
    buckets: Ints  # This is a hash table of the children, by key.
    shuffled: Floats  # A copy of the ranks is reordered here.
    evictions: Ints  # These are the evictions found for one state, in the form of `evicted`.
    chosen: Ints  # These are the positions in the eviction that is being tried.


def new_states(width: int, slots: int) -> States:
    """Allocate `width` states. The first is the start: on the phone, with an empty cache."""
    count, at_edge = np.zeros((2, width), np.int64)
    held, key = np.zeros((width, slots), np.int32), np.zeros((width, 2), np.int64)
    return States(held, count, at_edge, np.zeros(width), key)


def new_children(width: int, branching: int) -> Children:
    """Allocate the children of `width` states."""
    most = width * (2 + branching)
    step, evicted = np.zeros((2, most), np.int64)
    cost, rank, shuffled = np.zeros((3, most))
    key, buckets = np.zeros((most, 2), np.int64), np.zeros(4 * most, np.int64)
    evictions, chosen = np.zeros(branching, np.int64), np.zeros(EVICTABLE + 1, np.int64)
    return Children(step, evicted, cost, rank, key, buckets, shuffled, evictions, chosen)
