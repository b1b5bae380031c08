"""A network's plan: where each task runs, and what each server holds."""

import math
import reprlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mec_gym.core.arrays import Bools, Ints, frozen
from mec_gym.core.checks import MAX_PROGRAMS, as_array, whole
from mec_gym.core.errors import InputError
from mec_gym.model.candidates import bits
from mec_gym.network.model.instance import MAX_PLAN_CELLS, MAX_SERVERS


@dataclass(frozen=True, init=False, eq=False, repr=False)
class NetworkPlan:
    """The decisions of every round. `evaluate` says whether they are feasible.

    Args:
        place: Per round and user, 0 for the phone or 1 + s for server s. An idle user's is ignored.
        cache: Per round and server, the indexes of the programs held before that round; or an
            array of 0 and 1 of shape (R, S, N). By default nothing is ever held.

    Attributes:
        place: (R, U) int64.
        held: (R, S, N) bool. Built from lists, it ends at the last program that they name.

    >>> plan = NetworkPlan([[1, 0], [1, 1]], [[[]], [[2]]])
    >>> plan.held.shape, plan.cache
    ((2, 1, 3), (((),), ((2,),)))
    """

    place: Ints
    _bits: NDArray[np.uint8]  # `held`, with eight cells to a byte
    _shape: tuple[int, int, int]  # that of `held`

    def __init__(self, place: ArrayLike, cache: Any = None) -> None:
        places = _places(place)
        held = np.zeros((len(places), 0, 0), np.bool_) if cache is None else held_of(cache, "round")
        if len(held) != len(places):
            raise InputError(f"place has {len(places)} rounds but cache has {len(held)}")
        vars(self).update(place=frozen(places), _bits=np.packbits(held), _shape=held.shape)

    @cached_property
    def held(self) -> Bools:
        """(R, S, N) whether the server holds the program before that round."""
        return frozen(self._unpacked())

    def _unpacked(self) -> Bools:
        """A copy of `held` that the plan does not keep."""
        cells = np.unpackbits(self._bits, count=math.prod(self._shape))
        return cells.view(np.bool_).reshape(self._shape)

    @cached_property
    def cache(self) -> tuple[tuple[tuple[int, ...], ...], ...]:
        """Per round and server, the sorted indexes of the programs held before that round."""
        return lists_of(self.held)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, NetworkPlan)
            and np.array_equal(self.place, other.place)
            and np.array_equal(np.argwhere(self.held), np.argwhere(other.held))
        )

    def __hash__(self) -> int:
        return hash(self.place.tobytes())

    def __reduce__(self) -> tuple[Any, ...]:
        return NetworkPlan, (self.place, self._unpacked())

    def __repr__(self) -> str:
        return f"<NetworkPlan of {len(self.place)} rounds and {self.place.shape[1]} users>"


def _places(place: ArrayLike) -> Ints:
    given = as_array(place)
    if given.ndim != 2 or given.dtype.kind not in "biuf":
        raise InputError(f"place must be a number per round and user, not {reprlib.repr(place)}")
    given = given.astype(np.float64)
    if (stray := ~((given >= 0) & (given <= MAX_SERVERS) & (given == np.floor(given)))).any():
        at, user = np.argwhere(stray)[0]
        raise InputError(
            f"user {user}, round {at}: a place is 0 for the phone or 1 + s for server s, "
            f"not {given[at, user]:g}"
        )
    return given.astype(np.int64)


def lists_of(held: Bools) -> tuple[tuple[tuple[int, ...], ...], ...]:
    """Per step and server, the indexes of the programs that are held."""
    return tuple(tuple(tuple(np.flatnonzero(row).tolist()) for row in caches) for caches in held)


def held_of(cache: Any, step: str) -> Bools:
    """A plan's `cache` as flags by step, server and program. `step` is "round" or "slot"."""
    if isinstance(cache, np.ndarray) and cache.ndim == 3:
        return bits("cache", cache, cache.shape)
    try:
        rounds = [[list(programs) for programs in caches] for caches in cache]
    except TypeError:
        raise InputError(
            f"cache must hold a list of program indexes per {step} and server"
        ) from None
    if len(counts := {len(caches) for caches in rounds}) > 1:
        raise InputError(f"cache must have a list for every server in every {step}, not {counts}")
    entries = [
        (at, server, whole(f"{step} {at}, server {server}: a program", program, 0, MAX_PROGRAMS))
        for at, caches in enumerate(rounds)
        for server, programs in enumerate(caches)
        for program in programs
    ]
    where = np.array(entries, np.int64).reshape(-1, 3)
    shape = (len(rounds), max(counts, default=0), int(where[:, 2].max(initial=-1)) + 1)
    whole(
        f"{step}s times servers times programs", shape[0] * shape[1] * shape[2], 0, MAX_PLAN_CELLS
    )
    held = np.zeros(shape, np.bool_)
    held[tuple(where.T)] = True
    if np.count_nonzero(held) < len(where):
        raise InputError(
            "a cache lists a program twice; give bits as a NumPy array with three axes"
        )
    return held
