"""Beam search over (where the data is, what the cache holds), visiting only reachable states.

A state's rank is its cost so far less the worth of what it holds. Programs are evicted only
when room is needed, and leave after their last use. With prices, the rank is a lower bound on
any plan through the state, so states that cannot beat a known plan are pruned, and the least
rank among those dropped for lack of width bounds the optimum. A search that drops none is exact.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mec_gym import Instance, Plan
from mec_gym.base.arrays import Bools, Floats, Ints, compiled
from mec_gym.model.costs import DOWNLOAD, EDGE, LOCAL, MISS, UPLOAD
from oracle.bounded.prices import Ranking
from oracle.clock import Deadline
from oracle.reuse import plan_from_hits, previous_use

MAX_TRAIL = 100_000_000  # states remembered for recovering the plan, 4 bytes each
_MAX_HELD = 20_000_000  # programs over all states of one task
_WORK_PER_CALL = 2_000_000
_EVICTABLE = 62  # a state's least worthy programs that an eviction may name, one bit each
_MAX_TRIES = 4096  # steps in one state's search for sets to evict
_MAX_CHILDREN = 4_000_000
_TIE_BREAK = 0.01  # the weight of the guessed worth beside the priced one

Indexes = NDArray[np.int32]


class Outcome(NamedTuple):
    """What one search found."""

    plan: Plan | None  # None if nothing beat the cutoff, or time ran out
    bound: float  # no plan is cheaper; minus infinity without prices


class _Tasks(NamedTuple):
    costs: Floats  # (M + 1, 5)
    program: Ints  # (M,)
    next_use: Ints  # (M,) the next task of the same program, or M
    worst_miss: Floats  # (M + 1,) the dearest miss of this task's program from here on
    sizes: Floats  # (N,)
    keys: Ints  # (N + 1, 2) random bits per program, and for being at the edge
    limit: float


class _States(NamedTuple):
    held: Indexes  # (width, most programs that fit)
    length: Ints
    at_edge: Ints
    cost: Floats
    key: Ints  # (width, 2) 128 bits that identify the state


class _Children(NamedTuple):
    step: Ints  # 8 * parent + 4 * kept + 2 * hit + offloaded
    evicted: Ints  # a bit per position in the parent's list
    cost: Floats
    rank: Floats
    key: Ints
    buckets: Ints  # a hash table of indexes into the above


def most_held(instance: Instance) -> int:
    """The most programs that the cache can usefully hold at once."""
    reused = np.bincount(instance.program, minlength=instance.num_programs) > 1
    loads = np.cumsum(np.sort(instance.sizes[reused]))
    return int(np.count_nonzero(loads <= instance.system.cache_limit * (1 + 1e-12)))


def max_width(instance: Instance, branching: int) -> int:
    """The widest beam that memory allows."""
    by_contents = _MAX_HELD // (most_held(instance) + 1)
    return max(
        1, min(MAX_TRAIL // instance.num_tasks, by_contents, _MAX_CHILDREN // (2 + branching))
    )


def search(
    instance: Instance,
    width: int,
    deadline: Deadline,
    ranking: Ranking | None = None,
    cutoff: float = math.inf,
    branching: int = 3,
) -> Outcome:
    """Keep the `width` best states per task, fewer if time is short.

    Args:
        ranking: Priced worth of each program. Without it, worth falls with the wait for a reuse.
        cutoff: With a ranking, plans that cost this much or more are of no interest.
        branching: How many ways of making room to try in each state.
    """
    num_tasks, slots = instance.num_tasks, most_held(instance) + 1
    width = min(width, max_width(instance, branching))
    tasks, upcoming = _prepare(instance)
    priced = ranking is not None
    ranking = ranking or Ranking(np.zeros((0, 2)), np.zeros((0, 2, 0)))
    states, spare = _new_states(width, slots), _new_states(width, slots)
    children = _new_children(width * (2 + branching))
    trail, trail_start = np.empty(width * num_tasks, np.int32), np.zeros(num_tasks + 1, np.int64)
    scratch = np.zeros((instance.num_programs, 5))

    task, alive, dropped, narrowed = 0, 1, math.inf, width
    while task < num_tasks and alive:
        if deadline.passed:
            return Outcome(None, -math.inf)
        stop = min(num_tasks, task + 2 * max(1, _WORK_PER_CALL // (narrowed * (slots + 8))))
        left_s = deadline.left_s
        alive, least = _advance(
            tasks, ranking, upcoming, scratch, states, spare, children, trail, trail_start,
            task, stop, alive, narrowed, branching, cutoff if priced else math.inf,
            *((_TIE_BREAK, 1.0 * slots) if priced else (1.0, 3.0 * slots)),
        )  # fmt: skip
        if deadline.limited:
            needed_s = (left_s - deadline.left_s) / (stop - task) * (num_tasks - stop)
            pace = min(2.0, 0.9 * deadline.left_s / max(needed_s, 1e-9))
            narrowed = max(1, min(width, int(narrowed * pace)))
        task, dropped = stop, min(dropped, least)

    if num_tasks % 2:
        states = spare
    totals = states.cost[:alive] + states.at_edge[:alive] * tasks.costs[-1, DOWNLOAD]
    bound = min(dropped, cutoff, totals.min(initial=math.inf)) if priced else -math.inf
    if not alive:
        return Outcome(None, bound)
    offload, hit = np.zeros(num_tasks, np.bool_), np.zeros(num_tasks, np.bool_)
    _trace_back(trail, trail_start, int(totals.argmin()), offload, hit)
    return Outcome(plan_from_hits(instance, offload, hit), bound)


def _prepare(instance: Instance) -> tuple[_Tasks, Ints]:
    count = instance.num_tasks
    previous = previous_use(instance.program)
    next_use = np.full(count, count)
    next_use[previous[previous >= 0]] = np.flatnonzero(previous >= 0)
    worst_miss = instance.costs.table[:, MISS].copy()
    _carry_back(worst_miss, next_use)
    keys = np.random.default_rng(0).integers(2**63, size=(instance.num_programs + 1, 2))
    tasks = _Tasks(
        instance.costs.table,
        instance.program,
        next_use,
        worst_miss,
        instance.sizes,
        keys,
        instance.system.cache_limit,
    )
    return tasks, np.full(instance.num_programs, count)


def _new_states(width: int, slots: int) -> _States:
    count, at_edge = np.zeros((2, width), np.int64)
    held, key = np.zeros((width, slots), np.int32), np.zeros((width, 2), np.int64)
    return _States(held, count, at_edge, np.zeros(width), key)


def _new_children(most: int) -> _Children:
    step, evicted = np.zeros((2, most), np.int64)
    cost, rank = np.zeros((2, most))
    key, buckets = np.zeros((most, 2), np.int64), np.zeros(4 * most, np.int64)
    return _Children(step, evicted, cost, rank, key, buckets)


# Columns of the scratch array, which holds per program what is true of the present task.
_WORTH_ON_PHONE, _WORTH_AT_EDGE, _DENSITY, _STAMP, _HEAD_START = range(5)


@compiled
def _advance(
    tasks: _Tasks,
    ranking: Ranking,
    upcoming: Ints,
    scratch: Floats,
    states: _States,
    spare: _States,
    children: _Children,
    trail: Indexes,
    trail_start: Ints,
    start: int,
    stop: int,
    alive: int,
    width: int,
    branching: int,
    cutoff: float,
    blend: float,
    reach: float,
) -> tuple[int, float]:
    """Run tasks start to stop - 1; return how many states live and the least rank dropped."""
    dropped = np.inf
    for task in range(start, stop):
        leader = _appraise(tasks, ranking, upcoming, scratch, states, alive, task, blend, reach)
        born, untried = _expand(
            tasks, ranking, scratch, states, alive, leader, children, task, branching, cutoff
        )
        born = _merge(children, born)
        worst = _nth_least(children.rank[:born].copy(), width) if born > width else np.inf
        alive = _select(tasks, states, children, born, worst, width, task, spare)
        for index in range(alive):
            trail[trail_start[task] + index] = children.step[index]
        trail_start[task + 1] = trail_start[task] + alive
        dropped = min(dropped, untried, worst)
        states, spare = spare, states
        if alive == 0:
            break
    return alive, dropped


@compiled
def _appraise(
    tasks: _Tasks,
    ranking: Ranking,
    upcoming: Ints,
    scratch: Floats,
    states: _States,
    alive: int,
    task: int,
    blend: float,
    reach: float,
) -> int:
    """Fill the scratch array for every program in play, and return the cheapest state.

    A program's head start is the most that holding it can save over the cheapest state.
    """
    own, held, count = tasks.program[task], states.held, states.length
    upcoming[own] = tasks.next_use[task]
    leader = 0
    for state in range(alive):
        if states.cost[state] < states.cost[leader]:
            leader = state
        for position in range(count[state] + 1):
            j = held[state, position] if position < count[state] else own
            if scratch[j, _STAMP] == task + 1:
                continue
            scratch[j, _STAMP] = task + 1
            guess = blend * tasks.costs[upcoming[j], MISS] / (1 + (upcoming[j] - task) / reach)
            for side in range(2):
                priced = ranking.worth[task + 1, side, j] if len(ranking.base) else 0.0
                scratch[j, side] = priced + guess
            scratch[j, _DENSITY] = scratch[j, _WORTH_AT_EDGE] / max(tasks.sizes[j], 1e-300)
            scratch[j, _HEAD_START] = tasks.worst_miss[task if j == own else upcoming[j]]
    for position in range(count[leader]):
        scratch[held[leader, position], _HEAD_START] = 0.0
    return leader


@compiled
def _expand(
    tasks: _Tasks,
    ranking: Ranking,
    scratch: Floats,
    states: _States,
    alive: int,
    leader: int,
    children: _Children,
    task: int,
    branching: int,
    cutoff: float,
) -> tuple[int, float]:
    """List each undominated state's children; also return the least rank of any not tried."""
    costs, sizes, keys, held = tasks.costs, tasks.sizes, tasks.keys, states.held
    own = tasks.program[task]
    reused = tasks.next_use[task] < len(tasks.program)
    priced = len(ranking.base) > 0
    base_on_phone = ranking.base[task + 1, 0] if priced else 0.0
    base_at_edge = ranking.base[task + 1, 1] if priced else 0.0
    evictions = np.zeros(branching + 2, np.int64)
    chosen = np.zeros(_EVICTABLE + 1, np.int64)
    born, untried = 0, np.inf
    for state in range(alive):
        count, at_edge, cost = states.length[state], states.at_edge[state], states.cost[state]
        load = on_phone = on_edge = head_start = 0.0
        cached = False
        for position in range(count):
            j = held[state, position]
            load += sizes[j]
            on_phone += scratch[j, _WORTH_ON_PHONE]
            on_edge += scratch[j, _WORTH_AT_EDGE]
            head_start += scratch[j, _HEAD_START]
            cached |= j == own
        if at_edge != states.at_edge[leader]:
            head_start += costs[task, UPLOAD if at_edge else DOWNLOAD]
        if cost > states.cost[leader] + head_start:
            continue

        local_cost = cost + costs[task, LOCAL] + at_edge * costs[task, DOWNLOAD]
        edge_cost = cost + costs[task, EDGE] + (1 - at_edge) * costs[task, UPLOAD]
        edge_cost += (not cached) * costs[task, MISS]
        edge_rank = edge_cost + base_at_edge - on_edge
        keepable = not cached and reused and sizes[own] <= tasks.limit
        excess = load + sizes[own] - tasks.limit
        ways = 0
        if keepable and edge_rank - scratch[own, _WORTH_AT_EDGE] < cutoff:
            evictions[0], ways = 0, 1
            if excess > 0:
                for position in range(1, count):  # insertion sort: the order changes slowly
                    j, spot = held[state, position], position
                    while spot and scratch[held[state, spot - 1], _DENSITY] > scratch[j, _DENSITY]:
                        held[state, spot] = held[state, spot - 1]
                        spot -= 1
                    held[state, spot] = j
                ways, complete = _ways_to_evict(
                    held, state, count, sizes, excess, chosen, evictions, branching
                )
                if not complete:
                    untried = min(untried, edge_rank - scratch[own, _WORTH_AT_EDGE])

        for way in range(-2, ways):  # local; offloaded with the cache unchanged; each eviction
            offloaded, kept = way > -2, way >= 0
            if way == -1 and keepable and excess <= 0:
                continue
            rank = edge_rank if offloaded else local_cost + base_on_phone - on_phone
            low, high = states.key[state, 0], states.key[state, 1]
            if offloaded != at_edge:
                low, high = low ^ keys[-1, 0], high ^ keys[-1, 1]
            if kept or (cached and not reused):
                low, high = low ^ keys[own, 0], high ^ keys[own, 1]
                rank -= scratch[own, _WORTH_AT_EDGE]
            evicted, position = evictions[way] if kept else 0, 0
            while evicted >> position:
                if (evicted >> position) & 1:
                    j = held[state, position]
                    low, high = low ^ keys[j, 0], high ^ keys[j, 1]
                    rank += scratch[j, _WORTH_AT_EDGE]
                position += 1
            if rank < cutoff:
                children.step[born] = 8 * state + 4 * kept + 2 * (cached and offloaded) + offloaded
                children.evicted[born] = evicted
                children.cost[born] = edge_cost if offloaded else local_cost
                children.rank[born] = rank
                children.key[born, 0], children.key[born, 1] = low, high
                born += 1
    return born, untried


@compiled
def _ways_to_evict(
    held: Indexes,
    state: int,
    count: int,
    sizes: Floats,
    excess: float,
    chosen: Ints,
    evictions: Ints,
    most: int,
) -> tuple[int, bool]:
    """Write the minimal sets that free `excess`, least worthy first; say whether that is all."""
    ways = depth = position = 0
    for _ in range(_MAX_TRIES):
        if position == min(count, _EVICTABLE):
            if depth == 0:
                return ways, count <= _EVICTABLE
            depth -= 1
            position = chosen[depth] + 1
            continue
        if ways == most:
            break
        chosen[depth] = position
        freed, smallest, bits = 0.0, np.inf, 0
        for member in range(depth + 1):
            size = sizes[held[state, chosen[member]]]
            freed, smallest, bits = freed + size, min(smallest, size), bits | (1 << chosen[member])
        if freed < excess:
            depth += smallest > 0
        elif freed - smallest < excess:
            evictions[ways] = bits
            ways += 1
        position += 1
    return ways, False


@compiled
def _merge(children: _Children, born: int) -> int:
    """Keep the cheapest way into each state, at the front of the arrays; return how many."""
    size, buckets, key = 2, children.buckets, children.key
    while size < 2 * born:
        size *= 2
    for bucket in range(size):
        buckets[bucket] = -1
    distinct = 0
    for child in range(born):
        low, high = key[child, 0], key[child, 1]
        bucket = low & (size - 1)
        while buckets[bucket] >= 0 and (
            key[buckets[bucket], 0] != low or key[buckets[bucket], 1] != high
        ):
            bucket = (bucket + 1) & (size - 1)
        twin = buckets[bucket]
        if twin < 0:
            twin = buckets[bucket] = distinct
            distinct += 1
        elif children.cost[twin] <= children.cost[child]:
            continue
        children.step[twin], children.evicted[twin] = children.step[child], children.evicted[child]
        children.cost[twin], children.rank[twin] = children.cost[child], children.rank[child]
        key[twin, 0], key[twin, 1] = low, high
    return distinct


@compiled
def _nth_least(values: Floats, n: int) -> float:
    """Quickselect, in place. Numba's np.partition takes seconds to compile."""
    low, high = 0, len(values) - 1
    while low < high:
        pivot, left, right = values[n], low, high
        while left <= right:
            while values[left] < pivot:
                left += 1
            while values[right] > pivot:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left, right = left + 1, right - 1
        low, high = left if right < n else low, right if left > n else high
    return values[n]


@compiled
def _select(
    tasks: _Tasks,
    parents: _States,
    children: _Children,
    born: int,
    worst: float,
    width: int,
    task: int,
    states: _States,
) -> int:
    """Turn the `width` best children into states, their steps first in `children.step`."""
    own = tasks.program[task]
    finished = own if tasks.next_use[task] == len(tasks.program) else -1
    ties = width
    for child in range(born):
        ties -= children.rank[child] < worst
    alive = 0
    for child in range(born):
        ties -= children.rank[child] == worst
        if children.rank[child] > worst or (children.rank[child] == worst and ties < 0):
            continue
        step, evicted = children.step[child], children.evicted[child]
        parent, count = step >> 3, 0
        for position in range(parents.length[parent]):
            j = parents.held[parent, position]
            states.held[alive, count] = j
            count += j != finished and not evicted & 1
            evicted >>= 1
        if step & 4:
            states.held[alive, count] = own
            count += 1
        states.length[alive], states.at_edge[alive] = count, step & 1
        states.cost[alive] = children.cost[child]
        states.key[alive, 0], states.key[alive, 1] = children.key[child, 0], children.key[child, 1]
        children.step[alive] = step
        alive += 1
    return alive


@compiled
def _carry_back(worst: Floats, next_use: Ints) -> None:
    for task in range(len(next_use) - 1, -1, -1):
        worst[task] = max(worst[task], worst[next_use[task]])


@compiled
def _trace_back(trail: Indexes, trail_start: Ints, state: int, offload: Bools, hit: Bools) -> None:
    for task in range(len(offload) - 1, -1, -1):
        step = trail[trail_start[task] + state]
        offload[task], hit[task], state = step & 1, step & 2, step >> 3
