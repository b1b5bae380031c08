"""A bundle's shortest path at given prices, over where the data is and what the bundle holds."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mec_gym.base.arrays import Bools, Floats, Ints
from mec_gym.base.compiling import compiled, inlined
from mec_gym.model.costs import DOWNLOAD, MISS
from oracle.bounded.prices.paths import Choices, Reals, Relaxation, Tariff, share_costs
from oracle.caches import HELD, cache_table, enumerate_caches

_KEEP = 4  # decision bits 0 and 1 say whether to offload from the phone and from the server
_FROM_EVERY_STATE = 0b1111


class Bundle(NamedTuple):
    """The members and their caches. Cache 0 is the empty one."""

    member: Ints  # (M,) each task's program among the members, or -1
    holds: Bools  # (members, caches)
    toggled: NDArray[np.int32]  # (members, caches) the cache with that member added or taken out
    holders: NDArray[np.uint32]  # the caches that hold member k, at first[k] to first[k + 1]
    first: Ints
    decisions: Choices  # (M, caches)


def new_bundle(program: Ints, sizes: Floats, limit: float, members: Ints) -> Bundle:
    """The bundle of these programs."""
    caches = enumerate_caches(sizes[members], limit, 2 ** len(members))
    assert caches is not None
    toggled = cache_table(len(members), caches)
    holds = toggled == HELD
    item, without = np.nonzero(toggled >= 0)
    holders = toggled[item, without]
    toggled[item, holders] = without
    member = np.full(len(sizes), -1)
    member[members] = np.arange(len(members))
    first = np.searchsorted(item, np.arange(len(members) + 1))
    decisions = np.zeros((len(program), holds.shape[1]), np.uint8)
    return Bundle(member[program], holds, toggled, holders.astype(np.uint32), first, decisions)


@compiled
def bundle_values(
    problem: Relaxation, tariff: Tariff, bundle: Bundle, loads: Reals, ending: Reals
) -> tuple[float, Reals]:
    """Write the decisions; return the cost from an empty cache, and what each cache adds to it.

    The bundle pays the last program's prices. `ending` is each cache's value at the end.
    """
    costs = problem.costs
    shares = np.empty((len(problem.program), 4), costs.dtype)
    share_costs(problem, tariff.rent, shares)
    value, total = np.zeros((2, len(loads)), costs.dtype), 0.0
    for cache in range(len(loads)):
        value[0, cache] = ending[cache]
        value[1, cache] = ending[cache] + costs[-1, DOWNLOAD] / len(problem.sizes)
    for task in range(len(shares) - 1, -1, -1):
        if bundle.member[task] >= 0:
            _run_member(bundle, task, costs[task, MISS], value[1])
        total += _choose_sides(loads, shares, tariff, task, value, bundle.decisions[task])
    return total, value[0]


@inlined
def _run_member(bundle: Bundle, task: int, miss: float, after_edge: Reals) -> None:
    """Choose whether to keep the task's program after an edge run, and charge for a miss."""
    item = bundle.member[task]
    holds, toggled, decisions = bundle.holds[item], bundle.toggled[item], bundle.decisions[task]
    for holding in bundle.holders[bundle.first[item] : bundle.first[item + 1]]:
        without = np.uint32(toggled[holding])
        keep = after_edge[holding] < after_edge[without]
        after_edge[holding] = after_edge[without] = min(after_edge[holding], after_edge[without])
        decisions[holding] = decisions[without] = _KEEP * keep
    for cache in range(len(holds)):
        after_edge[cache] = after_edge[cache] if holds[cache] else after_edge[cache] + miss


@inlined
def _choose_sides(
    loads: Reals, shares: Reals, tariff: Tariff, task: int, value: Reals, decisions: Choices
) -> float:
    """Take every state back over one task; return what was taken off to keep the values small."""
    agreement, rent = tariff
    on_edge, on_switch = agreement[task, 0, -1], agreement[task, 1, -1]
    stay, rise = shares[task, 0], shares[task, 1] + on_edge + on_switch
    fall, remain = shares[task, 2] + on_switch, shares[task, 3] + on_edge
    r0, r1, r2, r3 = rent[task, 0], rent[task, 1], rent[task, 2], rent[task, 3]
    on_phone, on_server = value[0], value[1]
    least = min(stay + on_phone[0], rise + on_server[0])
    for cache in range(len(loads)):
        load, local, edge = loads[cache], on_phone[cache], on_server[cache]
        local0, edge0 = stay + load * r0 + local, rise + load * r1 + edge
        local1, edge1 = fall + load * r2 + local, remain + load * r3 + edge
        on_phone[cache] = (edge0 if edge0 < local0 else local0) - least
        on_server[cache] = (edge1 if edge1 < local1 else local1) - least
        decisions[cache] = (decisions[cache] & _KEEP) + (edge0 < local0) + 2 * (edge1 < local1)
    return least


@compiled
def follow_bundle(bundle: Bundle, loads: Reals, cache: int, choices: Choices, held: Reals) -> None:
    """Follow the decisions from the phone and this cache, writing the last program's `choices`.

    `held` (M, 4) receives the load before each task, under the pair of locations that it takes.
    """
    was = 0
    for task in range(len(bundle.member)):
        decision, item = bundle.decisions[task, cache], bundle.member[task]
        now = (decision >> was) & 1
        choices[task, -1] = now * _FROM_EVERY_STATE
        for pair in range(4):
            held[task, pair] = loads[cache] if pair == 2 * was + now else 0
        if now and item >= 0 and bundle.holds[item, cache] != bool(decision & _KEEP):
            cache = bundle.toggled[item, cache]
        was = now
