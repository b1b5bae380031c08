"""The compiled code that writes a slotted observation and its mask."""

import math
from typing import Any, NamedTuple

from mec_gym.core.arrays import Bools, Ints, Singles
from mec_gym.core.compiling import inlined
from mec_gym.envs.observation import MAX_COST_FEATURE, MAX_SIZE_FEATURE
from mec_gym.multiuser.caching import AGENT, WANTED, Caches, could_hold, observe_caches
from mec_gym.slotted.envs.observation import BUILT_IN, MAX_URGENCY
from mec_gym.slotted.envs.state import (
    LAST_SHARERS,
    LAST_TEC,
    REQUESTS,
    SAVING,
    SCALE,
    SLOT,
    TASKS,
    SlottedState,
)
from mec_gym.slotted.model import tables as columns
from mec_gym.slotted.model.costs import is_available, is_choice_slot
from mec_gym.slotted.model.tables import ALLOWED, INSTANT, ITEM, PROGRAM, SLOTS, Tables

_index = [block.name for block in BUILT_IN].index
_PROGRESS, _ENDING, _PHASE, _CHOOSING, _INSTANT, _LOG_UNIT, _LAST_LOAD, _LAST_SHARERS = range(8)
_FREE_SPACE, _SIZE, _ENTRY, _HOLDING, _SAVING, _REQUESTS = map(
    _index, ["free_space", "size", "entry_cost", "holding_cost", "saving", "requests"]
)
_TASK, _AVAILABLE, _AHEAD = map(_index, ["active", "available", "ahead_active"])
_FEATURES = len(BUILT_IN)
_ACTIVE, _NEEDS, _LATE_COST, _ALLOWED, _COST, _URGENCY, _LOAD = range(7)  # from _TASK or _AHEAD


class Target(NamedTuple):
    """Where an observation is written."""

    out: Singles  # It starts as zeros.
    starts: Ints  # where each block begins
    unit: float  # the TEC that costs are measured in


@inlined
def observe(
    tables: Tables, state: SlottedState, caches: Caches, starts: Ints, out: Singles
) -> None:
    """Write the observation of the present slot."""
    slot, slots, users = state.cursor[SLOT], tables.schedule[SLOTS], len(tables.weights)
    unit = max(state.sums[SCALE] / state.sums[TASKS], 1e-300) if state.sums[SCALE] else 1.0
    target, every = Target(out, starts, unit), tables.schedule[columns.UPDATE_EVERY]
    out[starts[_PROGRESS]] = slot / slots
    out[starts[_ENDING]] = 1 / (slots - slot) if slot < slots else 0.0
    out[starts[_PHASE]] = slot % every / every
    out[starts[_CHOOSING]] = is_choice_slot(tables, slot)
    out[starts[_INSTANT]] = tables.schedule[INSTANT]
    out[starts[_LOG_UNIT]] = math.log10(unit)
    for resource in range(len(tables.is_equal)):
        out[starts[_LAST_LOAD] + resource] = _scaled(state.resources[LAST_TEC, resource], target)
        out[starts[_LAST_SHARERS] + resource] = math.log1p(state.resources[LAST_SHARERS, resource])
    of_caches: Any = starts[_FREE_SPACE:]
    observe_caches(caches, caches.flags[WANTED], slot + 1, of_caches, out)
    _observe_programs(tables, state, target)
    lookahead = (starts[_AHEAD + 1] - starts[_AHEAD]) // users
    features = tables.tasks.shape[2] - columns.FIRST_FEATURE
    for later in range(slot, min(slot + 1 + lookahead, slots)):
        for user in range(users):
            if tables.tasks[later, user, PROGRAM] < 0:
                continue
            if later == slot:
                _observe_task(tables, (slot, user), user, (_TASK, _FEATURES), target)
                for option in range(tables.options.shape[2]):
                    entry = starts[_AVAILABLE] + user * tables.options.shape[2] + option
                    out[entry] = is_available(tables, slot, user, option, caches.flags[WANTED])
            else:
                row = user * lookahead + later - slot - 1
                _observe_task(tables, (later, user), row, (_AHEAD, _FEATURES + features), target)


@inlined
def fill_mask(tables: Tables, caches: Caches, rule: int, mask: Bools) -> None:
    """Each user's options, and then two entries per bit if the agent chooses the caches."""
    slot, (_, users, options, _), programs = caches.step, tables.options.shape, len(caches.sizes)
    is_choosing = rule == AGENT and is_choice_slot(tables, slot)
    for user in range(users):
        has_task = slot < tables.schedule[SLOTS] and tables.tasks[slot, user, PROGRAM] >= 0
        for option in range(options):
            if not has_task:
                is_offered = option == 0
            elif is_choosing and tables.schedule[INSTANT]:
                item = int(tables.options[slot, user, option, ITEM])
                is_offered = item < 0 or could_hold(caches, item // programs, item % programs)
                is_offered &= tables.options[slot, user, option, ALLOWED] > 0
            else:
                is_offered = is_available(tables, slot, user, option, caches.flags[WANTED])
            mask[user * options + option] = is_offered
    bits = mask[users * options :]
    for item in range(len(bits) // 2):
        bits[2 * item] = True
        bits[2 * item + 1] = is_choosing and could_hold(caches, item // programs, item % programs)


@inlined
def _scaled(tec: float, target: Target) -> float:
    if tec == 0:
        return 0.0
    return math.copysign(min(math.log1p(abs(tec) / target.unit), MAX_COST_FEATURE), tec)


@inlined
def _observe_programs(tables: Tables, state: SlottedState, target: Target) -> None:
    out, starts, _ = target
    for server in range(len(tables.limits)):
        for j in range(len(tables.sizes)):
            item, costs = server * len(tables.sizes) + j, tables.cache_costs[:, server, j]
            share = tables.sizes[j] / max(tables.capacities[server], 1e-200)
            out[starts[_SIZE] + item] = min(share, MAX_SIZE_FEATURE)
            out[starts[_ENTRY] + item] = _scaled(costs[columns.ENTRY], target)
            out[starts[_HOLDING] + item] = _scaled(costs[columns.HOLDING], target)
            requests = state.demand[REQUESTS, server, j]
            if requests:
                out[starts[_SAVING] + item] = _scaled(state.demand[SAVING, server, j], target)
                out[starts[_REQUESTS] + item] = math.log1p(requests)


@inlined
def _observe_task(
    tables: Tables, where: tuple[int, int], row: int, first: tuple[int, int], target: Target
) -> None:
    """Write the task of a (slot, user) into this row of the `first` task's and features' blocks."""
    out, starts, task = target.out, target.starts[first[0] :], tables.tasks[where]
    out[starts[_ACTIVE] + row] = 1.0
    out[starts[_NEEDS] + row * len(tables.sizes) + int(task[PROGRAM])] = 1.0
    out[starts[_LATE_COST] + row] = _scaled(task[columns.LATE_COST], target)
    for feature in range(len(task) - columns.FIRST_FEATURE):
        out[target.starts[first[1] + feature] + row] = task[columns.FIRST_FEATURE + feature]
    options, loads = tables.options[where], tables.loads[where]
    for option in range(len(options)):
        if not options[option, ALLOWED]:
            continue
        entry, delay_s = row * len(options) + option, options[option, columns.DELAY_S]
        out[starts[_ALLOWED] + entry] = 1.0
        out[starts[_COST] + entry] = _scaled(options[option, columns.LONE_TEC], target)
        for k in range(tables.first_load[option], tables.first_load[option + 1]):
            if loads[k, columns.SHARES]:
                place = (
                    starts[_LOAD] + entry * len(tables.is_equal) + int(loads[k, columns.RESOURCE])
                )
                out[place] = _scaled(
                    loads[k, columns.SHARES] * loads[k, columns.TEC_PER_SHARE], target
                )
                delay_s += loads[k, columns.SECONDS]
        urgency = delay_s / max(task[columns.DEADLINE_S], 1e-200)
        out[starts[_URGENCY] + entry] = min(urgency, MAX_URGENCY)
