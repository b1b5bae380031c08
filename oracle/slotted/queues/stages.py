"""The least that one option can cost when its shared queues have prices in place of other users.

At such a queue a task may wait as it likes, and pays for the time that it is served. Time and waits
are counted in *cells*, and are rounded the hopeful way. docs/theory.md has the proof.
"""

import math
from typing import NamedTuple

import numpy as np

from mec_gym.core.arrays import Floats, Ints
from mec_gym.core.compiling import inlined
from mec_gym.slotted.model import tables as columns
from mec_gym.slotted.model.costs import ON_TIME
from mec_gym.slotted.model.queues.service import Record, Records, record_type
from mec_gym.slotted.model.queues.simulation import duration, patience
from mec_gym.slotted.model.tables import DEADLINE_S, SLOT_S, WHOLE_SLOTS, Tables
from oracle.slotted.queues.grid import OWN, Grid

NO_OWN_QUEUE = 2  # in place of the index of an own queue
MOST_CELLS = 32  # A stage that is served for more cells pays nothing, which saves time.


# An option of one task.
ROUTE = record_type(
    own=np.int64,  # which own queue it begins at
    own_slots=np.float64,  # for how long it needs that
    own_tec=np.float64,  # the energy of one slot there
    stages=np.int64,  # how many of its stages are priced
    patience=np.float64,
    spare=np.float64,  # It is late if it waits for more cells than this.
    prompt_tec=np.float64,  # without waiting, prices or the late cost
    waiting_tec=np.float64,  # of each cell
    late_cost=np.float64,
    dropped_tec=np.float64,  # without the energy of its loads; infinite if it cannot be dropped
)
# A priced stage. If the task does not wait, it is served in the cells from `first` to `last`.
STAGE = record_type(
    row=np.int64,
    first=np.int64,
    last=np.int64,
    service=np.float64,  # in cells
    prompt_share=np.float64,  # what it takes of a slot if it is to end within that; otherwise 0
)


class Chain(NamedTuple):
    """The priced stages of the option at hand."""

    price: Floats  # (rows, cells) of a whole cell of service
    stages: Records
    values: Floats  # (stages, waits + 1) the least cost from each stage and wait on
    cheapest: Ints  # cells, in rising order of price


def new_chain(tables: Tables, grid: Grid, price: Floats) -> Chain:
    """One that `describe` can fill."""
    stages = np.diff(tables.first_load).max(initial=1)
    values, cheapest = np.empty((stages, grid.waits + 1)), np.empty(MOST_CELLS + 1, np.int64)
    return Chain(price, np.zeros(stages, STAGE), values, cheapest)


@inlined
def describe(
    tables: Tables, grid: Grid, where: tuple[int, int, int], route: Record, chain: Chain
) -> None:
    """Fill in the route and the chain for a slot, a user and an option."""
    (slot, user, option), slot_s = where, tables.timing[SLOT_S]
    by_delay, by_energy = tables.weights[user, 0], tables.weights[user, 1]
    is_aligned = tables.timing[WHOLE_SLOTS] > 0 and grid.cell == 1
    route.own, route.own_slots, route.own_tec, route.stages = NO_OWN_QUEUE, 0.0, 0.0, 0
    staged, load_tec = 0.0, 0.0
    for k in range(tables.first_load[option], tables.first_load[option + 1]):
        load = tables.loads[slot, user, k]
        slots, resource = duration(tables, load[columns.SECONDS]), int(load[columns.RESOURCE])
        work = load[columns.SECONDS] / slot_s if tables.is_fair[resource] else slots
        if slots and grid.row[resource] == OWN:
            route.own, route.own_slots = int(grid.own[user, 1] == resource), slots
            route.own_tec = by_energy * load[columns.WATTS] * slot_s
        elif 0 < work <= MOST_CELLS * grid.cell:
            stage = chain.stages[route.stages]
            stage.row, stage.service = grid.row[resource], work / grid.cell
            stage.first = min((slot + staged) // grid.cell, 1e15)
            stage.last = min(np.ceil((slot + staged + slots) / grid.cell), 1e15) - is_aligned
            sharers = np.floor((1 + 1e-8) / work)  # with more, it cannot end within one slot
            stage.prompt_share = 1 / sharers if is_aligned and slots == 1 else 0.0
            route.stages += 1
        staged += slots
        load_tec += by_energy * load[columns.WATTS] * slot_s * slots
    row, deadline_s = tables.options[where], tables.tasks[slot, user, DEADLINE_S]
    delay_s = staged * slot_s + row[columns.DELAY_S]
    fixed = row[columns.PRICE] + by_energy * row[columns.ENERGY_J]
    route.patience = patience(tables, deadline_s)
    route.spare = (deadline_s * ON_TIME - delay_s) / (grid.cell * slot_s)
    route.prompt_tec = fixed + load_tec + by_delay * delay_s
    route.waiting_tec = by_delay * grid.cell * slot_s
    route.late_cost = tables.tasks[slot, user, columns.LATE_COST]
    dropped_tec = fixed + by_delay * deadline_s + route.late_cost
    route.dropped_tec = dropped_tec if route.patience < math.inf else math.inf
    for later in range(route.stages - 1, 0, -1):
        for wait in range(grid.waits + 1):
            chain.values[later, wait] = _best_stay(route, chain, later, wait, math.inf)[0]


@inlined
def least_cost(grid: Grid, route: Record, chain: Chain, wait: int, limit: float) -> float:
    """The option's least cost after this wait at its own queue, or `limit` if that is less."""
    limit = min(limit, _dropped_cost(grid, route, wait))
    if route.stages == 0:
        return min(limit, finished_cost(route, wait))
    return _best_stay(route, chain, 0, wait, limit)[0]


@inlined
def buy(grid: Grid, route: Record, chain: Chain, wait: int, share: float, service: Floats) -> None:
    """Add this share of what the option's cheapest way buys to `service[row, cell]`."""
    limit = _dropped_cost(grid, route, wait)
    for index in range(route.stages):
        stage, after = chain.stages[index], _best_stay(route, chain, index, wait, limit)[1]
        if after < 0 or not _pays(chain, stage, after):
            return
        listed = 0
        for cell in range(stage.first + wait, stage.last + after + 1):
            listed = _list_cell(chain, stage, cell, listed)
        for place in range(listed):
            service[stage.row, chain.cheapest[place]] += share * _bought(
                stage, place, after == wait
            )
        wait, limit = after, math.inf


@inlined
def finished_cost(route: Record, wait: int) -> float:
    """The TEC of a task that passes all its stages, and waits for this many cells in all."""
    tec = route.prompt_tec + route.waiting_tec * wait
    if wait <= route.spare:
        return tec
    return tec + route.late_cost if route.patience == math.inf else math.inf


@inlined
def _dropped_cost(grid: Grid, route: Record, wait: int) -> float:
    served = min(route.own_slots, max(route.patience - wait, 0.0)) * grid.is_exact
    return route.dropped_tec + route.own_tec * served


@inlined
def _best_stay(
    route: Record, chain: Chain, index: int, wait: int, limit: float
) -> tuple[float, int]:
    """The least cost from this stage and wait on, and the wait after that stage.

    If none is below the limit, they are the limit and -1.
    """
    stage, best, listed = chain.stages[index], -1, 0
    cell, is_last = stage.first + wait, index + 1 == route.stages
    for after in range(wait, chain.values.shape[1]):
        cost = finished_cost(route, after) if is_last else chain.values[index + 1, after]
        if cost >= limit:  # A longer wait costs no less.
            break
        if _pays(chain, stage, after):
            while cell <= stage.last + after:
                listed, cell = _list_cell(chain, stage, cell, listed), cell + 1
            for place in range(listed):
                price = chain.price[stage.row, chain.cheapest[place]]
                cost += price * _bought(stage, place, after == wait)
        if cost < limit:
            limit, best = cost, after
    return limit, best


@inlined
def _pays(chain: Chain, stage: Record, wait: int) -> bool:
    """Whether a stage that ends after this wait is within the grid."""
    return wait + 1 < chain.values.shape[1] and stage.last + wait < chain.price.shape[1]


@inlined
def _list_cell(chain: Chain, stage: Record, cell: int, listed: int) -> int:
    """Insert the cell among the cheapest, and return how many of those the stage needs."""
    price, place = chain.price[stage.row], listed
    while place and price[chain.cheapest[place - 1]] > price[cell]:
        chain.cheapest[place], place = chain.cheapest[place - 1], place - 1
    chain.cheapest[place] = cell
    return listed + (listed < stage.service)


@inlined
def _bought(stage: Record, place: int, is_prompt: bool) -> float:
    """The share that the stage buys of the cheapest cell, of the second cheapest, and so on."""
    if is_prompt and stage.prompt_share:
        return stage.prompt_share
    return min(stage.service - place, 1.0)
