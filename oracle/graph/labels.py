"""One step of the search: from the partial plans before a task to those after it.

A *label* stands for a partial plan. It has the cost so far, the cache, and the schedule's `times`.
docs/theory.md proves that the labels which are dropped here are not needed for the optimum.
"""

from typing import NamedTuple

import numpy as np

from mec_gym.core.arrays import Floats, Ints
from mec_gym.core.compiling import inlined, without_allocation
from mec_gym.graph.model import schedule
from mec_gym.graph.model.schedule import DOWNLINK, FIRST_REGISTER, MAKESPAN, PHONE, GraphTables
from oracle.graph.outlook import MAX_BITS, Outlook

# A row of `values`. The label's cost at the end of its job will be at least its estimate.
COST, ESTIMATE, FIRST_TIME = range(3)
CACHE, PREVIOUS, CHOICE, KEY, NEXT, NUM_LINKS = range(6)  # A row of `links`.
LOCAL, HIT, MISS, DOMINATED = range(4)  # the choices
MAX_RIVALS = 48  # A new label is compared with only so many. That never loses the optimum.


class Labels(NamedTuple):
    """A label is a row in each array."""

    values: Floats
    links: Ints


class Workspace(NamedTuple):
    """What the steps through one job share."""

    tail_s: Floats  # For each register, the `tail_s` of its output; -1 if it holds none.
    sizes: Floats  # of the program that has each bit
    trial: Floats  # the values of the label that is being made
    compared: Ints  # the entries of `times` that are in use
    evicted: Ints  # a stack of positions in `order`
    no_log: Floats
    order: Ints  # the bits, with the largest program first
    heads: Ints  # A hash table of lists, which `NEXT` links. Only labels in one list are compared.
    ceiling: float  # on the estimate of a label that is kept


@without_allocation
def extend(
    tables: GraphTables, outlook: Outlook, task: int, old: Labels, new: Labels, work: Workspace
) -> int:
    """Write the labels after the task whose estimate is within the ceiling, and return their count.

    A count of `len(new.links)` says that some found no room.
    """
    beta, trial, count, bit = tables.constants[schedule.BETA], work.trial, 0, outlook.bit[task]
    times, used = trial[FIRST_TIME:], _follow_registers(tables, outlook, task, work)
    own = 1 << bit if bit >= 0 else 0
    for label in range(len(old.links)):
        for side in range(2):
            if outlook.side[task] == 1 - side:
                continue
            cache = old.links[label, CACHE]
            miss = side > 0 and cache & own == 0 and not outlook.always_hits
            for entry in range(len(trial)):
                trial[entry] = old.values[label, entry]
            joules = schedule.run_task(tables, task, side > 0, miss, times, work.no_log)
            trial[COST] += (1 - beta) * joules
            sides = _settle(tables, outlook, task, work, used)
            if trial[ESTIMATE] <= work.ceiling:
                cache = cache & ~own if outlook.is_last[task] else cache | own * miss
                limit = outlook.limit if miss else np.inf
                origin = label, side + miss, sides, used, beta
                count = _add_largest_caches(cache, limit, origin, new, count, work)
    return count


@inlined
def _follow_registers(tables: GraphTables, outlook: Outlook, task: int, work: Workspace) -> int:
    """Note which outputs are needed after the task, and return how many times are compared."""
    row = tables.tasks[task]
    for edge in range(int(row[schedule.FIRST_PARENT]), int(row[schedule.END_PARENT])):
        register = int(tables.tasks[tables.parents[edge], schedule.REGISTER])
        work.tail_s[register] = outlook.edge_tail_s[edge]
    if row[schedule.REGISTER] >= 0:
        work.tail_s[int(row[schedule.REGISTER])] = outlook.tail_s[task]
    used = FIRST_REGISTER
    for register in range(FIRST_REGISTER, len(work.tail_s), schedule.REGISTER_SIZE):
        if work.tail_s[register] >= 0:
            for entry in range(register, register + schedule.REGISTER_SIZE):
                work.compared[used], used = entry, used + 1
    return used


@inlined
def _settle(tables: GraphTables, outlook: Outlook, task: int, work: Workspace, used: int) -> int:
    """Raise each time as far as no later piece would notice, and write the estimate.

    Return a hash of the sides on which the needed outputs are.
    """
    trial, beta, sides = work.trial, tables.constants[schedule.BETA], 0
    times, is_per_task = trial[FIRST_TIME:], tables.constants[schedule.IS_PER_TASK] > 0
    if used > FIRST_REGISTER and not outlook.has_later_root[task]:
        earliest = np.inf
        for position in range(FIRST_REGISTER, used, schedule.REGISTER_SIZE):
            earliest = min(earliest, times[work.compared[position] + schedule.SENDABLE])
        for lane in range(MAKESPAN):
            if lane != schedule.UPLINK or is_per_task or not outlook.has_later_input[task]:
                times[lane] = max(times[lane], earliest)
    if is_per_task:
        times[DOWNLINK] = times[PHONE]  # Nothing waits for that lane.
    first_free = min(times[PHONE], times[schedule.UPLINK], times[schedule.SERVER], times[DOWNLINK])
    for position in range(FIRST_REGISTER, used, schedule.REGISTER_SIZE):
        output = times[work.compared[position] :]
        output[schedule.SENDABLE] = max(output[schedule.SENDABLE], first_free)
        on_phone = output[schedule.ON_PHONE] = max(output[schedule.ON_PHONE], times[PHONE])
        on_server = max(output[schedule.ON_SERVER], times[schedule.SERVER])
        output[schedule.ON_SERVER] = on_server
        is_on_both = max(on_phone, on_server) < np.inf
        usable = min(on_phone, on_server) if is_on_both else output[schedule.SENDABLE]
        times[MAKESPAN] = max(times[MAKESPAN], usable + work.tail_s[work.compared[position]])
        sides = sides * 1_000_003 + (on_phone < np.inf) + 2 * (on_server < np.inf)
    lanes = 0.0
    for lane in range(DOWNLINK):
        lanes += outlook.weights[task, lane] * times[lane]
    by_path = beta * times[MAKESPAN] + outlook.energy_left[task]
    trial[ESTIMATE] = trial[COST] + max(by_path, beta * lanes + outlook.load_left[task])
    trial[COST] += beta * schedule.finish_task(tables, task, times)
    return sides


@inlined
def _add_largest_caches(
    cache: int, limit: float, origin: tuple, new: Labels, count: int, work: Workspace
) -> int:
    """Add a label for each part of the cache that fits, and to which no more of it would fit.

    Programs leave from the largest down, so the last to leave is the smallest, and had to leave.
    """
    depth, position = 0, 0
    while count < len(new.links):
        load = 0.0
        for bit in range(len(work.order) * (limit < np.inf)):
            load += work.sizes[bit] * (cache >> bit & 1)
        if load <= limit:
            count, position = _add(cache, origin, new, count, work), MAX_BITS
        while position < len(work.order) and not cache >> work.order[position] & 1:
            position += 1
        if position < len(work.order):
            work.evicted[depth], depth = position, depth + 1
        elif depth:
            depth -= 1
            position = work.evicted[depth]
        else:
            break
        cache ^= 1 << work.order[position]
        position += 1
    return count


@inlined
def _add(cache: int, origin: tuple, new: Labels, count: int, work: Workspace) -> int:
    """Add the trial label unless another dominates it, and mark those that it dominates."""
    (previous, choice, sides, used, beta), trial, links = origin, work.trial, new.links
    key = (cache * 0x1E3779B97F4A7C15 + sides) * 0x2545F4914F6CDD1D
    bucket = (key >> 32) & (len(work.heads) - 1)
    before, rival, rivals = -1, work.heads[bucket], 0
    while rival >= 0 and rivals < MAX_RIVALS:
        wins = loses = links[rival, KEY] == key and links[rival, CACHE] == cache
        dearer, position, rivals = trial[COST] - new.values[rival, COST], 0, rivals + 1
        while position < used and (wins or loses):
            entry, position = FIRST_TIME + work.compared[position], position + 1
            if min(trial[entry], new.values[rival, entry]) < np.inf:
                behind = dearer + beta * (trial[entry] - new.values[rival, entry])
                wins, loses = wins and behind <= 0, loses and behind >= 0
        if loses:
            return count
        if not wins:
            before = rival
        elif before < 0:
            links[rival, CHOICE], work.heads[bucket] = DOMINATED, links[rival, NEXT]
        else:
            links[rival, CHOICE], links[before, NEXT] = DOMINATED, links[rival, NEXT]
        rival = links[rival, NEXT]
    for entry in range(len(trial)):
        new.values[count, entry] = trial[entry]
    links[count, CACHE], links[count, PREVIOUS], links[count, CHOICE] = cache, previous, choice
    links[count, KEY], links[count, NEXT], work.heads[bucket] = key, work.heads[bucket], count
    return count + 1
