"""The compiled step. The single, the vector and the PettingZoo environment all run this code."""

import math
from typing import Any, NamedTuple

from mec_gym.core.arrays import Bools, Floats, Ints, Singles
from mec_gym.core.blocks import Target, put_cost
from mec_gym.core.compiling import inlined, without_allocation
from mec_gym.core.engine import DELAY, DONE, ENERGY, INVALID, MASKED, PAUSED, REPAIRED, REWARD, STEP
from mec_gym.multiuser import caching
from mec_gym.multiuser.caching import HELD, MISSED, WANTED, Caches, could_hold
from mec_gym.multiuser.controller import (
    CHANGES,
    CHOICE,
    HIT,
    OFFLOADED,
    USER_DELAY,
    USER_ENERGY,
    USER_TEC,
)
from mec_gym.network.envs.observation import SCALED
from mec_gym.network.model import costs
from mec_gym.network.model import tables as columns
from mec_gym.network.model.tables import ACTIVE, BETA, BITS, CELL, PROGRAM, PUBLIC, ROUNDS, Tables

SWITCHING, PREFETCH, NUM_OUTCOMES = range(CHANGES + 1, CHANGES + 4)  # the rest of `outcome`
# `loads` has a row for each shared resource, and then CROWD: the number of tasks in each cell.
CROWD, NUM_LOADS = 3, 4

_index = [block.name for block in SCALED].index
_PROGRESS, _ENDING, _FREE_SPACE, _CROWD = map(_index, ["progress", "ending", "free_space", "crowd"])
_CACHED, _RECENCY, _FREQUENCY = map(_index, ["cached", "recency", "frequency"])
_HAS, _DATA_AT, _COST, _SAVING = map(_index, ["has_program", "data_at", "cost", "saving"])
# Each of these is the first of a group of blocks. A task's seven are counted from there.
_LOADS, _TASK, _AHEAD = map(_index, ["uplink_load", "active", "ahead_active"])
_ACTIVE, _LOCAL, _UPLOAD, _PROGRAM, _DOWNLOAD, _IS_CELL, _NEEDS = range(7)


class NetworkState(NamedTuple):
    """What one environment remembers between rounds. `ControllerEngine` describes the rest."""

    cursor: Ints  # (2,)
    source: Ints  # (U,) the place of each user's data
    loads: Floats  # (NUM_LOADS, S) of the last round
    flags: Bools
    memory: Floats
    by_user: Floats
    marks: Bools
    by_server: Floats


@without_allocation
def step(
    actions: Ints,
    rule: int,
    arrays: tuple[Any, ...],
    allowed: Bools,
    observations: Singles,
    masks: Bools,
) -> None:
    """Apply (E, U) places, which S * N bits follow if the agent caches; then observe.

    `arrays` are those of `Tables` and `NetworkState` with a first axis E, and then four more, in
    one plain tuple, since numba takes long to type a named one. `allowed` holds the masks that the
    actions were chosen under. `observations` come filled with what an episode keeps.
    """
    tasks, servers, programs, installed, constants = arrays[:5]
    cursor, source, loads, flags, memory, by_user, marks, by_server = arrays[5:13]
    outcomes, offsets, units, spent = arrays[13:]
    for e in range(len(actions)):
        tables = Tables(tasks[e], servers[e], programs[e], installed[e], constants[e])
        state = NetworkState(
            cursor[e], source[e], loads[e], flags[e], memory[e], by_user[e], marks[e], by_server[e]
        )
        outcome = outcomes[:, e]
        outcome[:] = 0.0
        state.by_user[:] = 0.0
        state.marks[:] = False
        state.by_server[:] = 0.0
        if not state.cursor[PAUSED]:
            masked = _is_masked(tables, actions[e], allowed[e])
            _advance(tables, state, actions[e], rule, spent, outcome)
            if masked:
                outcome[INVALID] = MASKED
        _observe(tables, state, Target(observations[e], offsets, units[e]))
        _fill_mask(tables, state, masks[e])


@inlined
def _caches(tables: Tables, state: NetworkState) -> Caches:
    sizes, public = tables.programs[:, columns.SIZE], tables.programs[:, PUBLIC]
    limits, at = tables.servers[:, columns.LIMIT], state.cursor[STEP]
    return Caches(state.flags, state.memory, at, sizes, limits, public, tables.installed)


@inlined
def _is_masked(tables: Tables, action: Ints, mask: Bools) -> bool:
    users, places = tables.tasks.shape[1], 1 + len(tables.servers)
    for part in range(len(action)):
        start = part * places if part < users else users * places + 2 * (part - users)
        if not mask[start + action[part]]:
            return True
    return False


@inlined
def _advance(
    tables: Tables, state: NetworkState, action: Ints, rule: int, spent: Floats, outcome: Floats
) -> None:
    users = len(state.source)
    place, is_last = action[:users], state.cursor[STEP] + 1 == tables.constants[ROUNDS]
    _charge(tables, state, place, spent, outcome)
    _record(tables, state, place)
    if not is_last:
        for server in range(len(tables.servers)):
            if caching.choose_cache(_caches(tables, state), server, rule, action[users:]):
                outcome[INVALID] = REPAIRED
            _change_cache(tables, state, server, outcome)
    state.cursor[STEP] += 1
    if is_last:
        place[:] = 0
        _charge(tables, state, place, spent, outcome)
        state.source[:] = 0
    outcome[DONE] = is_last


@inlined
def _charge(
    tables: Tables, state: NetworkState, place: Ints, spent: Floats, outcome: Floats
) -> None:
    at, held = state.cursor[STEP], state.flags[HELD]
    costs.charge_round(tables, at, state.source, place, held, state.loads[:CROWD], spent)
    for user in range(len(place)):
        tec, (delay, energy) = (
            costs.weighed(tables, spent[user]),
            costs.delay_and_energy(spent[user]),
        )
        state.by_user[USER_TEC, user] += tec
        state.by_user[USER_DELAY, user] += delay
        state.by_user[USER_ENERGY, user] += energy
        outcome[REWARD] -= tec
        outcome[DELAY] += delay
        outcome[ENERGY] += energy


@inlined
def _record(tables: Tables, state: NetworkState, place: Ints) -> None:
    """Move the data, and note the misses. A task is a use at its cell, and at its server."""
    state.flags[MISSED] = False
    state.loads[CROWD] = 0.0
    caches = _caches(tables, state)
    caching.fade_uses(caches)
    for user in range(len(place)):
        task, here = tables.tasks[state.cursor[STEP], user], place[user]
        if task[ACTIVE]:
            program, cell = int(task[PROGRAM]), int(task[CELL])
            hit = costs.is_hit(tables, task, here, state.flags[HELD])
            state.source[user], state.by_user[CHOICE, user] = here, here
            state.marks[OFFLOADED, user], state.marks[HIT, user] = here > 0, hit
            state.loads[CROWD, cell] += 1
            caching.count_use(caches, cell, program)
            if here and here - 1 != cell:
                caching.count_use(caches, here - 1, program)
            if here and not hit:
                state.flags[MISSED, here - 1, program] = True


@inlined
def _change_cache(tables: Tables, state: NetworkState, server: int, outcome: Floats) -> None:
    held, wanted = state.flags[HELD, server], state.flags[WANTED, server]
    for j in range(len(held)):
        if wanted[j] and not held[j]:
            switching = tables.constants[columns.SWITCHING_COST]
            was_missed = state.flags[MISSED, server, j]
            prefetch = 0.0 if was_missed else costs.prefetch_tec(tables, server, j)
            outcome[CHANGES] += 1
            outcome[SWITCHING] += switching
            outcome[PREFETCH] += prefetch
            outcome[REWARD] -= switching + prefetch
            state.by_server[server] += switching + prefetch
        held[j] = wanted[j]


@inlined
def _observe(tables: Tables, state: NetworkState, target: Target) -> None:
    """Write into an observation whose changing blocks are zeros."""
    at, rounds, users = state.cursor[STEP], int(tables.constants[ROUNDS]), len(state.source)
    out, starts, unit = target
    lookahead = (starts[_AHEAD + 1] - starts[_AHEAD]) // users
    out[starts[_PROGRESS]] = at / rounds
    out[starts[_ENDING]] = 1 / (rounds - at) if at < rounds else 0.0
    of_caches: Any = starts[_FREE_SPACE], starts[_CACHED], starts[_RECENCY], starts[_FREQUENCY]
    caching.observe_caches(_caches(tables, state), state.flags[HELD], at, of_caches, out)
    for server in range(len(tables.servers)):
        _observe_server(tables, state, server, target)
    for user in range(users):
        out[starts[_DATA_AT] + user * (1 + len(tables.servers)) + state.source[user]] = 1.0
        if at < rounds and tables.tasks[at, user, ACTIVE]:
            _observe_task(tables, at, user, user, Target(out, starts[_TASK:], unit))
            _observe_places(tables, state, user, target)
        for later in range(at + 1, min(at + lookahead, rounds) + 1):
            if tables.tasks[later, user, ACTIVE]:
                row = user * lookahead + later - at - 1
                _observe_task(tables, later, user, row, Target(out, starts[_AHEAD:], unit))


@inlined
def _fill_mask(tables: Tables, state: NetworkState, mask: Bools) -> None:
    """Each user's places, and then two entries per bit if the mask has room for them."""
    at, servers, programs = state.cursor[STEP], len(tables.servers), len(tables.programs)
    tasks, running = tables.tasks[at], at < tables.constants[ROUNDS]
    for user in range(len(tasks)):
        for place in range(1 + servers):
            mask[user * (1 + servers) + place] = place == 0 or (running and tasks[user, ACTIVE] > 0)
    bits, caches = mask[len(tasks) * (1 + servers) :], _caches(tables, state)
    for server in range(servers if len(bits) else 0):
        own = bits[2 * server * programs :]
        for j in range(programs):
            fetchable = tables.programs[j, PUBLIC] > 0 and could_hold(caches, server, j)
            own[2 * j], own[2 * j + 1] = True, state.flags[HELD, server, j] or fetchable
        for user in range(len(tasks)):
            j = int(tasks[user, PROGRAM])
            own[2 * j + 1] |= running and tasks[user, ACTIVE] > 0 and could_hold(caches, server, j)


@inlined
def _observe_server(tables: Tables, state: NetworkState, server: int, target: Target) -> None:
    target.out[target.starts[_CROWD] + server] = math.log1p(state.loads[CROWD, server])
    for resource in range(CROWD):
        jobs_tec = tables.constants[BETA] * state.loads[resource, server] ** 2
        put_cost(target, _LOADS + resource, server, jobs_tec)


@inlined
def _observe_task(tables: Tables, at: int, user: int, row: int, target: Target) -> None:
    """What does not depend on any decision. A result has only a cell and a download."""
    task, beta, (out, starts, _) = tables.tasks[at, user], tables.constants[BETA], target
    out[starts[_IS_CELL] + row * len(tables.servers) + int(task[CELL])] = 1.0
    put_cost(target, _DOWNLOAD, row, beta * task[BITS] * task[columns.DOWNLINK_S_PER_BIT])
    if at < tables.constants[ROUNDS]:
        per_bit = task[columns.UPLINK_S_PER_BIT] * (beta + (1 - beta) * task[columns.POWER_W])
        program = int(task[PROGRAM])
        out[starts[_ACTIVE] + row] = 1.0
        out[starts[_NEEDS] + row * len(tables.programs) + program] = 1.0
        put_cost(
            target, _LOCAL, row, beta * task[columns.LOCAL_S] + (1 - beta) * task[columns.LOCAL_J]
        )
        put_cost(target, _UPLOAD, row, per_bit * task[BITS])
        put_cost(target, _PROGRAM, row, per_bit * tables.programs[program, columns.UPLOAD_BITS])


@inlined
def _observe_places(tables: Tables, state: NetworkState, user: int, target: Target) -> None:
    task = tables.tasks[state.cursor[STEP], user]
    servers, (out, starts, _) = len(tables.servers), target
    stay, leave = 0.0, math.inf
    for place in range(1 + servers):
        hit = costs.is_hit(tables, task, place, state.flags[HELD])
        alone = costs.lone_costs(tables, task, state.source[user], place, hit)
        cost = costs.lone_tec(tables.constants[BETA], alone)
        put_cost(target, _COST, user * (1 + servers) + place, cost)
        if place:
            out[starts[_HAS] + user * servers + place - 1] = hit
            leave = min(leave, cost)
        else:
            stay = cost
    out[starts[_SAVING] + user] = (stay - leave) / max(stay + leave, 1e-300)
