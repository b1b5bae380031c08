"""A state of the exact program is every user's place and every server's cache.

The caches of one server form a graph, in which an arc adds one program to a cache.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mec_gym import Network
from mec_gym.core.arrays import Bools, Floats, Ints
from mec_gym.network.model.tables import LIMIT
from oracle.core.caches import cache_table, enumerate_caches

MAX_VALUES = 100_000_000  # This limits states times rounds. Each takes 8 bytes.
MAX_STATES = 2_000_000
MAX_WORK = 20_000_000_000
LIMITS = f"{MAX_STATES:,} states, {MAX_VALUES:,} states times rounds and {MAX_WORK:,} steps"
WORK_PER_SECOND = 300_000_000  # This cautious guess serves to choose a method.


class ServerCaches(NamedTuple):
    """These are the caches that fit on one server. Cache 0 is empty."""

    held: Bools  # [cache, program] says whether the cache has the program.
    arcs: Ints  # [arc] is (program, cache without it, cache with it). Arcs are sorted by program.


class NetworkStates(NamedTuple):
    """A row numbers all places and a column all caches. The last user or server runs fastest."""

    caches: tuple[ServerCaches, ...]
    num_places: int  # There are (1 + servers) ** users rows.
    work: float  # A solve takes about this many additions.

    @property
    def num_caches(self) -> int:
        """Count the columns."""
        return math.prod(len(server.held) for server in self.caches)

    def held(self, column: int) -> Bools:
        """Return the caches of a column, by [server, program]."""
        digits = np.unravel_index(column, [len(server.held) for server in self.caches])
        return np.array([server.held[at] for server, at in zip(self.caches, digits, strict=True)])

    def spread(self, server: int, values: np.ndarray) -> np.ndarray:
        """Turn the last axis of the values from one server's caches into columns."""
        counts = [len(each.held) for each in self.caches]
        repeated = np.repeat(values, math.prod(counts[server + 1 :]), axis=-1)
        return np.tile(repeated, math.prod(counts[:server]))


def state_space(
    network: Network, max_work: float = MAX_WORK, sees_future: bool = True
) -> NetworkStates | None:
    """List the states, or return None at once if they or the work would pass a limit."""
    servers, users = network.num_servers, network.num_users
    if users * math.log2(1 + servers) > math.log2(MAX_STATES):
        return None
    num_places = (1 + servers) ** users
    room = min(MAX_VALUES // network.num_rounds, MAX_STATES) // num_places
    caches = []
    for server, programs in enumerate(useful_programs(network, sees_future)):
        found = server_caches(programs, network.sizes, network.costs.servers[server, LIMIT], room)
        if found is None:
            return None
        caches.append(found)
        room //= len(found.held)
    space = NetworkStates(tuple(caches), num_places, 0.0)
    work = _work(space, (network.active | (not sees_future)).sum(axis=1), users)
    return space._replace(work=work) if work <= min(max_work, MAX_WORK) else None


def every_cache(network: Network) -> NetworkStates:
    """Return the columns of all caches that fit, whatever the number of users."""
    servers = zip(useful_programs(network, False), network.costs.servers[:, LIMIT], strict=True)
    caches: Any = [server_caches(own, network.sizes, limit, MAX_VALUES) for own, limit in servers]
    return NetworkStates(tuple(caches), 0, 0.0)


def useful_programs(network: Network, sees_future: bool) -> list[Ints]:
    """List, for each server, the programs that it lacks and that may be needed after round 0.

    Unless the plan `sees_future`, any program may be needed.
    """
    tasks = np.bincount(network.program[1:][network.active[1:]], minlength=network.num_programs)
    is_needed = (tasks > 0) | (not sees_future)
    return [np.flatnonzero(is_needed > installed) for installed in network.costs.installed]


def server_caches(programs: Ints, sizes: Floats, limit: float, most: int) -> ServerCaches | None:
    """List the caches of these programs that fit, or return None if there are over `most`."""
    programs = programs[sizes[programs] <= limit]
    found = enumerate_caches(sizes[programs], limit, min(most, MAX_VALUES // len(sizes)))
    if found is None or len(found[0]) > most:
        return None
    table = cache_table(len(programs), found)
    item, smaller = np.nonzero(table >= 0)
    arcs = np.column_stack([programs[item], smaller, table[item, smaller]])
    held = np.zeros((table.shape[1], len(sizes)), np.bool_)
    held[arcs[:, 2], arcs[:, 0]] = True
    return ServerCaches(held, arcs)


def _work(space: NetworkStates, tasks_by_round: Ints, users: int) -> float:
    servers = len(space.caches)
    moves = (1.0 + 2 * servers) ** tasks_by_round * (1.0 + servers) ** (users - tasks_by_round)
    arcs = sum(len(server.arcs) / len(server.held) for server in space.caches)
    changes = len(tasks_by_round) * space.num_places * (4 * arcs + users)
    return (2 * float(moves.sum()) + changes) * (space.num_caches + 8)
