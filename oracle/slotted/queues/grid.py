"""How finely the bound looks at the queues, and which of them belong to one user.

A user's *own* queue is one that nobody else uses, and that is always a task's first stage.
"""

from typing import NamedTuple

import numpy as np

from mec_gym import SlottedInstance
from mec_gym.core.arrays import Bools, Floats, Ints
from mec_gym.slotted.model import tables as columns
from mec_gym.slotted.model.costs import ON_TIME

OWN = -1  # in `Grid.row`
STEP_WORK = 4e6  # A grid is as fine as this much work in each step of the bound allows.
WORK_PER_OPTION = 200  # In a large instance, it allows this much for each option of each task.
MAX_PRICES = 2_000_000
CELLS_IN_A_STAGE = 8  # More cells in a typical stage add little.
FEW_LEVELS = 24


class Grid(NamedTuple):
    """Times, waits and backlogs are counted in *cells*."""

    cell: float  # in slots; a power of two
    waits: int  # After this many cells of waiting, a task pays no more prices.
    levels: int  # of an own queue's backlog. A longer one counts as the last.
    is_exact: bool  # whether the levels are the true backlogs
    own: Ints  # (U, 2) each user's own queues, or -1
    row: Ints  # (R,) each resource's row of prices, or OWN


def grid_for_bound(
    instance: SlottedInstance, offered: Bools, delays: Floats, effort: float = 1.0
) -> tuple[Grid, float]:
    """The finest grid that `effort` times the usual work affords, and the work of a step on it.

    `delays` are those of a known plan, in slots. Relaxed plans wait much longer.
    """
    (own, row), (patience, whole_slots) = _own_queues(instance), _timing(instance)
    backlog, wait = (min(patience, factor * (delays.max() + 4)) for factor in (1.25, 4))
    tasks, queues = instance.active.sum(axis=0), (own >= 0).sum(axis=1)
    priced = np.count_nonzero(row[all_loads(instance)[0]] != OWN)
    most = max(effort * STEP_WORK, WORK_PER_OPTION * offered.sum())
    cell = max(2.0 ** np.floor(np.log2(typical_work(instance) / CELLS_IN_A_STAGE)), whole_slots)
    # In longer cells a backlog would be rounded away, so it is better to follow less of it.
    longest_cell = typical_work(instance, row == OWN) / CELLS_IN_A_STAGE
    while True:
        levels, waits = int(backlog / cell) + 1, int(wait / cell) + 1
        scans = levels if queues.any() else delays.mean() / cell
        scans = waits if priced > offered.sum() else scans  # for options of several priced stages
        work = tasks @ float(levels) ** queues + 10.0 * priced * scans
        cells = instance.num_slots / cell + waits
        if (work <= most and cells * row.max() <= MAX_PRICES) or cells < 4:
            is_exact = whole_slots and cell == 1 and patience < levels
            grid = Grid(float(cell), waits, levels, bool(is_exact), own, row)
            return grid, work + 50.0 * offered.sum()
        if queues.any() and cell >= longest_cell and levels > FEW_LEVELS:
            backlog /= 1.5
        else:
            cell *= 2


def grid_for_values(instance: SlottedInstance) -> Grid:
    """A coarse grid, for an estimate of what a user's backlogs will cost."""
    (own, row), (patience, whole_slots) = _own_queues(instance), _timing(instance)
    backlog = min(patience, FEW_LEVELS * max(typical_work(instance, row == OWN), 1))
    cell = max(2.0 ** np.ceil(np.log2(max(backlog, 1) / FEW_LEVELS)), whole_slots)
    levels = int(backlog / cell) + 1
    return Grid(float(cell), levels, levels, bool(whole_slots and cell == 1), own, row)


def all_loads(instance: SlottedInstance) -> tuple[Ints, Floats]:
    """The resource of each load of each task, and its work in slots."""
    loads = instance.costs.loads[instance.costs.loads[..., columns.SECONDS] > 0]
    work = loads[:, columns.SECONDS] / instance.costs.timing[columns.SLOT_S]
    return loads[:, columns.RESOURCE].astype(np.int64), work


def typical_work(instance: SlottedInstance, among: Bools | None = None) -> float:
    """The median load in slots, at these resources or at all."""
    resource, work = all_loads(instance)
    work = work if among is None else work[among[resource]]
    return np.median(work) if work.size else 1.0


def _timing(instance: SlottedInstance) -> tuple[float, bool]:
    """The most slots for which a task can stay, and whether slots are whole."""
    slot_s, whole_slots, drop_late = instance.costs.timing
    deadline_s = instance.costs.tasks[..., columns.DEADLINE_S].max()
    return deadline_s / slot_s * ON_TIME if drop_late else np.inf, bool(whole_slots)


def _own_queues(instance: SlottedInstance) -> tuple[Ints, Ints]:
    """`Grid.own` and `Grid.row`. Of a user's own queues, only the two with the most work count."""
    costs, count = instance.costs, max(len(instance.sharing), 1)
    slot, user, load = np.nonzero(costs.loads[..., columns.SECONDS])
    resource, seconds = costs.loads[slot, user, load, :2].T
    resource, option = resource.astype(np.int64), costs.first_load.searchsorted(load, "right")
    route = (slot * instance.num_users + user) * (instance.num_options + 1) + option
    owner = np.zeros(count, np.int64)
    owner[resource] = user
    is_shared = (user != owner[resource]) | (np.diff(route, prepend=-1) == 0)
    work = np.bincount(resource, seconds, count) * (np.bincount(resource, is_shared, count) == 0)
    own, row = np.full((instance.num_users, 2), -1), np.zeros(count, np.int64)
    for queue in np.argsort(-work, kind="stable")[: np.count_nonzero(work)]:
        if (free := own[owner[queue]] < 0).any():
            own[owner[queue], free.argmax()], row[queue] = queue, OWN
    row[row != OWN] = np.arange(np.count_nonzero(row != OWN))
    return own, row
