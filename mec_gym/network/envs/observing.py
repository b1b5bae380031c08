"""The compiled part of an observation: the blocks that change from round to round, and the mask."""

import math
from typing import Any, NamedTuple

from mec_gym.core.arrays import Bools, Ints, Singles
from mec_gym.core.compiling import inlined
from mec_gym.envs.observation import MAX_COST_FEATURE
from mec_gym.multiuser.caching import HELD, could_hold, observe_caches
from mec_gym.network.envs.observation import SCALED
from mec_gym.network.envs.state import CROWD, ROUND, State, caches_of
from mec_gym.network.model.costs import is_hit, lone_costs, lone_tec
from mec_gym.network.model.tables import (
    ACTIVE,
    BETA,
    BITS,
    CELL,
    DOWNLINK_S_PER_BIT,
    LOCAL_J,
    LOCAL_S,
    POWER_W,
    PROGRAM,
    PUBLIC,
    ROUNDS,
    UPLINK_S_PER_BIT,
    UPLOAD_BITS,
    Tables,
)

_index = [block.name for block in SCALED].index
_PROGRESS, _ENDING, _FREE_SPACE, _CROWD = map(_index, ["progress", "ending", "free_space", "crowd"])
_CACHED, _RECENCY, _FREQUENCY = map(_index, ["cached", "recency", "frequency"])
_HAS, _DATA_AT, _COST, _SAVING = map(_index, ["has_program", "data_at", "cost", "saving"])
_LOADS, _TASK, _AHEAD = map(_index, ["uplink_load", "active", "ahead_active"])  # the first of each
_ACTIVE, _LOCAL, _UPLOAD, _PROGRAM, _DOWNLOAD, _IS_CELL, _NEEDS = range(7)  # from that first


class Scale(NamedTuple):
    """How to write an observation."""

    offsets: Ints  # of the blocks of `SCALED`
    unit: float  # the TEC that costs are measured in


@inlined
def observe(tables: Tables, state: State, scale: Scale, out: Singles) -> None:
    """Write into an observation whose changing blocks are zeros."""
    at, rounds, starts = state.cursor[ROUND], int(tables.constants[ROUNDS]), scale.offsets
    users = len(state.source)
    lookahead = (starts[_AHEAD + 1] - starts[_AHEAD]) // users
    out[starts[_PROGRESS]] = at / rounds
    out[starts[_ENDING]] = 1 / (rounds - at) if at < rounds else 0.0
    of_caches: Any = starts[_FREE_SPACE], starts[_CACHED], starts[_RECENCY], starts[_FREQUENCY]
    observe_caches(caches_of(tables, state), state.caches[HELD], at, of_caches, out)
    for server in range(len(tables.servers)):
        _observe_server(tables, state, server, scale, out)
    for user in range(users):
        out[starts[_DATA_AT] + user * (1 + len(tables.servers)) + state.source[user]] = 1.0
        if at < rounds and tables.tasks[at, user, ACTIVE]:
            _observe_task(tables, at, user, user, Scale(starts[_TASK:], scale.unit), out)
            _observe_places(tables, state, user, scale, out)
        for later in range(at + 1, min(at + lookahead, rounds) + 1):
            if tables.tasks[later, user, ACTIVE]:
                row = user * lookahead + later - at - 1
                _observe_task(tables, later, user, row, Scale(starts[_AHEAD:], scale.unit), out)


@inlined
def fill_mask(tables: Tables, state: State, mask: Bools) -> None:
    """Each user's places, and then two entries per bit if the mask has room for them."""
    at, servers, programs = state.cursor[ROUND], len(tables.servers), len(tables.programs)
    tasks, running = tables.tasks[at], at < tables.constants[ROUNDS]
    for user in range(len(tasks)):
        for place in range(1 + servers):
            mask[user * (1 + servers) + place] = place == 0 or (running and tasks[user, ACTIVE] > 0)
    bits, caches = mask[len(tasks) * (1 + servers) :], caches_of(tables, state)
    for server in range(servers if len(bits) else 0):
        own = bits[2 * server * programs :]
        for j in range(programs):
            fetchable = tables.programs[j, PUBLIC] > 0 and could_hold(caches, server, j)
            own[2 * j], own[2 * j + 1] = True, state.caches[HELD, server, j] or fetchable
        for user in range(len(tasks)):
            j = int(tasks[user, PROGRAM])
            own[2 * j + 1] |= running and tasks[user, ACTIVE] > 0 and could_hold(caches, server, j)


@inlined
def _feature(cost: float, scale: Scale) -> float:
    return min(math.log1p(cost / scale.unit), MAX_COST_FEATURE)


@inlined
def _observe_server(tables: Tables, state: State, server: int, scale: Scale, out: Singles) -> None:
    starts = scale.offsets
    out[starts[_CROWD] + server] = math.log1p(state.loads[CROWD, server])
    for resource in range(CROWD):
        jobs_tec = tables.constants[BETA] * state.loads[resource, server] ** 2
        out[starts[_LOADS + resource] + server] = _feature(jobs_tec, scale)


@inlined
def _observe_task(tables: Tables, at: int, user: int, row: int, scale: Scale, out: Singles) -> None:
    """What does not depend on any decision. A result has only a cell and a download."""
    task, beta, starts = tables.tasks[at, user], tables.constants[BETA], scale.offsets
    out[starts[_IS_CELL] + row * len(tables.servers) + int(task[CELL])] = 1.0
    out[starts[_DOWNLOAD] + row] = _feature(beta * task[BITS] * task[DOWNLINK_S_PER_BIT], scale)
    if at < tables.constants[ROUNDS]:
        per_bit = task[UPLINK_S_PER_BIT] * (beta + (1 - beta) * task[POWER_W])
        program = int(task[PROGRAM])
        out[starts[_ACTIVE] + row] = 1.0
        out[starts[_NEEDS] + row * len(tables.programs) + program] = 1.0
        out[starts[_LOCAL] + row] = _feature(
            beta * task[LOCAL_S] + (1 - beta) * task[LOCAL_J], scale
        )
        out[starts[_UPLOAD] + row] = _feature(per_bit * task[BITS], scale)
        out[starts[_PROGRAM] + row] = _feature(
            per_bit * tables.programs[program, UPLOAD_BITS], scale
        )


@inlined
def _observe_places(tables: Tables, state: State, user: int, scale: Scale, out: Singles) -> None:
    task = tables.tasks[state.cursor[ROUND], user]
    servers, starts = len(tables.servers), scale.offsets
    stay, leave = 0.0, math.inf
    for place in range(1 + servers):
        hit = is_hit(tables, task, place, state.caches[HELD])
        cost = lone_tec(
            tables.constants[BETA], lone_costs(tables, task, state.source[user], place, hit)
        )
        out[starts[_COST] + user * (1 + servers) + place] = _feature(cost, scale)
        if place:
            out[starts[_HAS] + user * servers + place - 1] = hit
            leave = min(leave, cost)
        else:
            stay = cost
    out[starts[_SAVING] + user] = (stay - leave) / max(stay + leave, 1e-300)
