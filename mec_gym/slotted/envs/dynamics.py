"""The compiled step. The single, the vector and the PettingZoo environment all run this code."""

import math
from typing import Any

from mec_gym.core.arrays import Bools, Floats, Ints, Singles
from mec_gym.core.compiling import inlined, without_allocation
from mec_gym.envs.dynamics import MASKED, REPAIRED
from mec_gym.multiuser.caching import (
    AGENT,
    HELD,
    MISSED,
    WANTED,
    Caches,
    choose_cache,
    could_hold,
    count_use,
    fade_uses,
)
from mec_gym.slotted.envs import state as parts
from mec_gym.slotted.envs.observing import fill_mask, observe
from mec_gym.slotted.envs.state import ARRIVED, INVALID, REWARD, SLOT, SlottedState
from mec_gym.slotted.model import costs
from mec_gym.slotted.model.costs import (
    cache_tec,
    charge_slot,
    cheapest_available,
    is_available,
    is_choice_slot,
)
from mec_gym.slotted.model.tables import (
    ALLOWED,
    INSTANT,
    ITEM,
    LONE_TEC,
    PROGRAM,
    RESOURCE,
    SHARES,
    SLOTS,
    TEC_PER_SHARE,
    Tables,
)


@without_allocation
def are_within(actions: Ints, most: Ints) -> bool:
    """Whether every action of every environment is from 0 to its `most`."""
    for action in actions:
        for part in range(len(most)):
            if not 0 <= action[part] <= most[part]:
                return False
    return True


@without_allocation
def step(
    actions: Ints,
    rule: int,
    arrays: tuple[Any, ...],
    allowed: Bools,
    observations: Singles,
    masks: Bools,
) -> None:
    """Apply (E, U) options, which S * N bits follow if the agent caches; then observe.

    `arrays` are those of `Tables` and `SlottedState` with a first axis E, and then four more, in
    one plain tuple, since numba takes long to type a named one. `allowed` holds the masks that the
    actions were chosen under, and gets the new ones. The options become those that were taken.
    """
    tasks, options, loads, first_load, is_equal, weights = arrays[:6]
    sizes, capacities, limits, cache_costs, schedule = arrays[6:11]
    cursor, flags, memory, demand, sums, resources, outcome, by_user, marks, by_server = arrays[
        11:21
    ]
    public, installed, starts, spent = arrays[21:]
    for e in range(len(actions)):
        tables = Tables(
            tasks[e], options[e], loads[e], first_load[e], is_equal[e], weights[e],
            sizes[e], capacities[e], limits[e], cache_costs[e], schedule[e],
        )  # fmt: skip
        state = SlottedState(
            cursor[e], flags[e], memory[e], demand[e], sums[e], resources[e],
            outcome[e], by_user[e], marks[e], by_server[e],
        )  # fmt: skip
        state.outcome[:] = 0.0
        state.by_user[:] = 0.0
        state.marks[:] = False
        state.by_server[:] = 0.0
        if state.cursor[parts.PAUSED]:
            actions[e] = -1
        else:
            caches = _caches(tables, state, public, installed)
            _advance(tables, state, caches, rule, (actions[e], allowed[e], spent))
        caches = _caches(tables, state, public, installed)
        if state.cursor[ARRIVED] == state.cursor[SLOT]:
            _arrive(tables, state, caches)
            if rule != AGENT and tables.schedule[INSTANT]:
                _choose(tables, caches, rule, actions[e])
        observe(tables, state, caches, starts, observations[e])
        fill_mask(tables, caches, rule, masks[e])
        for entry in range(masks.shape[1]):
            allowed[e, entry] = masks[e, entry]


@inlined
def _caches(tables: Tables, state: SlottedState, public: Floats, installed: Bools) -> Caches:
    slot = state.cursor[SLOT]
    return Caches(state.flags, state.memory, slot, tables.sizes, tables.limits, public, installed)


@inlined
def _arrive(tables: Tables, state: SlottedState, caches: Caches) -> None:
    """Each task requests the program of its cheapest option that some cache could serve."""
    slot, programs = caches.step, len(tables.sizes)
    state.cursor[ARRIVED] += 1
    state.demand[:] = 0.0
    fade_uses(caches)
    for user in range(len(tables.weights) if slot < tables.schedule[SLOTS] else 0):
        if tables.tasks[slot, user, PROGRAM] < 0:
            continue
        without, with_cache, requested = math.inf, math.inf, -1
        for row in tables.options[slot, user]:
            item = int(row[ITEM])
            if item < 0:
                without = min(without, row[LONE_TEC]) if row[ALLOWED] else without
            elif row[LONE_TEC] < with_cache and could_hold(
                caches, item // programs, item % programs
            ):
                with_cache, requested = row[LONE_TEC], item
        state.sums[parts.SCALE] += abs(without or min(without, with_cache))
        state.sums[parts.TASKS] += 1
        if requested >= 0:
            server, j = requested // programs, requested % programs
            count_use(caches, server, j)
            caches.flags[MISSED, server, j] |= not caches.flags[WANTED, server, j]
            state.demand[parts.REQUESTS, server, j] += 1
            state.demand[parts.SAVING, server, j] += max(without - with_cache, 0.0)


@inlined
def _choose(tables: Tables, caches: Caches, rule: int, bits: Ints) -> bool:
    """Choose the caches, if this is a slot for that. Return whether the bits were repaired."""
    repaired = False
    if is_choice_slot(tables, caches.step):
        for server in range(len(tables.limits)):
            repaired |= choose_cache(caches, server, rule, bits)
        caches.flags[MISSED] = False
    return repaired


@inlined
def _advance(
    tables: Tables,
    state: SlottedState,
    caches: Caches,
    rule: int,
    given: tuple[Ints, Bools, Floats],
) -> None:
    action, mask, spent = given
    slot, (_, users, options, _) = caches.step, tables.options.shape
    chosen, bits, is_instant = action[:users], action[users:], tables.schedule[INSTANT] > 0
    masked = False
    for item in range(len(bits) * is_choice_slot(tables, slot)):
        masked |= not mask[users * options + 2 * item + bits[item]]
    repaired = is_instant and rule == AGENT and _choose(tables, caches, rule, bits)
    _pay_for_caches(tables, state)
    for user in range(users):
        if tables.tasks[slot, user, PROGRAM] < 0:
            chosen[user] = -1
        elif not is_available(tables, slot, user, chosen[user], state.flags[HELD]):
            masked |= not mask[user * options + chosen[user]]
            chosen[user], repaired = cheapest_available(tables, slot, user, state.flags[HELD]), True
            state.outcome[parts.FALLBACKS] += 1
    _pay_for_tasks(tables, state, chosen, spent)
    if not is_instant:
        repaired |= _choose(tables, caches, rule, bits)
    state.outcome[INVALID] = MASKED if masked else REPAIRED * repaired
    state.cursor[SLOT] += 1
    state.outcome[parts.DONE] = state.cursor[SLOT] == tables.schedule[SLOTS]


@inlined
def _pay_for_caches(tables: Tables, state: SlottedState) -> None:
    """The wanted caches come into use."""
    held, wanted = state.flags[HELD], state.flags[WANTED]
    for server in range(len(held)):
        entry, holding, entries = cache_tec(tables, server, held, wanted)
        state.outcome[parts.ENTRY_TEC] += entry
        state.outcome[parts.HOLDING_TEC] += holding
        state.outcome[parts.CHANGES] += entries
        state.outcome[REWARD] -= entry + holding
        state.by_server[server] = entry + holding
        for j in range(held.shape[1]):
            held[server, j] = wanted[server, j]


@inlined
def _pay_for_tasks(tables: Tables, state: SlottedState, chosen: Ints, spent: Floats) -> None:
    slot, resources = state.cursor[SLOT], state.resources
    resources[:] = 0.0
    charge_slot(tables, slot, chosen, resources[parts.SCRATCH], spent)
    for user in range(len(chosen)):
        own, result, option = spent[user], state.by_user[:, user], chosen[user]
        if option < 0:
            continue
        for cause in range(len(costs.SPENT_CAUSES)):
            result[parts.USER_DELAY] += own[costs.SECONDS_SPENT + cause]
            result[parts.USER_ENERGY] += own[costs.JOULES_SPENT + cause]
        result[parts.USER_TEC] = own[costs.TASK_TEC]
        state.marks[parts.OFFLOADED, user] = option > 0
        state.marks[parts.HIT, user] = tables.options[slot, user, option, ITEM] >= 0
        state.marks[parts.LATE, user] = own[costs.IS_LATE] > 0
        state.outcome[REWARD] -= result[parts.USER_TEC]
        state.outcome[parts.DELAY] += result[parts.USER_DELAY]
        state.outcome[parts.ENERGY] += result[parts.USER_ENERGY]
        for k in range(tables.first_load[option], tables.first_load[option + 1]):
            load = tables.loads[slot, user, k]
            r = int(load[RESOURCE])
            resources[parts.LAST_TEC, r] += load[TEC_PER_SHARE] * resources[parts.SCRATCH, r]
            resources[parts.LAST_SHARERS, r] += load[SHARES] > 0
