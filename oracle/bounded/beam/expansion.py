"""Each state's children: run locally, offload, or offload and keep the program."""

from typing import NamedTuple

import numpy as np

from mec_gym.base.arrays import Floats, Ints
from mec_gym.base.compiling import inlined
from mec_gym.model.costs import DOWNLOAD, EDGE, LOCAL, MISS, UPLOAD
from oracle.bounded.beam.appraisal import HEAD_START, WORTH_AT_EDGE, WORTH_ON_PHONE, Turn
from oracle.bounded.beam.eviction import sort_by_density, ways_to_evict
from oracle.bounded.beam.types import (
    HIT,
    KEPT,
    OFFLOADED,
    PARENT,
    Children,
    Indexes,
    Rules,
    States,
    Tasks,
)

Key = tuple[int, int]


class _Contents(NamedTuple):
    """Sums over what one state holds."""

    load: float
    worth_on_phone: float
    worth_at_edge: float
    head_start: float
    cached: bool  # whether the present task's program is among it


class _Child(NamedTuple):
    step: int
    evicted: int
    cost: float
    rank: float
    key: Key


@inlined
def expand(
    tasks: Tasks, rules: Rules, table: Floats, states: States, turn: Turn, children: Children
) -> tuple[int, float]:
    """List each undominated state's children; return how many, and the least rank not tried."""
    own, sizes, keys = tasks.program[turn.task], tasks.sizes, tasks.keys
    keepable = tasks.next_use[turn.task] < len(tasks.program) and sizes[own] <= tasks.limit
    evictions = children.evictions
    born, untried = 0, np.inf
    for state in range(turn.alive):
        held = states.held[state, : states.length[state]]
        contents = _add_up(held, sizes, table, own)
        if _dominated(tasks.costs, states, turn, state, contents.head_start):
            continue
        local, edge = _run(tasks, states, turn, state, contents)
        may_keep = keepable and not contents.cached
        excess = contents.load + sizes[own] - tasks.limit
        born = _add(children, born, local, rules.cutoff)
        if excess > 0 or not may_keep:
            born = _add(children, born, edge, rules.cutoff)
        rank = edge.rank - table[own, WORTH_AT_EDGE]
        if not (may_keep and rank < rules.cutoff):
            continue
        kept = _Child(edge.step + KEPT, 0, edge.cost, rank, _toggled(edge.key, keys, own))
        evictions.found[0], ways = 0, 1
        if excess > 0:
            sort_by_density(held, table)
            ways, complete = ways_to_evict(held, sizes, excess, evictions)
            untried = untried if complete else min(untried, rank)
        for way in range(ways):
            child = _evict(kept, evictions.found[way], held, keys, table)
            born = _add(children, born, child, rules.cutoff)
    return born, untried


@inlined
def _add_up(held: Indexes, sizes: Floats, table: Floats, own: int) -> _Contents:
    load = on_phone = at_edge = head_start = 0.0
    cached = False
    for position in range(len(held)):
        j = held[position]
        load += sizes[j]
        on_phone += table[j, WORTH_ON_PHONE]
        at_edge += table[j, WORTH_AT_EDGE]
        head_start += table[j, HEAD_START]
        cached |= j == own
    return _Contents(load, on_phone, at_edge, head_start, cached)


@inlined
def _dominated(costs: Floats, states: States, turn: Turn, state: int, head_start: float) -> bool:
    """Whether the leader could move its data, upload what it lacks, and still be cheaper."""
    at_edge = states.at_edge[state]
    if at_edge != states.at_edge[turn.leader]:
        head_start += costs[turn.task, UPLOAD if at_edge else DOWNLOAD]
    return states.cost[state] > states.cost[turn.leader] + head_start


@inlined
def _run(
    tasks: Tasks, states: States, turn: Turn, state: int, contents: _Contents
) -> tuple[_Child, _Child]:
    """The children that run the task on the phone and at the edge, and cache nothing new."""
    costs, task, at_edge, cost = tasks.costs, turn.task, states.at_edge[state], states.cost[state]
    local_cost = cost + costs[task, LOCAL] + at_edge * costs[task, DOWNLOAD]
    edge_cost = cost + costs[task, EDGE] + (1 - at_edge) * costs[task, UPLOAD]
    edge_cost += (not contents.cached) * costs[task, MISS]
    local_rank = local_cost + turn.base_on_phone - contents.worth_on_phone
    edge_rank = edge_cost + turn.base_at_edge - contents.worth_at_edge
    key = states.key[state, 0], states.key[state, 1]
    if contents.cached and tasks.next_use[task] == len(tasks.program):
        key = _toggled(key, tasks.keys, tasks.program[task])
    moved = _toggled(key, tasks.keys, -1)
    edge_step = PARENT * state + OFFLOADED + HIT * contents.cached
    return (
        _Child(PARENT * state, 0, local_cost, local_rank, moved if at_edge else key),
        _Child(edge_step, 0, edge_cost, edge_rank, key if at_edge else moved),
    )


@inlined
def _evict(child: _Child, evicted: int, held: Indexes, keys: Ints, table: Floats) -> _Child:
    rank, key, position = child.rank, child.key, 0
    while evicted >> position:
        if (evicted >> position) & 1:
            key = _toggled(key, keys, held[position])
            rank += table[held[position], WORTH_AT_EDGE]
        position += 1
    return _Child(child.step, evicted, child.cost, rank, key)


@inlined
def _toggled(key: Key, keys: Ints, item: int) -> Key:
    return key[0] ^ keys[item, 0], key[1] ^ keys[item, 1]


@inlined
def _add(children: Children, born: int, child: _Child, cutoff: float) -> int:
    """Write the child after the others, and count it if it may beat the cutoff."""
    children.step[born], children.evicted[born] = child.step, child.evicted
    children.cost[born], children.rank[born] = child.cost, child.rank
    children.key[born, 0], children.key[born, 1] = child.key
    return born + (child.rank < cutoff)
