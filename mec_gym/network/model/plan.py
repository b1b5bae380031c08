"""A network's plan: where each task runs, and what each server holds."""

import reprlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mec_gym.core.arrays import Ints
from mec_gym.core.checks import as_array
from mec_gym.core.errors import InputError
from mec_gym.multiuser.plan import MAX_SERVERS, MultiuserPlan


@dataclass(frozen=True, init=False, eq=False, repr=False)
class NetworkPlan(MultiuserPlan):
    """The decisions of every round. `evaluate` says whether they are feasible.

    Args:
        place: Per round and user, 0 for the phone or 1 + s for server s. An idle user's is ignored.
        cache: Per round and server, the indexes of the programs held before that round; or an
            array of 0 and 1 of shape (R, S, N). By default nothing is ever held.

    Attributes:
        place: (R, U) int64.
        held: (R, S, N) bool. Built from lists, it ends at the last program that they name.
        cache: The same as sorted indexes, per round and server.

    >>> plan = NetworkPlan([[1, 0], [1, 1]], [[[]], [[2]]])
    >>> plan.held.shape, plan.cache
    ((2, 1, 3), (((),), ((2,),)))
    """

    place: Ints
    _STEP, _CHOICE = "round", "place"

    def __init__(self, place: ArrayLike, cache: Any = None) -> None:
        self._set(_places(place), cache)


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
