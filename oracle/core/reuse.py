"""By the paper's Proposition 2, a plan is determined by its offloading and its hits.

A program need only be cached from one edge run to its next, and only if that one is a hit. That
holds for one user's chain of tasks, and for task graphs.
"""

import numpy as np

from mec_gym import Instance, Plan
from mec_gym.core.arrays import Bools, Ints
from mec_gym.core.compiling import without_allocation


def previous_use(program: Ints, counted: Bools | None = None) -> Ints:
    """Return each counted task's last earlier counted task of the same program, or else -1."""
    tasks = np.arange(len(program)) if counted is None else np.flatnonzero(counted)
    tasks = tasks[np.argsort(program[tasks], kind="stable")]
    repeats = program[tasks[1:]] == program[tasks[:-1]]
    previous = np.full(len(program), -1)
    previous[tasks[1:][repeats]] = tasks[:-1][repeats]
    return previous


def cacheable(instance: Instance) -> Bools:
    """Return whether each program fits in an empty cache."""
    return instance.sizes <= instance.system.cache_limit


def plan_from_hits(instance: Instance, offload: Bools, hit: Bools) -> Plan:
    """Return the plan that holds each program only on the way to a hit."""
    tasks = offload.nonzero()[0]
    stays = np.empty((len(tasks), 3), np.int64)
    last_run, last_stay = np.full((2, instance.num_programs), -1)
    count = _gather_stays(instance.program, tasks, hit[tasks], last_run, last_stay, stays)
    return Plan._of_separate_stays(offload, stays[:count])


@without_allocation
def _gather_stays(
    program: Ints, tasks: Ints, hit: Bools, last_run: Ints, last_stay: Ints, stays: Ints
) -> int:
    """Write a stay for each program's unbroken series of hits, and return how many there are."""
    count = 0
    for index in range(len(tasks)):
        task = tasks[index]
        j = program[task]
        if hit[index] and last_run[j] >= 0:
            if last_stay[j] < 0:
                last_stay[j], stays[count, 0], stays[count, 1] = count, j, last_run[j] + 1
                count += 1
            stays[last_stay[j], 2] = task + 1
        else:
            last_stay[j] = -1
        last_run[j] = task
    return count


def pack_popular(instance: Instance, offload: Bools) -> Plan:
    """Hold the most often offloaded programs that fit, from their first upload to the end."""
    tasks, end = np.flatnonzero(offload), instance.num_tasks
    programs, start = instance.program[tasks], np.full(instance.num_programs, end)
    np.minimum.at(start, programs, tasks + 1)
    load, stays = 0.0, []
    for program in np.argsort(-np.bincount(programs), kind="stable"):
        if load + instance.sizes[program] <= instance.system.cache_limit and start[program] < end:
            load += instance.sizes[program]
            stays.append((program, start[program], end))
    return Plan.from_stays(offload, stays)
