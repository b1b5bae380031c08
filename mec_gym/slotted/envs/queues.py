"""What a step adds in a model with queues: it runs the simulator, and observes a forecast."""

import math
from typing import Any

import numpy as np

from mec_gym.core.arrays import Floats, Ints, Singles
from mec_gym.core.blocks import Target, put_cost, signed_feature
from mec_gym.core.compiling import without_allocation
from mec_gym.multiuser.controller import USER_DELAY, USER_ENERGY, USER_TEC
from mec_gym.slotted.model import tables as columns
from mec_gym.slotted.model.instance import SlottedInstance
from mec_gym.slotted.model.queues import service, simulation
from mec_gym.slotted.model.queues.forecast import Forecast, look_ahead, new_forecast, predict
from mec_gym.slotted.model.queues.simulation import Simulation, task_tec
from mec_gym.slotted.model.tables import SLOT_S, Tables

# The blocks of `FORECAST` and `RESOURCES` in observation.py
_FINISH, _LATE, _OWN_COST, _ADDED_COST, _STAGE_WORK, _STAGE_USERS, _WORK, _USERS = range(8)
_ENDED = ("slot", "user", "option", "tec", "delay_s", "late")


class Queues:
    """The queues of one running episode.

    Attributes:
        slot: The present one. Its tasks have not joined yet.
        ended: A dict for each task that ended in the last step.
        owed: What the tasks so far would still have to pay if no other came, as last observed.
    """

    def __init__(self, instance: SlottedInstance) -> None:
        self.instance, self.slot, self.owed, self._paid = instance, 0, 0.0, 0.0
        self.ended: list[dict[str, Any]] = []
        self._simulation = simulation.new_simulation(instance.costs)
        self._forecast = new_forecast(instance.costs)
        self._running = np.zeros(0, np.int64)  # the numbers of the tasks that have not ended
        self._extra = np.zeros(instance.active.shape)

    def play(self, chosen: Ints, by_user: Floats) -> None:
        """Run the slot, and add what passes in it to `by_user`, which so far holds only `extra`."""
        tables, slot = self.instance.costs, self.slot
        simulation.play_slot(tables, self._simulation, slot, chosen)
        numbers = np.append(self._running, slot * len(chosen) + np.flatnonzero(chosen >= 0))
        self._extra[slot], tec = by_user[USER_TEC], np.full(len(numbers), np.nan)
        self._paid += _charge(tables, self._simulation, slot, numbers, by_user, tec)
        is_over, tec = ~np.isnan(tec), tec + self._extra.flat[numbers]
        tasks = self._simulation.tasks[numbers[is_over]]
        fields = tasks["slot"], tasks["user"], tasks["option"], tec[is_over], tasks["delay_s"]
        rows = zip(*(each.tolist() for each in (*fields, tasks["is_late"] > 0)), strict=True)
        self.ended = [dict(zip(_ENDED, row, strict=True)) for row in rows]
        self._running, self.slot = numbers[~is_over], slot + 1

    def forecast(self) -> Forecast:
        """What would become of the tasks so far, if no other came. Each call fills it anew."""
        look_ahead(self.instance.costs, self._simulation, self.slot, self._forecast)
        return self._forecast

    def observe(self, out: Singles, starts: Ints, unit: float) -> None:
        """Write the blocks about queues, which begin at `starts`."""
        forecast, instance = self.forecast(), self.instance
        self.owed = forecast.ahead.tec[0] - self._paid
        if self.slot < instance.num_slots:
            target, seen = Target(out, starts, unit), np.full(instance.num_users, -1)
            _observe_resources(self._simulation, forecast, self.slot, seen, target)
            _observe_options(instance.costs, forecast, self.slot, target)

    def score(self, candidates: Ints) -> Floats:
        """(P,) what each row of the present slot's options would add if no later task came."""
        tables, ahead, extra = self.instance.costs, self._forecast.ahead, self.instance.extra
        totals = []
        for chosen in [np.full(candidates.shape[1], -1), *candidates]:
            simulation.copy_state(self._simulation, ahead)
            ahead.tec[0] = 0.0
            simulation.play_slot(tables, ahead, self.slot, chosen)
            simulation.run_until(tables, ahead, math.inf)
            totals.append(ahead.tec[0])
        added = np.array(totals[1:]) - totals[0]
        return added + extra.total(self.slot, candidates) if extra else added


@without_allocation
def _charge(
    tables: Tables, played: Simulation, slot: int, numbers: Ints, by_user: Floats, tec: Floats
) -> float:
    """Each task pays for its delay in the slot, and for all the rest if it ends. Return the sum.

    A task that ends gets its whole cost in `tec`.
    """
    slot_s, total = tables.timing[SLOT_S], 0.0
    end = math.inf if slot + 1 == len(tables.tasks) else slot + 1.0
    for place in range(len(numbers)):
        task = played.tasks[numbers[place]]
        weight, own = tables.weights[task.user, columns.DELAY_WEIGHT], by_user[:, task.user]
        delay_s, due = slot_s, weight * slot_s
        if task.slot + task.delay_s / slot_s <= end + service.rounding(end, False):
            tec[place], paid_s = task_tec(tables, task), (slot - task.slot) * slot_s
            delay_s, due = task.delay_s - paid_s, tec[place] - weight * paid_s
            own[USER_ENERGY] += tables.options[task.slot, task.user, task.option, columns.ENERGY_J]
            own[USER_ENERGY] += task.load_energy_j
        own[USER_DELAY] += delay_s
        own[USER_TEC] += due
        total += due
    return total


@without_allocation
def _observe_resources(
    played: Simulation, forecast: Forecast, slot: int, seen: Ints, target: Target
) -> None:
    """`seen` is room to note the last resource at which each user was counted."""
    out, starts, _ = target
    for resource in range(starts[_USERS] - starts[_WORK]):
        work, users = 0.0, 0
        count = service.list_visits(played.resources[resource], played.visits, played.scratch)
        for index in played.scratch[:count]:
            visit = forecast.ahead.visits[index]  # There, its `work` is what is left now.
            if visit.expires > slot + 2 * service.rounding(slot, False):
                work, users = work + visit.work, users + (seen[visit.user] != resource)
                seen[visit.user] = resource
        out[starts[_WORK] + resource] = signed_feature(max(work, 0.0))
        out[starts[_USERS] + resource] = math.log1p(users)


@without_allocation
def _observe_options(tables: Tables, forecast: Forecast, slot: int, target: Target) -> None:
    (out, starts, _), (_, users, options, _) = target, tables.options.shape
    stages = (starts[_STAGE_USERS] - starts[_STAGE_WORK]) // (users * options)
    for user, option in np.ndindex(users, options):
        if not tables.options[slot, user, option, columns.ALLOWED]:
            continue
        entry, first = user * options + option, tables.first_load[option]
        put_cost(target, _ADDED_COST, entry, predict(tables, forecast, slot, user, option, False))
        task = forecast.ahead.tasks[slot * users + user]
        put_cost(target, _OWN_COST, entry, task_tec(tables, task))
        out[starts[_FINISH] + entry] = signed_feature(task.delay_s / tables.timing[SLOT_S])
        out[starts[_LATE] + entry] = task.is_late
        for stage in range(tables.first_load[option + 1] - first):
            load, place = tables.loads[slot, user, first + stage], entry * stages + stage
            if load[columns.SECONDS]:
                resource = int(load[columns.RESOURCE])
                out[starts[_STAGE_WORK] + place] = out[starts[_WORK] + resource]
                out[starts[_STAGE_USERS] + place] = out[starts[_USERS] + resource]
