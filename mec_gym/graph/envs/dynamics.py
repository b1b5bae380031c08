"""The compiled step of the schedule. It follows a single user's step, which changes the cache."""

import math
from typing import Any

from mec_gym.core.arrays import Floats, Singles
from mec_gym.core.blocks import signed_feature
from mec_gym.core.compiling import inlined, without_allocation
from mec_gym.core.engine import DELAY, ENERGY, PAUSED, REWARD, STEP
from mec_gym.envs.dynamics import HIT, OFFLOADED, USED_W
from mec_gym.envs.observation import AT_EDGE, IS_CACHED, SAVING
from mec_gym.graph.envs.observation import OF_JOB
from mec_gym.graph.model import schedule as columns
from mec_gym.graph.model.schedule import BETA, MAKESPAN, GraphTables, finish_task, run_task
from mec_gym.model.costs import EDGE, LOCAL, MISS

_NUM_OF_JOB = len(OF_JOB)
LOCAL_LEFT, EDGE_LEFT, INPUT_LEFT, USES_LEFT = range(
    4
)  # of `left`, the sums over a job's later tasks


@without_allocation
def step(arrays: tuple[Any, ...], outcome: Floats, chain: Singles, own: Singles) -> None:
    """Schedule the tasks that were just decided, and observe the next.

    `chain` is the part of the observations that a single user has too, and `own` is the rest.
    """
    tasks, parents, constants, lengths, units, cursor, times, left, trial, no_log = arrays
    for env in range(len(cursor)):
        tables, index = GraphTables(tasks[env], parents[env], constants[env]), cursor[env, STEP]
        beta, has_moved = tables.constants[BETA], not cursor[env, PAUSED]
        if has_moved:
            offload, before = outcome[OFFLOADED, env] > 0, times[env, MAKESPAN]
            miss = offload and not outcome[HIT, env]
            joules = run_task(tables, index - 1, offload, miss, times[env], no_log)
            outcome[DELAY, env], outcome[ENERGY, env] = times[env, MAKESPAN] - before, joules
            outcome[REWARD, env] = -(beta * outcome[DELAY, env] + (1 - beta) * joules)
            outcome[USED_W, env] = (offload and joules > 0) * tasks[env, index - 1, columns.POWER_W]
            finish_task(tables, index - 1, times[env])
        if index == lengths[env]:
            chain[env, AT_EDGE] = 0.0
            continue
        if index == 0 or tasks[env, index - 1, columns.JOB_END] == index:
            left[env] = 0.0
            for later in range(index + 1, int(tasks[env, index, columns.JOB_END])):
                _count(tasks[env, later], 1.0, left[env])
        elif has_moved:
            _count(tasks[env, index], -1.0, left[env])
        work = times[env], trial, no_log
        _try_both_sides(tables, index, work, 1 / units[env], chain[env], own[env])
        _observe_job(tables, index, times[env], left[env], beta / units[env], own[env])


@inlined
def _count(task: Floats, sign: float, left: Floats) -> None:
    left[LOCAL_LEFT] += sign * task[columns.LOCAL_S]
    left[EDGE_LEFT] += sign * task[columns.EDGE_S]
    left[INPUT_LEFT] += sign * task[columns.INPUT_BITS] * task[columns.UP_S_PER_BIT]
    left[USES_LEFT + int(task[columns.PROGRAM])] += sign


@inlined
def _try_both_sides(
    tables: GraphTables, index: int, work: tuple, per_unit: float, chain: Singles, own: Singles
) -> None:
    (times, trial, _), per_second = work, tables.constants[BETA] * per_unit
    local, _ = _try(tables, index, False, False, work)
    own[0] = signed_feature(per_second * (trial[columns.PHONE] - times[MAKESPAN]))
    hit, end = _try(tables, index, True, False, work)
    miss, end_after_miss = _try(tables, index, True, True, work)
    edge, end = (hit, end) if chain[IS_CACHED] else (miss, end_after_miss)
    own[1] = signed_feature(per_second * (end - times[MAKESPAN]))
    chain[LOCAL], chain[EDGE] = signed_feature(local * per_unit), signed_feature(hit * per_unit)
    chain[MISS] = signed_feature(max(miss - hit, 0.0) * per_unit)
    chain[SAVING] = (local - edge) / max(local + edge, 1e-300)
    task, there = tables.tasks[index], 0
    parents = tables.parents[int(task[columns.FIRST_PARENT]) : int(task[columns.END_PARENT])]
    for parent in parents:
        output = times[int(tables.tasks[parent, columns.REGISTER]) :]
        # With `per-task` transfers every output reaches both sides, so the earlier side counts.
        other = output[columns.ON_PHONE] if tables.constants[columns.IS_PER_TASK] else math.inf
        there += output[columns.ON_SERVER] < other
    chain[AT_EDGE] = there / max(len(parents), 1)


@inlined
def _try(
    tables: GraphTables, index: int, offload: bool, miss: bool, work: tuple
) -> tuple[float, float]:
    """What the step would cost, and when the server would then be free."""
    (times, trial, no_log), beta = work, tables.constants[BETA]
    for entry in range(len(times)):
        trial[entry] = times[entry]
    joules = run_task(tables, index, offload, miss, trial, no_log)
    return beta * (trial[MAKESPAN] - times[MAKESPAN]) + (1 - beta) * joules, trial[columns.SERVER]


@inlined
def _observe_job(
    tables: GraphTables, index: int, times: Floats, left: Floats, scale: float, own: Singles
) -> None:
    task, makespan = tables.tasks[index], times[MAKESPAN]
    slacks = makespan - times[0], makespan - times[1], makespan - times[2], makespan - times[3]
    own_s = task[columns.LOCAL_S], task[columns.INPUT_BITS] * task[columns.UP_S_PER_BIT]
    seconds = makespan, *slacks, *own_s, left[LOCAL_LEFT], left[EDGE_LEFT], left[INPUT_LEFT]
    for entry in range(len(seconds)):
        own[2 + entry] = signed_feature(scale * max(seconds[entry], 0.0))
    own[_NUM_OF_JOB - 2] = 1 / (task[columns.JOB_END] - index)
    own[_NUM_OF_JOB - 1] = task[columns.REGISTER] < 0
    for program in range(len(left) - USES_LEFT):
        own[_NUM_OF_JOB + program] = math.log1p(left[USES_LEFT + program])
