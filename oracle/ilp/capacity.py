"""Capacity constraints on reuse intervals, with the redundant ones removed (section IV-B)."""

from collections.abc import Sequence

import numpy as np

from mec_gym.base.arrays import Ints
from oracle.caching import Intervals
from oracle.ilp.model import Model

MAX_EXPLICIT_TERMS = 100_000


def crowded_tasks(intervals: Intervals, limit: float) -> Ints:
    """The tasks whose capacity constraint can be broken and is implied by no other.

    A constraint is implied unless some interval ends at its task and another has started since
    the last such end.
    """
    ends = intervals.task
    order = np.argsort(intervals.start, kind="stable")
    started = np.searchsorted(intervals.start[order], ends, side="right")
    entered = np.append(0, np.cumsum(intervals.size[order]))[started]
    left = np.cumsum(intervals.size) - intervals.size
    return ends[(np.diff(started, prepend=0) > 0) & (entered - left > limit)]


def require_capacity(
    model: Model, intervals: Intervals, variables: Sequence[int], limit: float, capacity: float
) -> None:
    """Add one row per crowded task, with sizes as shares of the capacity.

    Where writing every row out would be slow, each row instead updates the previous row's load.
    """
    tasks = crowded_tasks(intervals, limit)
    if len(tasks) == 0:
        return
    first = np.searchsorted(tasks, intervals.start)
    stop = np.searchsorted(tasks, intervals.task, side="right")
    explicit = (stop - first).sum() <= MAX_EXPLICIT_TERMS
    rows: list[list[tuple[int, float]]] = [[] for _ in range(len(tasks) + 1)]
    shares = (intervals.size / capacity).tolist()
    for variable, share, enters, leaves in zip(variables, shares, first, stop, strict=True):
        if explicit:
            for row in rows[enters:leaves]:
                row.append((variable, share))
        elif enters < leaves:
            rows[enters].append((variable, share))
            rows[leaves].append((variable, -share))
    for index, task in enumerate(tasks):
        if explicit:
            model.require(rows[index], 1)
        else:
            load = model.variable(f"load_{task}", integer=False)
            model.require([*rows[index], (load, -1)], equal=True)
            rows[index + 1].append((load, 1))
