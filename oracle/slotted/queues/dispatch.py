"""Choosing options task by task, from a forecast of the queues. Online policies use it too.

An option's *marginal cost* has three parts: the task's own TEC, what it adds to the tasks that are
already there, and an estimate of what it will add to those still to come.
"""

import math
from typing import NamedTuple

import numpy as np

from mec_gym import SlottedInstance
from mec_gym.core.arrays import Bools, Floats, Ints
from mec_gym.core.compiling import inlined, without_allocation
from mec_gym.slotted.model.queues.forecast import Forecast, free_at, predict
from mec_gym.slotted.model.queues.service import Record
from mec_gym.slotted.model.queues.simulation import duration, task_tec, visits_of
from mec_gym.slotted.model.stocks.levels import can_pay, spend
from mec_gym.slotted.model.tables import DELAY_WEIGHT, SLOT_S, Tables
from oracle.slotted.queues.grid import OWN, grid_for_values
from oracle.slotted.queues.users import backlog_values

PRIOR_SLOTS = 3  # Rates are estimated as if there had been so many idle slots at first.
LEAST_IDLE = 0.05  # A resource is expected to be idle for at least this share of the time.
CARE = 3.0  # This was chosen on training seeds. Anything from 1 to 4 does about as well.
VISITS, WEIGHT, WORK, WAITED = range(4)  # the rows of `Future.use`


class Future(NamedTuple):
    """What today's work will cost the tasks that are still to come.

    At a shared queue, it delays all that join before the queue is next idle. The chance of that
    follows from the queue's use so far. At a user's own queues, a table gives the cost.
    """

    use: Floats  # (4, R) sums over the visits so far. A weight is the TEC of one slot of delay.
    care: Floats  # (R,) how much the delay of later tasks counts; 0 at an own queue
    own: Ints  # (U, 2) as in `Grid`
    cell: float
    values: Floats  # (U, levels, levels) by the backlogs of those two queues

    @classmethod
    def ignored(cls, instance: SlottedInstance) -> "Future":
        """One in which no more tasks come."""
        resources, users = max(len(instance.sharing), 1), instance.num_users
        own, values = np.full((users, 2), -1), np.zeros((users, 1, 1))
        return cls(np.zeros((4, resources)), np.zeros(resources), own, 1.0, values)

    @classmethod
    def like(cls, past: SlottedInstance, offered: Bools) -> "Future":
        """One in which each user's tasks are like those of `past`, with these (T, U, O) options."""
        grid = grid_for_values(past)
        use, care = np.zeros((4, len(grid.row))), CARE * (grid.row != OWN)
        return cls(use, care, grid.own, grid.cell, backlog_values(past, grid, offered))


@without_allocation
def dispatch(
    tables: Tables,
    forecast: Forecast,
    slot: int,
    future: Future,
    offered: Bools,
    stocks: Floats,
    cost: Floats,
) -> None:
    """Let the users in turn take the offered option of the least cost, and count its `future.use`.

    Each finite entry of `cost[user, option]` first gains the option's marginal cost. `stocks`
    holds the levels, and below them what is spent. An option past them stops being offered.
    """
    use, level, used = future.use, stocks[0], stocks[1]
    for user in range(len(cost)):
        best, least = -1, math.inf
        for option in range(cost.shape[1]):
            if cost[user, option] < math.inf:
                cost[user, option] += _marginal_cost(tables, forecast, (slot, user, option), future)
                offered[user, option] &= can_pay(tables, slot, user, option, level, used)
                if offered[user, option] and cost[user, option] < least:
                    best, least = option, cost[user, option]
        if best >= 0:
            spend(tables, slot, user, best, 1.0, used)
            predict(tables, forecast, slot, user, best, True)
            for index in visits_of(forecast.ahead, slot * len(cost) + user):
                visit, weight = forecast.ahead.visits[index], tables.weights[user, DELAY_WEIGHT]
                use[VISITS, visit.resource] += 1
                use[WEIGHT, visit.resource] += weight * tables.timing[SLOT_S]
                use[WAITED, visit.resource] += _waited(tables, visit)
                use[WORK, visit.resource] += _work_done(visit)


def choices(offered: Bools, cost: Floats) -> Ints:
    """The options that `dispatch` took, with -1 for a user without a task."""
    cost = np.where(offered, cost, np.inf)
    return np.where(np.isfinite(cost).any(axis=-1), cost.argmin(axis=-1), -1)


@inlined
def _marginal_cost(
    tables: Tables, forecast: Forecast, where: tuple[int, int, int], future: Future
) -> float:
    (slot, user, option), ahead = where, forecast.ahead
    task, own = slot * len(tables.weights) + user, future.own[user]
    first, second = free_at(forecast, own[0]), free_at(forecast, own[1])
    cost = predict(tables, forecast, slot, user, option, False)
    cost += task_tec(tables, ahead.tasks[task])
    slots, left = slot + PRIOR_SLOTS, len(tables.tasks) - 1 - slot
    for index in visits_of(ahead, task):
        visit = ahead.visits[index]
        resource, work = visit.resource, _work_done(visit)
        idle = max(1 - future.use[WORK, resource] / slots, LEAST_IDLE)
        usual = future.use[WAITED, resource] / max(future.use[VISITS, resource], 1.0)
        backlog = (_waited(tables, visit) + usual + max(work - 1, 0.0)) / 2
        busy = min(backlog / idle, left / 2)
        cost += future.care[resource] * work * busy * future.use[WEIGHT, resource] / slots
        first = max(first, visit.ended) if resource == own[0] and work else first
        second = max(second, visit.ended) if resource == own[1] and work else second
    values = future.values[user]
    level = int(min(max(first - slot - 1, 0.0) / future.cell + 0.5, values.shape[0] - 1))
    other = int(min(max(second - slot - 1, 0.0) / future.cell + 0.5, values.shape[1] - 1))
    return cost + values[level, other] * min(left / (len(values) * future.cell), 1.0)


@inlined
def _waited(tables: Tables, visit: Record) -> float:
    """How much longer the visit took than it would have alone."""
    alone = duration(tables, visit.work * tables.timing[SLOT_S])
    return max(visit.ended - visit.joined - alone, 0.0)


@inlined
def _work_done(visit: Record) -> float:
    return min(max(visit.ended - visit.began, 0.0), visit.work)
