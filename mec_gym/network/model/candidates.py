"""Scoring many plans of a network at once, for searches such as genetic algorithms."""

import numpy as np
from numpy.typing import ArrayLike

from mec_gym.core.arrays import Bools, Floats, Ints
from mec_gym.core.checks import as_array, bits
from mec_gym.core.compiling import compiled
from mec_gym.core.errors import InputError
from mec_gym.network.model.costs import NUM_CAUSES, charge_round, entry_costs, weighed
from mec_gym.network.model.instance import Network
from mec_gym.network.model.tables import ACTIVE, LIMIT, SIZE, Tables


def evaluate_many(network: Network, places: ArrayLike, cache: ArrayLike | None) -> Floats:
    """Serve `mec_gym.evaluate_many`."""
    given, (rounds, users) = as_array(places), network.active.shape
    if given.shape[1:] != (rounds, users) or given.dtype.kind not in "biuf":
        raise InputError(
            f"places must be numbers of shape (candidates, {rounds}, {users}), not {given.shape}"
        )
    given = np.where(network.active, given, 0)
    if not np.isin(given, range(1 + network.num_servers)).all():
        raise InputError(
            f"a place is 0 for the phone, or from 1 to {network.num_servers} for a server"
        )
    shape = (len(given), rounds, network.num_servers, network.num_programs)
    held = np.zeros((1, *shape[1:]), np.bool_) if cache is None else bits("cache", cache, shape)
    plans = enumerate(given.astype(np.int64))
    return np.array([_tec(network.costs, place, held[index % len(held)]) for index, place in plans])


@compiled
def _tec(tables: Tables, place: Ints, held: Bools) -> float:
    """It is infinite if the caches are not feasible."""
    (rounds, users), (_, servers, programs) = place.shape, held.shape
    spent, loads = np.zeros((users, NUM_CAUSES)), np.zeros((3, servers))
    source, tec = np.zeros(users, np.int64), 0.0
    for at in range(rounds + 1):
        here = place[at] if at < rounds else np.zeros(users, np.int64)
        charge_round(tables, at, source, here, held[min(at, rounds - 1)], loads, spent)
        for user in range(users):
            source[user] = here[user] if tables.tasks[at, user, ACTIVE] else source[user]
            tec += weighed(tables, spent[user])
        for server in range(servers if at < rounds else 0):
            entry, used = entry_costs(tables, at - 1, server, place[at - 1]), 0.0
            for program in range(programs):
                if held[at, server, program]:
                    used += tables.programs[program, SIZE]
                    if at == 0 or tables.installed[server, program]:
                        return np.inf
                    tec += 0.0 if held[at - 1, server, program] else entry[program]
            if used > tables.servers[server, LIMIT]:
                return np.inf
    return tec
