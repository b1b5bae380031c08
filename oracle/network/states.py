"""The states of the exact program: every user's place, and every server's cache."""

import math
from typing import NamedTuple

import numpy as np

from mec_gym import Network
from mec_gym.base.arrays import Bools, Floats, Ints
from mec_gym.network.model.tables import LIMIT
from oracle.caches import cache_table, enumerate_caches

MAX_VALUES = 100_000_000  # states times rounds, at 8 bytes each
MAX_STATES = 2_000_000
MAX_WORK = 20_000_000_000
WORK_PER_SECOND = 300_000_000  # a cautious guess, for choosing a method


class ServerCaches(NamedTuple):
    """The K caches that one server can hold, of the programs worth holding. Cache 0 is empty."""

    held: Bools  # (K, N)
    links: Ints  # (L, 3) rows of a program, a cache without it and the same with it; by program


class StateSpace(NamedTuple):
    """A state is a row and a column. In both numberings, the last user or server runs fastest."""

    caches: tuple[ServerCaches, ...]
    num_places: int  # (1 + S) ** U rows
    work: float  # about the number of additions in a solve

    @property
    def num_caches(self) -> int:
        """The number of columns."""
        return math.prod(len(server.held) for server in self.caches)

    def held(self, column: int) -> Bools:
        """(S, N) the caches of a column."""
        digits = np.unravel_index(column, [len(server.held) for server in self.caches])
        return np.array([server.held[at] for server, at in zip(self.caches, digits, strict=True)])

    def spread(self, server: int, values: np.ndarray) -> np.ndarray:
        """Values by one server's cache on the last axis, as values by column."""
        counts = [len(each.held) for each in self.caches]
        repeated = np.repeat(values, math.prod(counts[server + 1 :]), axis=-1)
        return np.tile(repeated, math.prod(counts[:server]))


def state_space(network: Network, max_work: float = MAX_WORK) -> StateSpace | None:
    """The states; None, at once, if they or the work would pass a limit."""
    servers, users = network.num_servers, network.num_users
    if users * math.log2(1 + servers) > math.log2(MAX_STATES):
        return None
    num_places = (1 + servers) ** users
    room = min(MAX_VALUES // network.num_rounds, MAX_STATES) // num_places
    caches = []
    for programs, limit in zip(
        worth_holding(network), network.costs.servers[:, LIMIT], strict=True
    ):
        found = server_caches(programs, network.sizes, limit, room)
        if found is None:
            return None
        caches.append(found)
        room //= len(found.held)
    space = StateSpace(tuple(caches), num_places, 0.0)
    work = _work(space, network.active.sum(axis=1), users)
    return space._replace(work=work) if work <= min(max_work, MAX_WORK) else None


def worth_holding(network: Network) -> list[Ints]:
    """For each server, the programs that it lacks and that a task after the first round needs."""
    tasks = np.bincount(network.program[1:][network.active[1:]], minlength=network.num_programs)
    return [np.flatnonzero((tasks > 0) > installed) for installed in network.costs.installed]


def server_caches(programs: Ints, sizes: Floats, limit: float, most: int) -> ServerCaches | None:
    """The caches of these programs that fit; None if there are more than `most`."""
    programs = programs[sizes[programs] <= limit]
    found = enumerate_caches(sizes[programs], limit, min(most, MAX_VALUES // len(sizes)))
    if found is None or len(found[0]) > most:
        return None
    table = cache_table(len(programs), found)
    item, smaller = np.nonzero(table >= 0)
    links = np.column_stack([programs[item], smaller, table[item, smaller]])
    held = np.zeros((table.shape[1], len(sizes)), np.bool_)
    held[links[:, 2], links[:, 0]] = True
    return ServerCaches(held, links)


def _work(space: StateSpace, tasks_by_round: Ints, users: int) -> float:
    servers = len(space.caches)
    moves = float(
        ((1.0 + 2 * servers) ** tasks_by_round * (1.0 + servers) ** (users - tasks_by_round)).sum()
    )
    links = sum(len(server.links) / len(server.held) for server in space.caches)
    changes = len(tasks_by_round) * space.num_places * (4 * links + users)
    return (2 * moves + changes) * (space.num_caches + 8)
