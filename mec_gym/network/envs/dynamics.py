"""The compiled step. The single, the vector and the PettingZoo environment all run this code."""

from typing import Any

from mec_gym.core.arrays import Bools, Floats, Ints, Singles
from mec_gym.core.compiling import inlined, without_allocation
from mec_gym.envs.dynamics import MASKED, REPAIRED
from mec_gym.multiuser.caching import HELD, MISSED, WANTED, choose_cache, count_use, fade_uses
from mec_gym.network.envs.observing import Scale, fill_mask, observe
from mec_gym.network.envs.state import (
    CHANGES,
    CROWD,
    DELAY,
    DONE,
    ENERGY,
    HIT,
    INVALID,
    PAUSED,
    PREFETCH,
    REWARD,
    ROUND,
    SWITCHING,
    USER_DELAY,
    USER_ENERGY,
    USER_TEC,
    WHERE,
    Results,
    State,
    caches_of,
)
from mec_gym.network.model.costs import (
    charge_round,
    delay_and_energy,
    is_hit,
    prefetch_tec,
    weighed,
)
from mec_gym.network.model.tables import ACTIVE, CELL, PROGRAM, ROUNDS, SWITCHING_COST, Tables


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

    `arrays` are those of `Tables`, `State` and `Results` with a first axis E, and then three more,
    in one plain tuple, since numba takes long to type a named one. `allowed` holds the masks that
    the actions were chosen under. `observations` come filled with what an episode keeps.
    """
    tasks, servers, programs, installed, constants = arrays[:5]
    cursor, source, caches, memory, loads = arrays[5:10]
    outcome, by_user, by_server, offsets, units, spent = arrays[10:]
    for env in range(len(actions)):
        own = Tables(tasks[env], servers[env], programs[env], installed[env], constants[env])
        state = State(cursor[env], source[env], caches[env], memory[env], loads[env])
        result = Results(outcome[env], by_user[env], by_server[env])
        result.outcome[:] = 0.0
        result.by_user[:] = 0.0
        result.by_server[:] = 0.0
        if not state.cursor[PAUSED]:
            masked = _is_masked(own, actions[env], allowed[env])
            _advance(own, state, actions[env], rule, spent, result)
            if masked:
                result.outcome[INVALID] = MASKED
        observe(own, state, Scale(offsets, units[env]), observations[env])
        fill_mask(own, state, masks[env])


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
    tables: Tables, state: State, action: Ints, rule: int, spent: Floats, result: Results
) -> None:
    users = len(state.source)
    place, is_last = action[:users], state.cursor[ROUND] + 1 == tables.constants[ROUNDS]
    _charge(tables, state, place, spent, result)
    _record(tables, state, place, result)
    if not is_last:
        for server in range(len(tables.servers)):
            if choose_cache(caches_of(tables, state), server, rule, action[users:]):
                result.outcome[INVALID] = REPAIRED
            _change_cache(tables, state, server, result)
    state.cursor[ROUND] += 1
    if is_last:
        place[:] = 0
        _charge(tables, state, place, spent, result)
        state.source[:] = 0
    result.outcome[DONE] = is_last


@inlined
def _charge(tables: Tables, state: State, place: Ints, spent: Floats, result: Results) -> None:
    at, held = state.cursor[ROUND], state.caches[HELD]
    charge_round(tables, at, state.source, place, held, state.loads[:CROWD], spent)
    for user in range(len(place)):
        tec, (delay, energy) = weighed(tables, spent[user]), delay_and_energy(spent[user])
        result.by_user[USER_TEC, user] += tec
        result.by_user[USER_DELAY, user] += delay
        result.by_user[USER_ENERGY, user] += energy
        result.outcome[REWARD] -= tec
        result.outcome[DELAY] += delay
        result.outcome[ENERGY] += energy


@inlined
def _record(tables: Tables, state: State, place: Ints, result: Results) -> None:
    """Move the data, and note the misses. A task is a use at its cell, and at its server."""
    state.caches[MISSED] = False
    state.loads[CROWD] = 0.0
    caches = caches_of(tables, state)
    fade_uses(caches)
    for user in range(len(place)):
        task, here = tables.tasks[state.cursor[ROUND], user], place[user]
        if task[ACTIVE]:
            program, cell = int(task[PROGRAM]), int(task[CELL])
            hit = is_hit(tables, task, here, state.caches[HELD])
            state.source[user], result.by_user[WHERE, user] = here, here
            result.by_user[HIT, user] = hit
            state.loads[CROWD, cell] += 1
            count_use(caches, cell, program)
            if here and here - 1 != cell:
                count_use(caches, here - 1, program)
            if here and not hit:
                state.caches[MISSED, here - 1, program] = True


@inlined
def _change_cache(tables: Tables, state: State, server: int, result: Results) -> None:
    held, wanted = state.caches[HELD, server], state.caches[WANTED, server]
    for j in range(len(held)):
        if wanted[j] and not held[j]:
            switching = tables.constants[SWITCHING_COST]
            prefetch = 0.0 if state.caches[MISSED, server, j] else prefetch_tec(tables, server, j)
            result.outcome[CHANGES] += 1
            result.outcome[SWITCHING] += switching
            result.outcome[PREFETCH] += prefetch
            result.outcome[REWARD] -= switching + prefetch
            result.by_server[server] += switching + prefetch
        held[j] = wanted[j]
