"""The one simulator of queues. The evaluator, the environments and the solvers run this code.

It jumps from one departure to the next. The task of a slot and a user has the number
slot * U + user, and its visits have the numbers from task * stages on.
"""

import math
from typing import NamedTuple

import numpy as np

from mec_gym.core.arrays import Floats, Ints
from mec_gym.core.compiling import inlined, without_allocation
from mec_gym.slotted.model import tables as columns
from mec_gym.slotted.model.costs import ON_TIME, is_late
from mec_gym.slotted.model.queues import service
from mec_gym.slotted.model.queues.service import NOBODY, Record, Records, record_type
from mec_gym.slotted.model.tables import DEADLINE_S, DROP_LATE, SECONDS, SLOT_S, WHOLE_SLOTS, Tables

# Until a task is through its stages, its record shows it as late, and as ending when it expires.
TASK = record_type(
    option=np.int32,
    slot=np.int32,
    user=np.int32,
    is_late=np.int32,
    stages=np.int64,  # how many it has left, by ending or by being dropped
    start=np.float64,  # when it was first served; infinite until that stage is over
    delay_s=np.float64,
    service_s=np.float64,
    tail_s=np.float64,  # the part of its option's `delay_s` that it spent after its stages
    load_energy_j=np.float64,
)


class Simulation(NamedTuple):
    """The queues of one episode, and what has become of its tasks so far."""

    tasks: Records  # (T * U,) of TASK
    visits: Records  # (T * U * stages,) of VISIT
    resources: Records  # (R,) of RESOURCE
    # Entry R + r is when resource r has its next departure. Each lower entry i is the sooner of the
    # entries 2i and 2i + 1, so entry 1 is the soonest of all.
    departures: Floats
    scratch: Ints  # (T * U,)
    tec: Floats  # (1,) of the tasks that are through their stages or dropped


def new_simulation(tables: Tables) -> Simulation:
    """Empty queues, before slot 0."""
    tasks, stages = tables.tasks[..., 0].size, np.diff(tables.first_load).max(initial=1)
    resources = np.zeros(max(len(tables.is_fair), 1), service.RESOURCE)
    resources["is_fair"][: len(tables.is_fair)] = tables.is_fair
    resources["first"] = resources["latest"] = NOBODY
    return Simulation(
        tasks=np.zeros(tasks, TASK),
        visits=np.zeros(tasks * stages, service.VISIT),
        resources=resources,
        departures=np.full(2 * len(resources), np.inf),
        scratch=np.empty(tasks, np.int64),
        tec=np.zeros(1),
    )


@without_allocation
def play(tables: Tables, simulation: Simulation, option: Ints) -> float:
    """Play a whole episode of (T, U) options from the start, and return its tasks' TEC."""
    restart(simulation)
    for slot in range(len(option)):
        play_slot(tables, simulation, slot, option[slot])
    return simulation.tec[0]


@without_allocation
def play_many(tables: Tables, simulation: Simulation, options: Ints, totals: Floats) -> None:
    """Add each plan's `play` to its total, unless that is infinite."""
    for plan in range(len(options)):
        if totals[plan] < math.inf:
            totals[plan] += play(tables, simulation, options[plan])


@without_allocation
def play_slot(tables: Tables, simulation: Simulation, slot: int, chosen: Ints) -> None:
    """Release the slot's tasks, and run to its end. After the last slot, all work is finished."""
    for user in range(len(chosen)):
        if chosen[user] >= 0:
            first = release(tables, simulation, slot, user, chosen[user])
            _enter(tables, simulation, slot * len(chosen) + user, first, slot)
    is_last = slot + 1 == tables.schedule[columns.SLOTS]
    run_until(tables, simulation, math.inf if is_last else slot + 1.0)


@without_allocation
def run_until(tables: Tables, simulation: Simulation, end: float) -> None:
    """Serve the tasks that are there, with no new ones."""
    departures, gone, count = simulation.departures, simulation.scratch, len(simulation.resources)
    whole_slots = tables.timing[WHOLE_SLOTS] > 0
    while departures[1] <= end + service.rounding(end, False) and departures[1] < math.inf:
        now, moving = min(departures[1], end), 0
        while departures[1] <= now + service.rounding(now, False):
            node = 1
            while node < count:
                node = 2 * node + (departures[2 * node + 1] < departures[2 * node])
            resource, first = simulation.resources[node - count], moving
            number = service.depart(resource, simulation.visits, now, whole_slots, gone[moving:])
            _schedule(simulation, node - count, whole_slots)
            for index in gone[first : first + number]:
                following = leave(tables, simulation, index)
                if following == NOBODY:
                    task = simulation.tasks[_task(simulation, index)]
                    simulation.tec[0] += task_tec(tables, task)
                    continue
                place, moving = moving, moving + 1  # Tasks that move at once join in their order.
                while place and gone[place - 1] > following:
                    gone[place], place = gone[place - 1], place - 1
                gone[place] = following
        for index in gone[:moving]:
            _enter(tables, simulation, _task(simulation, index), index, now)


@inlined
def restart(simulation: Simulation) -> None:
    """Empty the queues."""
    for resource in range(len(simulation.resources)):
        service.empty(simulation.resources[resource])
    simulation.departures[:] = math.inf
    simulation.tec[0] = 0.0


@without_allocation
def copy_state(source: Simulation, target: Simulation) -> None:
    """Give the target the same queues and TEC. Its records of finished tasks stay as they are."""
    for r in range(len(source.resources)):
        target.resources[r] = source.resources[r]
        listed = service.list_visits(source.resources[r], source.visits, source.scratch)
        for index in source.scratch[:listed]:
            target.visits[index] = source.visits[index]
            target.tasks[_task(source, index)] = source.tasks[_task(source, index)]
    for node in range(len(source.departures)):
        target.departures[node] = source.departures[node]
    target.tec[0] = source.tec[0]


@inlined
def visits_of(simulation: Simulation, task: int) -> range:
    """The task's visits that have ended."""
    first = task * (len(simulation.visits) // len(simulation.tasks))
    return range(first, first + simulation.tasks[task].stages)


@inlined
def task_tec(tables: Tables, task: Record) -> float:
    """What the task costs, by its record."""
    own, weights = tables.options[task.slot, task.user, task.option], tables.weights[task.user]
    energy_j = own[columns.ENERGY_J] + task.load_energy_j
    tec = weights[columns.DELAY_WEIGHT] * task.delay_s + weights[columns.ENERGY_WEIGHT] * energy_j
    late_cost = tables.tasks[task.slot, task.user, columns.LATE_COST]
    return tec + own[columns.PRICE] + task.is_late * late_cost


@inlined
def release(tables: Tables, simulation: Simulation, slot: int, user: int, option: int) -> int:
    """Open a task's record. Return its first visit, or NOBODY if it is over at once."""
    number, deadline_s = slot * len(tables.weights) + user, tables.tasks[slot, user, DEADLINE_S]
    task = simulation.tasks[number]
    task.option, task.slot, task.user, task.is_late, task.stages = option, slot, user, 1, 0
    task.start, task.service_s, task.tail_s, task.load_energy_j = math.inf, 0.0, 0.0, 0.0
    task.delay_s = deadline_s if tables.timing[DROP_LATE] else math.inf
    first = visits_of(simulation, number).start
    visit = simulation.visits[first]
    visit.task, visit.user, visit.expires = number, user, slot + patience(tables, deadline_s)
    return _prepare(tables, simulation, first, tables.first_load[option], slot)


@inlined
def leave(tables: Tables, simulation: Simulation, index: int) -> int:
    """Add a visit that has ended to its task's record. Return the next visit, or NOBODY."""
    visit = simulation.visits[index]
    task = simulation.tasks[visit.task]
    served_s = max(visit.ended - visit.began, 0.0) * tables.timing[SLOT_S]
    task.start, task.stages = min(task.start, visit.began), task.stages + 1
    task.service_s += served_s
    task.load_energy_j += served_s * tables.loads[task.slot, task.user, visit.load, columns.WATTS]
    if visit.work_left > 0:
        return NOBODY
    if visit.load + 1 < tables.first_load[task.option + 1]:
        following = simulation.visits[index + 1]
        following.task, following.user, following.expires = visit.task, visit.user, visit.expires
        return _prepare(tables, simulation, index + 1, visit.load + 1, visit.ended)
    _finish(tables, task, visit.ended)
    return NOBODY


@inlined
def patience(tables: Tables, deadline_s: float) -> float:
    """For how many slots a task with this deadline can be served."""
    if not tables.timing[DROP_LATE]:
        return math.inf
    slots = deadline_s / tables.timing[SLOT_S]
    return np.floor(slots * ON_TIME) if tables.timing[WHOLE_SLOTS] else slots


@inlined
def duration(tables: Tables, seconds: float) -> float:
    """For how many slots a load holds its resource if it is alone there."""
    slots = seconds / tables.timing[SLOT_S]
    return service.in_whole_slots(slots) if tables.timing[WHOLE_SLOTS] and seconds else slots


@inlined
def _prepare(tables: Tables, simulation: Simulation, index: int, load: int, now: float) -> int:
    """Make this visit the task's next stage, from this load on. Return it, or NOBODY if none."""
    visit = simulation.visits[index]
    task = simulation.tasks[visit.task]
    for k in range(load, tables.first_load[task.option + 1]):
        row = tables.loads[task.slot, task.user, k]
        if row[SECONDS] > 0:
            visit.load, visit.resource = k, int(row[columns.RESOURCE])
            visit.work = max(row[SECONDS] / tables.timing[SLOT_S], 1e-300)
            return index if visit.expires > now + 2 * service.rounding(now, False) else NOBODY
    _finish(tables, task, now)
    return NOBODY


@inlined
def _finish(tables: Tables, task: Record, now: float) -> None:
    """The task is through its stages, and only its option's `delay_s` is left."""
    staged_s = (now - task.slot) * tables.timing[SLOT_S]
    delay_s = staged_s + tables.options[task.slot, task.user, task.option, columns.DELAY_S]
    task.is_late = is_late(tables, task.slot, task.user, delay_s)
    if not (task.is_late and tables.timing[DROP_LATE]):
        task.delay_s = delay_s
    task.start, task.tail_s = min(task.start, now), max(task.delay_s - staged_s, 0.0)


@inlined
def _enter(tables: Tables, simulation: Simulation, task: int, index: int, now: float) -> None:
    """The task joins the resource of this visit. With NOBODY, it is over, and is paid for."""
    if index == NOBODY:
        simulation.tec[0] += task_tec(tables, simulation.tasks[task])
    else:
        resource = simulation.visits[index].resource
        service.join(simulation.resources[resource], simulation.visits, index, float(now))
        _schedule(simulation, resource, tables.timing[WHOLE_SLOTS] > 0)


@inlined
def _schedule(simulation: Simulation, resource: int, whole_slots: bool) -> None:
    """Note the resource's next departure."""
    departures, node = simulation.departures, len(simulation.resources) + resource
    time = service.next_departure(simulation.resources[resource], simulation.visits, whole_slots)
    while node and departures[node] != time:
        departures[node] = time
        time, node = min(time, departures[node ^ 1]), node // 2


@inlined
def _task(simulation: Simulation, visit: int) -> int:
    return simulation.visits[visit].task
