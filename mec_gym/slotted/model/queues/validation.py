"""Checking the numbers of a cost model with queues, and what its options cost alone."""

import numpy as np

from mec_gym.core.arrays import Floats
from mec_gym.core.compiling import without_allocation
from mec_gym.core.errors import InputError
from mec_gym.slotted.model import tables as columns
from mec_gym.slotted.model.costs import is_late
from mec_gym.slotted.model.queues.simulation import duration, patience
from mec_gym.slotted.model.tables import DEADLINE_S, DROP_LATE, SLOT_S, Names, Tables


def complete_queues(tables: Tables, names: Names) -> None:
    """Check tables that are otherwise complete, and correct their column LONE_TEC."""
    deadline_s = tables.tasks[tables.tasks[..., columns.PROGRAM] >= 0, DEADLINE_S]
    if tables.timing[DROP_LATE] and deadline_s.size and np.isinf(deadline_s).all():
        raise InputError("drop_late needs a deadline_s at which to drop, but no task has one")
    offered = np.zeros(len(names.resources))
    _play_alone(tables, offered)
    for resource in np.flatnonzero(offered > columns.MAX_DRAINING_SLOTS)[:1]:
        slots, slot_s = offered[resource], tables.timing[SLOT_S]
        raise InputError(
            f"the queue {names.resources[resource]!r} could take {slots:.3g} or more slots of "
            f"{slot_s:g} s to drain, and the limit is {columns.MAX_DRAINING_SLOTS:.0e}; check that "
            "its loads and slot_s are in seconds"
        )


@without_allocation
def _play_alone(tables: Tables, offered: Floats) -> None:
    """Pass each option through empty queues, and add its time at each resource to `offered`."""
    slot_s = tables.timing[SLOT_S]
    # Dropping ends a few endless loads, as in deep fades. Many of them show a wrong unit.
    longest = columns.MAX_DRAINING_SLOTS / 10 if tables.timing[DROP_LATE] else np.inf
    for slot, user, option in np.ndindex(tables.options.shape[:3]):
        row, task = tables.options[slot, user, option], tables.tasks[slot, user]
        most, staged, energy_j = patience(tables, task[DEADLINE_S]), 0.0, row[columns.ENERGY_J]
        for load in tables.loads[
            slot, user, tables.first_load[option] : tables.first_load[option + 1]
        ]:
            needed = duration(tables, load[columns.SECONDS])
            if needed:
                offered[int(load[columns.RESOURCE])] += min(needed, longest)
                energy_j += max(min(needed, most - staged), 0.0) * slot_s * load[columns.WATTS]
                staged += needed
        delay_s = staged * slot_s + row[columns.DELAY_S]
        tec = row[columns.PRICE] + tables.weights[user, columns.ENERGY_WEIGHT] * energy_j
        if is_late(tables, slot, user, delay_s):
            tec += task[columns.LATE_COST]
            delay_s = task[DEADLINE_S] if tables.timing[DROP_LATE] else delay_s
        row[columns.LONE_TEC] = tec + tables.weights[user, columns.DELAY_WEIGHT] * delay_s
