"""A bundle is a set of large programs that share one copy of the offloading in the dual.

A capacity multiplier alone lets 90% of a program fill a gap, so the bound is loose where only a few
programs fit. A bundle counts as one program, but never caches more than the capacity.
Its shortest path is that of `paths`, with a whole cache in the place of one program's flag.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mec_gym.core.arrays import Bools, Floats, Ints
from mec_gym.core.compiling import compiled, inlined
from mec_gym.model.costs import DOWNLOAD, MISS
from oracle.core.caches import HELD, cache_table, enumerate_caches
from oracle.single.bounded.dual import Ascent, BoundaryMultipliers, LagrangianDual, paths
from oracle.single.bounded.dual.paths import Bits, Multipliers, Reals, ScaledProblem

_KEEP = 4  # In a decision, 1 means offload from the phone, 2 from the edge, and 4 keep the program.
_FROM_EVERY_STATE = 0b1111  # As a choice of `paths`, this offloads in all four states.
MAX_CACHES = 256
MAX_CELLS = 20_000_000  # This limits tasks times caches.
LARGE = 1 / 8  # A program is large if its size exceeds this share of the capacity.


class Bundle(NamedTuple):
    """This lists a bundle's members and the caches that they can form. Cache 0 is empty."""

    member: Ints  # member[t] is the index of task t's program among the members, or -1.
    holds: Bools  # (members, caches)
    toggled: NDArray[np.int32]  # toggled[k, cache] is the cache with member k added or removed.
    holders: NDArray[np.uint32]  # The caches with member k are holders[first[k] : first[k + 1]].
    first: Ints
    decisions: Bits  # (M, caches)


def new_bundle(program: Ints, sizes: Floats, limit: float, members: Ints) -> Bundle:
    """Return the bundle of these programs."""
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
    problem: ScaledProblem, multipliers: Multipliers, bundle: Bundle, loads: Reals, final: Reals
) -> tuple[float, Reals]:
    """Write the decisions. Return the cost from an empty cache, and what each other cache adds.

    The bundle uses the last program's multipliers. `final` is each cache's value at the end.
    """
    costs = problem.costs
    shares = np.empty((len(problem.program), 4), costs.dtype)
    paths.share_costs(problem, multipliers.capacity, shares)
    value, total = np.zeros((2, len(loads)), costs.dtype), 0.0
    for cache in range(len(loads)):
        value[0, cache] = final[cache]
        value[1, cache] = final[cache] + costs[-1, DOWNLOAD] / len(problem.sizes)
    for task in range(len(shares) - 1, -1, -1):
        if bundle.member[task] >= 0:
            _charge_miss(bundle, task, costs[task, MISS], value[1])
        total += _choose_sides(loads, shares, multipliers, task, value, bundle.decisions[task])
    return total, value[0]


@inlined
def _charge_miss(bundle: Bundle, task: int, miss: float, after_edge: Reals) -> None:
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
    loads: Reals, shares: Reals, multipliers: Multipliers, task: int, value: Reals, decisions: Bits
) -> float:
    """Take every state back over one task. Return what was subtracted to keep the values small."""
    agreement, mu = multipliers
    on_edge, on_switch = agreement[task, 0, -1], agreement[task, 1, -1]
    stay, up = shares[task, 0], shares[task, 1] + on_edge + on_switch
    down, remain = shares[task, 2] + on_switch, shares[task, 3] + on_edge
    mu0, mu1, mu2, mu3 = mu[task, 0], mu[task, 1], mu[task, 2], mu[task, 3]
    on_phone, on_server = value[0], value[1]
    least = min(stay + on_phone[0], up + on_server[0])
    for cache in range(len(loads)):
        load, local, edge = loads[cache], on_phone[cache], on_server[cache]
        local0, edge0 = stay + load * mu0 + local, up + load * mu1 + edge
        local1, edge1 = down + load * mu2 + local, remain + load * mu3 + edge
        on_phone[cache] = (edge0 if edge0 < local0 else local0) - least
        on_server[cache] = (edge1 if edge1 < local1 else local1) - least
        decisions[cache] = (decisions[cache] & _KEEP) + (edge0 < local0) + 2 * (edge1 < local1)
    return least


@compiled
def follow_bundle(bundle: Bundle, loads: Reals, cache: int, choices: Bits, held: Reals) -> None:
    """Follow the decisions from the phone and this cache, and write the last program's `choices`.

    held[t, move] receives the size cached before task t if the path makes that move, and else 0.
    """
    was = 0
    for task in range(len(bundle.member)):
        decision, item = bundle.decisions[task, cache], bundle.member[task]
        now = (decision >> was) & 1
        choices[task, -1] = now * _FROM_EVERY_STATE
        for move in range(4):
            held[task, move] = loads[cache] if move == 2 * was + now else 0
        if now and item >= 0 and bundle.holds[item, cache] != bool(decision & _KEEP):
            cache = bundle.toggled[item, cache]
        was = now


def choose_members(program: Ints, sizes: Floats, limit: float) -> Ints:
    """Return the large programs that are needed most, and the programs that never fit.

    There are none if the large ones fit together, since a bundle would then add nothing.
    """
    uses = np.bincount(program, minlength=len(sizes))
    large = np.flatnonzero((uses > 1) & (sizes > LARGE * limit) & (sizes <= limit))
    most, members, loads = min(MAX_CACHES, MAX_CELLS // len(program)), [], np.zeros(1)
    for j in large[np.argsort(-uses[large] * sizes[large], kind="stable")]:
        grown = loads[loads + sizes[j] <= limit] + sizes[j]
        if len(loads) + len(grown) > most:
            break
        members.append(j)
        loads = np.append(loads, grown)
    if len(loads) == 2 ** len(members):
        return np.empty(0, np.int64)
    return np.append(members, np.flatnonzero(sizes > limit))


class DualInput(NamedTuple):
    """These are the arguments of `LagrangianDual`."""

    costs: Floats
    program: Ints
    sizes: Floats
    limit: float
    boundary: BoundaryMultipliers


class BundledDual(LagrangianDual):
    """In this dual, the `members` share one path, which takes the place of a last program.

    Use `bound` and not `certify`, because a bundle's value is not a sum over its programs.
    """

    def __init__(self, given: DualInput, members: Ints) -> None:
        _, program, sizes, limit, boundary = given
        super().__init__(*given)
        whole, self._bundle = self._problem, new_bundle(program, sizes, limit, members)

        def per_cache(values: Floats) -> Floats:
            return np.where(self._bundle.holds.T, values[members], 0).sum(axis=1)

        self._loads, self._final = per_cache(whole.sizes), per_cache(-boundary.ending / self._unit)
        self._starting_cache = per_cache(self._starting)
        alone = np.setdiff1d(np.arange(len(sizes)), members)
        column = np.full(len(sizes), len(alone))
        column[alone] = np.arange(len(alone))
        own_sizes = np.append(whole.sizes[alone], -1)
        final_value = np.append(whole.final_value[alone], paths.NEVER)
        problem = whole._replace(program=column[program], sizes=own_sizes, final_value=final_value)
        self._start(problem, np.append(self._starting[alone], np.inf))

    def _solve_copies(self, problem: ScaledProblem, ascent: Ascent) -> Bools:
        starts_held = super()._solve_copies(problem, ascent)
        loads, final = np.array([self._loads, np.maximum(self._final, -paths.HUGE)], np.float32)
        _, added = bundle_values(problem, ascent.multipliers, self._bundle, loads, final)
        start = int((added + self._starting_cache).argmin())
        follow_bundle(self._bundle, loads, start, self._choices, ascent.bundle_load)
        return starts_held

    def bound(self) -> float:
        """Return the bound that the multipliers prove."""
        multipliers, history = self._values_in_float64()
        alone = history[:, 4, :-1].sum() - self._starting_gain(history)
        bundle, loads = self._bundle, self._loads
        empty, added = bundle_values(self._problem, multipliers, bundle, loads, self._final)
        together = self._unit * (empty + (added + self._starting_cache).min())
        return float(alone + together - self._rounding(multipliers))
