"""How a server's next cache comes about: by an agent's bits, or by a rule."""

from mec_gym.base.arrays import Bools, Ints
from mec_gym.base.compiling import inlined
from mec_gym.network.envs.state import (
    COUNT,
    HELD,
    LAST_USED,
    MISSED,
    ROUND,
    WANTED,
    State,
)
from mec_gym.network.model.tables import LIMIT, PUBLIC, SIZE, Tables

CACHING = ("agent", "lru", "lfu", "popular", "none")
AGENT, LRU, LFU, POPULAR, NONE = range(5)


@inlined
def could_hold(tables: Tables, server: int, program: int) -> bool:
    """Whether the program could ever be in that server's cache."""
    fits = tables.programs[program, SIZE] <= tables.servers[server, LIMIT]
    return fits and not tables.installed[server, program]


@inlined
def choose_cache(tables: Tables, state: State, server: int, rule: int, bits: Ints) -> bool:
    """Fill the server's row of WANTED with a feasible cache. Return whether `bits` were changed.

    `bits` are the agent's, for all servers; a rule ignores them.
    """
    held, missed = state.caches[HELD, server], state.caches[MISSED, server]
    wanted, count = state.caches[WANTED, server], len(held)
    load, refused = 0.0, False
    for j in range(count):
        at_hand = held[j] or missed[j]
        asked = bits[server * count + j] > 0 if rule == AGENT else at_hand and rule != NONE
        available = at_hand or tables.programs[j, PUBLIC] > 0
        wanted[j] = asked and available and could_hold(tables, server, j)
        refused |= asked and not wanted[j]
        load += wanted[j] * tables.programs[j, SIZE]
    while load > tables.servers[server, LIMIT]:
        wanted[_victim(tables, state, server, rule)], refused = False, True
        load = cache_load(tables, wanted)
    return refused and rule == AGENT


@inlined
def cache_load(tables: Tables, cache: Bools) -> float:
    """The room that one server's programs take."""
    load = 0.0
    for j in range(len(cache)):
        load += cache[j] * tables.programs[j, SIZE]
    return load


@inlined
def _victim(tables: Tables, state: State, server: int, rule: int) -> int:
    """The wanted program of the lowest rank that takes room; the later one of equals."""
    victim, lowest = 0, 1e300
    for j in range(len(tables.programs)):
        if state.caches[WANTED, server, j] and tables.programs[j, SIZE] > 0:
            rank = _rank(state, server, j, rule)
            if rank <= lowest:
                victim, lowest = j, rank
    return victim


@inlined
def _rank(state: State, server: int, program: int, rule: int) -> float:
    """The whole part is the rule's measure, and the fraction breaks ties."""
    last_used, uses = state.memory[LAST_USED, server, program], state.memory[COUNT, server, program]
    if rule == POPULAR:
        return uses + 0.5 * state.caches[HELD, server, program]
    if rule == LFU:
        admitted = 1e9 * state.caches[MISSED, server, program]
        return admitted + uses + last_used / (state.cursor[ROUND] + 2)
    return last_used + uses / (uses + 1)
