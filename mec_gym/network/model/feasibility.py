"""The rules that a network's plan must keep."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mec_gym.core.arrays import Bools, Ints
from mec_gym.core.errors import InputError
from mec_gym.multiuser.plan import fitted_caches
from mec_gym.network.model.instance import Network
from mec_gym.network.model.plan import NetworkPlan
from mec_gym.network.model.tables import LIMIT, PUBLIC

_CELLS_AT_ONCE = 1_000_000  # rounds times servers times programs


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
    held, place = fitted_caches(network, plan, "network"), _places(network, plan)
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


def _places(network: Network, plan: NetworkPlan) -> Ints:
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
    return (
        f"before round {at}, server {network.servers[server].name!r} holds program {program} "
        f"({network.programs[program].name!r})"
    )
