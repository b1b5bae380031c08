"""A network's plan, and the rules that it must keep."""

import reprlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mec_gym.core.arrays import Bools, Ints
from mec_gym.core.checks import as_array
from mec_gym.core.errors import InputError
from mec_gym.multiuser.plan import MAX_SERVERS, MultiuserPlan, fitted_caches
from mec_gym.network.model.instance import Network
from mec_gym.network.model.tables import LIMIT, PUBLIC

_CELLS_AT_ONCE = 1_000_000  # rounds times servers times programs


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


def all_local(network: Network) -> NetworkPlan:
    """Every task runs on its phone."""
    return NetworkPlan(np.zeros(network.active.shape))


class Checked(NamedTuple):
    """A feasible plan, in the shapes of its network."""

    place: Ints  # (R, U), 0 for an idle user
    held: Bools  # (R, S, N)
    hit: Bools  # (R, U)
    entries: Ints  # (K, 3) rows of the round after which a program enters, server and program
    prefetched: Bools  # (K,)


def check_plan(network: Network, plan: NetworkPlan) -> Checked:
    """Raise InputError unless the plan is feasible, naming the round and who is at fault."""
    if not isinstance(plan, NetworkPlan):
        raise InputError(f"a network needs a NetworkPlan, not a {type(plan).__name__}")
    held, place = fitted_caches(network, plan, "network"), _taken_places(network, plan)
    _check_contents(network, held)
    at, user = np.nonzero(place)
    server, program = place[at, user] - 1, network.program[at, user]
    hit = np.zeros(place.shape, np.bool_)
    hit[at, user] = held[at, server, program] | network.costs.installed[server, program]
    entries = _entries(held)
    ran = np.ravel_multi_index((at, server, program), held.shape)
    prefetched = ~np.isin(np.ravel_multi_index(tuple(entries.T), held.shape), ran)
    if (unfounded := prefetched & (network.costs.programs[entries[:, 2], PUBLIC] == 0)).any():
        before, server, program = entries[unfounded.argmax()]
        raise InputError(
            f"the plan breaks causality: {_holding(network, before + 1, server, program)}, "
            f"which is private, and which no user missed there in round {before}"
        )
    return Checked(place, held, hit, entries, prefetched)


def _taken_places(network: Network, plan: NetworkPlan) -> Ints:
    place = plan.place * network.active
    if (stray := place > network.num_servers).any():
        at, user = np.argwhere(stray)[0]
        raise InputError(
            f"user {network.users[user].name!r}, round {at}: place {place[at, user]} is no server; "
            f"the places are 0 for the phone and 1 to {network.num_servers}"
        )
    return place


def _spans(held: Bools) -> Iterator[slice]:
    """A few rounds at a time, since a temporary array over all rounds can take gigabytes."""
    length = max(_CELLS_AT_ONCE // held[0].size, 1)
    return (slice(first, first + length) for first in range(0, len(held), length))


def _entries(held: Bools) -> Ints:
    before, after = held[:-1], held[1:]
    found = [np.flatnonzero(after[s] > before[s]) + s.start * held[0].size for s in _spans(held)]
    return np.column_stack(np.unravel_index(np.concatenate(found), held.shape))


def _check_contents(network: Network, held: Bools) -> None:
    if (held.any(axis=0) & network.costs.installed).any():
        twice = np.unravel_index((held & network.costs.installed).argmax(), held.shape)
        raise InputError(
            f"{_holding(network, *map(int, twice))}, which is installed there; "
            "an installed program is never in a cache"
        )
    if held[0].any():
        raise InputError(
            f"the plan breaks causality: {_holding(network, *np.argwhere(held[:1])[0])}, "
            "but caches start empty"
        )
    for span in _spans(held):
        load = np.einsum("rsn,n->rs", held[span], network.sizes)
        if (over := load > network.costs.servers[:, LIMIT]).any():
            at, index = np.argwhere(over)[0]
            server = network.servers[index]
            raise InputError(
                f"the plan breaks the cache capacity: before round {span.start + at}, server "
                f"{server.name!r} holds a size of {load[at, index]:.10g}, and its capacity is "
                f"{server.cache_capacity:.10g}"
            )


def _holding(network: Network, at: int, server: int, program: int) -> str:
    name, what = network.servers[server].name, network.programs[program].name
    return f"before round {at}, server {name!r} holds program {program} ({what!r})"
