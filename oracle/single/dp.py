"""The exact optimum is a shortest path over (where the data is, what the cache holds).

By Proposition 2 a program need only be held on the way to a hit. So the one caching choice is
whether to keep a program after an edge run, no step searches over evictions, and unequal sizes
cost nothing extra. Programs of one size whose uses do not overlap in time share a slot, which
drops each program from the state after its last use.
"""

import heapq
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mec_gym import Instance
from mec_gym.core.arrays import Bools, Floats, Ints
from mec_gym.core.compiling import without_allocation
from mec_gym.model.costs import DOWNLOAD, EDGE, LOCAL, MISS, UPLOAD
from oracle.core.caches import HELD, NO_ROOM, Caches, CacheTable, cache_table, enumerate_caches
from oracle.core.clock import Deadline
from oracle.core.methods import PastLimit
from oracle.core.reuse import plan_from_hits
from oracle.core.solution import Solution, scored

MAX_CACHES = 2_000_000
MAX_WORK = 10_000_000_000  # This limits caches times tasks.
WORK_PER_SECOND = 300_000_000  # This cautious guess serves to choose a method.
DECISION_BYTES = 256_000_000
_WORK_PER_CALL = 20_000_000  # The clock and Ctrl-C are checked after this much work.
_KEEP = 4  # In a decision, 1 means offload from the phone, 2 from the edge, and 4 keep the program.

Decisions = NDArray[np.uint8]
Slots = tuple[Ints, Bools]  # some tasks of `SlotSpace.slot` and `SlotSpace.is_last`
State = tuple[int, int]  # whether the data is at the edge, and the cache


class SlotSpace(NamedTuple):
    """These are the states for one sequence of tasks. A cache is a set of slots."""

    slot: Ints  # slot[t] is task t's slot, or -1 if its program is never worth caching.
    is_last: Bools  # is_last[t] says that no later task needs task t's program.
    num_slots: int
    caches: Caches


def state_space(
    program: Ints, sizes: Floats, limit: float, max_work: float = MAX_WORK
) -> SlotSpace | None:
    """Assign slots and enumerate the caches. Return None if that would pass a limit."""
    tasks = np.arange(len(program))
    first, last = np.zeros((2, len(sizes)), np.int64)
    first += len(program)
    np.minimum.at(first, program, tasks)
    np.maximum.at(last, program, tasks)
    slot_of, slot_sizes = _share_slots(first.tolist(), last.tolist(), sizes.tolist(), limit)
    most = int(min(MAX_CACHES, min(max_work, MAX_WORK) // max(len(program), 1)))
    caches = enumerate_caches(np.array(slot_sizes), limit, most)
    if caches is None:
        return None
    return SlotSpace(slot_of[program], last[program] == tasks, len(slot_sizes), caches)


def _share_slots(
    first: list[int], last: list[int], sizes: list[float], limit: float
) -> tuple[Ints, list[float]]:
    """Return each program's slot and each slot's size, given the first and last uses."""
    reused = [j for j, size in enumerate(sizes) if first[j] < last[j] and size <= limit]
    slot_of, slot_sizes = [-1] * len(sizes), list[float]()
    busy_until: dict[float, list[tuple[int, int]]] = {}
    for j in sorted(reused, key=first.__getitem__):
        slots = busy_until.setdefault(sizes[j], [])
        if slots and slots[0][0] < first[j]:
            slot_of[j] = heapq.heappop(slots)[1]
        else:
            slot_of[j] = len(slot_sizes)
            slot_sizes.append(sizes[j])
        heapq.heappush(slots, (last[j], slot_of[j]))
    return np.array(slot_of), slot_sizes


def solve_dp(instance: Instance, deadline: Deadline, most_s: float) -> Solution | None:
    """Return the optimum, or None if time runs out first. This is `Methods.exact`."""
    limit = instance.system.cache_limit
    space = state_space(instance.program, instance.sizes, limit, most_s * WORK_PER_SECOND)
    if space is None:
        most = min(MAX_CACHES, MAX_WORK // instance.num_tasks)
        raise PastLimit(
            f"too many states for the dynamic program: {instance.num_programs:,} programs fill "
            f"a capacity of {instance.system.cache_capacity:g} in more ways than it can tabulate "
            f"(at most {most:,} at {instance.num_tasks:,} tasks); "
            "method 'auto' gives a plan with a proven bound"
        )
    path = shortest_path(instance.costs.table, space, deadline)
    if path is None:
        return None
    cost, offload, hit = path
    plan = plan_from_hits(instance, offload, hit)
    return scored(instance, plan, cost, "dp", {"states": 2 * len(space.caches[0])})


def shortest_path(
    costs: Floats, space: SlotSpace, deadline: Deadline
) -> tuple[float, Bools, Bools] | None:
    """Return the least cost with each task's offloading and hit, or None if time runs out.

    Decisions take a byte per cache and task. Past DECISION_BYTES, only the values between
    blocks of tasks are kept, and each block's decisions are computed again when needed.
    """
    table = cache_table(space.num_slots, space.caches)
    num_tasks, num_caches = len(space.slot), table.shape[1]
    block = max(DECISION_BYTES // num_caches, math.isqrt(16 * num_tasks), 1)
    decisions = np.empty((min(block, num_tasks), num_caches), np.uint8)
    stride = max(1, _WORK_PER_CALL // num_caches)

    def sweep(start: int, value: Floats) -> bool:
        for stop in range(min(start + block, num_tasks), start, -stride):
            if deadline.passed:
                return False
            part = slice(max(stop - stride, start), stop)
            rows = decisions[part.start - start : stop - start]
            _backward(costs[part], (space.slot[part], space.is_last[part]), table, value, rows)
        return True

    value = np.zeros((num_caches, 2))
    value[:, 1] = costs[-1, DOWNLOAD]
    value_after = {}
    for start in reversed(range(0, num_tasks, block)):
        if start:
            value_after[start] = value.copy()
        if not sweep(start, value):
            return None

    offload, hit = np.zeros(num_tasks, np.bool_), np.zeros(num_tasks, np.bool_)
    state = 0, 0
    for start in range(0, num_tasks, block):
        if start and not sweep(start, value_after.pop(start)):
            return None
        part = slice(start, start + block)
        slots = space.slot[part], space.is_last[part]
        state = _forward(slots, table, decisions, state, offload[part], hit[part])
    return float(value[0, 0]), offload, hit


@without_allocation
def _backward(
    costs: Floats, slots: Slots, table: CacheTable, value: Floats, decisions: Decisions
) -> None:
    """Take the cost to go, `value[cache, at_edge]`, back over these tasks in place."""
    slot, is_last = slots
    for task in range(len(slot) - 1, -1, -1):
        local, edge, miss = costs[task, LOCAL], costs[task, EDGE], costs[task, MISS]
        upload, download = costs[task, UPLOAD], costs[task, DOWNLOAD]
        item, last = slot[task], is_last[task]
        for without in range(len(value)):
            holding = table[item, without] if item >= 0 else NO_ROOM
            if holding == HELD:
                continue
            after_edge, keep = value[without, 1], 0
            if holding >= 0:
                cache = np.uint32(holding)  # An unsigned index needs no check for wrapping.
                if not last and value[cache, 1] < after_edge:
                    after_edge, keep = value[cache, 1], _KEEP
                stay = local + (value[without, 0] if last else value[cache, 0])
                leave = edge + after_edge
                value[cache, 0] = min(stay, upload + leave)
                value[cache, 1] = min(download + stay, leave)
                offloads = (upload + leave < stay) + 2 * (leave < download + stay)
                decisions[task, cache] = keep + offloads
            stay, leave = local + value[without, 0], edge + miss + after_edge
            value[without, 0] = min(stay, upload + leave)
            value[without, 1] = min(download + stay, leave)
            offloads = (upload + leave < stay) + 2 * (leave < download + stay)
            decisions[task, without] = keep + offloads


@without_allocation
def _forward(
    slots: Slots, table: CacheTable, decisions: Decisions, state: State, offload: Bools, hit: Bools
) -> State:
    """Follow the decisions from a state, and return the state after these tasks."""
    (slot, is_last), (at_edge, cache) = slots, state
    for task in range(len(slot)):
        decision, item = np.int64(decisions[task, cache]), slot[task]
        at_edge = int((decision >> at_edge) & 1)
        held = item >= 0 and table[item, cache] == HELD
        offload[task], hit[task] = at_edge > 0, at_edge > 0 and held
        hold = (decision & _KEEP) > 0 if at_edge else held and not is_last[task]
        if hold and not held:
            cache = table[item, cache]
        elif held and not hold:
            holding = cache
            while table[item, cache] != holding:
                cache -= 1
    return at_edge, cache
