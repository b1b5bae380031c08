"""Reuse intervals: by Proposition 2, a plan is settled by its offloading and its hits."""

import numpy as np

from mec_gym import Instance, Plan
from mec_gym.base.arrays import Bools, Ints


def previous_use(program: Ints, counted: Bools | None = None) -> Ints:
    """For each counted task, the last earlier counted task of its program; otherwise -1."""
    tasks = np.arange(len(program)) if counted is None else np.flatnonzero(counted)
    tasks = tasks[np.argsort(program[tasks], kind="stable")]
    repeats = program[tasks[1:]] == program[tasks[:-1]]
    previous = np.full(len(program), -1)
    previous[tasks[1:][repeats]] = tasks[:-1][repeats]
    return previous


def cacheable(instance: Instance) -> Bools:
    """(N,) whether each program fits in an empty cache."""
    return instance.sizes <= instance.system.cache_limit


def plan_from_hits(instance: Instance, offload: Bools, hit: Bools) -> Plan:
    """The plan that holds each program only on the way to a hit."""
    previous = previous_use(instance.program, offload)
    tasks = np.flatnonzero(hit & (previous >= 0))
    stays = np.column_stack([instance.program[tasks], previous[tasks] + 1, tasks + 1])
    return Plan.from_stays(offload, stays)
