"""Capacity constraints on reuse intervals, with the redundant ones removed (section IV-B)."""

from collections.abc import Sequence

import numpy as np

from oracle.ilp.model import IlpModel
from oracle.single.caching import Intervals, crowded_tasks

MAX_EXPLICIT_TERMS = 100_000


def require_capacity(
    model: IlpModel, intervals: Intervals, variables: Sequence[int], limit: float, capacity: float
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
