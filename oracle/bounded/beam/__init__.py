"""Beam search over (where the data is, what the cache holds), visiting only reachable states.

A state's rank is its cost so far less the worth of what it holds. Programs are evicted only
when room is needed, and leave after their last use. With prices, the rank is a lower bound on
any plan through the state, so states that cannot beat a known plan are pruned, and the least
rank among those dropped for lack of width bounds the optimum. A search that drops none is exact.
"""

import math
from typing import NamedTuple

import numpy as np

from mec_gym import Instance, Plan
from mec_gym.base.arrays import Bools, Floats, Ints
from mec_gym.base.compiling import compiled
from mec_gym.model.costs import DOWNLOAD, MISS
from oracle.bounded.beam.appraisal import Appraisal, appraise, new_appraisal
from oracle.bounded.beam.expansion import expand
from oracle.bounded.beam.selection import merge, settle, shortlist
from oracle.bounded.beam.types import (
    HIT,
    OFFLOADED,
    PARENT,
    Children,
    Rules,
    States,
    Tasks,
    Trail,
    new_children,
    new_states,
)
from oracle.bounded.prices import Ranking
from oracle.clock import Deadline
from oracle.reuse import plan_from_hits, previous_use
from oracle.solution import capped

MAX_TRAIL = 100_000_000  # states remembered for recovering the plan, 4 bytes each
_MAX_HELD = 20_000_000  # programs over all states of one task
_WORK_PER_CALL = 2_000_000
_MAX_CHILDREN = 4_000_000
_TIE_BREAK = 0.01  # the weight of the guessed worth beside the priced one


class Outcome(NamedTuple):
    """What one search found."""

    plan: Plan | None  # None if nothing beat the cutoff, or time ran out
    bound: float  # no plan is cheaper; minus infinity without prices


class _Beam(NamedTuple):
    """All that a search writes to."""

    appraisal: Appraisal
    states: tuple[States, States]  # before the even tasks, and before the odd ones
    children: Children
    trail: Trail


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
    if ranking:
        rules = Rules(width, cutoff, blend=_TIE_BREAK, reach=1.0 * slots)
    else:
        rules = Rules(width, math.inf, blend=1.0, reach=3.0 * slots)
    tasks = _prepare(instance, rules.cutoff)
    beam = _Beam(
        new_appraisal(tasks, ranking),
        (new_states(width, slots), new_states(width, slots)),
        new_children(width, branching),
        Trail(np.empty(width * num_tasks, np.int32), np.zeros(num_tasks + 1, np.int64)),
    )
    swept = _sweep(tasks, rules, beam, deadline)
    if swept is None:
        return Outcome(None, -math.inf)
    alive, dropped = swept
    last = beam.states[num_tasks % 2]
    totals = last.cost[:alive] + last.at_edge[:alive] * tasks.costs[-1, DOWNLOAD]
    bound = min(dropped, cutoff, totals.min(initial=math.inf)) if ranking else -math.inf
    if not alive:
        return Outcome(None, bound)
    offload, hit = np.zeros(num_tasks, np.bool_), np.zeros(num_tasks, np.bool_)
    _trace_back(beam.trail, int(totals.argmin()), offload, hit)
    return Outcome(plan_from_hits(instance, offload, hit), bound)


def _prepare(instance: Instance, cutoff: float) -> Tasks:
    count, costs = instance.num_tasks, capped(instance.costs.table, cutoff)
    previous = previous_use(instance.program)
    next_use = np.full(count, count)
    next_use[previous[previous >= 0]] = np.flatnonzero(previous >= 0)
    worst_miss = costs[:, MISS].copy()
    _carry_back(worst_miss, next_use)
    keys = np.random.default_rng(0).integers(2**63, size=(instance.num_programs + 1, 2))
    limit = instance.system.cache_limit
    return Tasks(costs, instance.program, next_use, worst_miss, instance.sizes, keys, limit)


def _sweep(tasks: Tasks, rules: Rules, beam: _Beam, deadline: Deadline) -> tuple[int, float] | None:
    """`_advance` over all tasks, at a width that keeps to the deadline; None if it passes."""
    (widest, slots), num_tasks = beam.states[0].held.shape, len(tasks.program)
    task, alive, dropped = 0, 1, math.inf
    while task < num_tasks and alive:
        if deadline.passed:
            return None
        stop = min(num_tasks, task + 2 * max(1, _WORK_PER_CALL // (rules.width * (slots + 8))))
        left_s = deadline.left_s
        alive, least = _advance(tasks, rules, beam, (task, stop), alive)
        if deadline.limited:
            needed_s = (left_s - deadline.left_s) / (stop - task) * (num_tasks - stop)
            pace = min(2.0, 0.9 * deadline.left_s / max(needed_s, 1e-9))
            rules = rules._replace(width=max(1, min(widest, int(rules.width * pace))))
        task, dropped = stop, min(dropped, least)
    return alive, dropped


@compiled
def _advance(
    tasks: Tasks, rules: Rules, beam: _Beam, span: tuple[int, int], alive: int
) -> tuple[int, float]:
    """Run the tasks in range(*span); return how many states live and the least rank dropped."""
    appraisal, states, children, trail = beam
    dropped = np.inf
    for task in range(span[0], span[1]):
        parents = states[task % 2]
        turn = appraise(tasks, rules, appraisal, parents, alive, task)
        born, untried = expand(tasks, rules, appraisal.table, parents, turn, children)
        alive, worst = shortlist(children, merge(children, born), rules.width)
        settle(tasks, task, parents, children, alive, states[1 - task % 2])
        for index in range(alive):
            trail.steps[trail.start[task] + index] = children.step[index]
        trail.start[task + 1] = trail.start[task] + alive
        dropped = min(dropped, untried, worst)
        if alive == 0:
            break
    return alive, dropped


@compiled
def _carry_back(worst: Floats, next_use: Ints) -> None:
    for task in range(len(next_use) - 1, -1, -1):
        worst[task] = max(worst[task], worst[next_use[task]])


@compiled
def _trace_back(trail: Trail, state: int, offload: Bools, hit: Bools) -> None:
    for task in range(len(offload) - 1, -1, -1):
        step = trail.steps[trail.start[task] + state]
        offload[task], hit[task], state = step & OFFLOADED, step & HIT, step // PARENT
