"""Simulated annealing, which changes one task's option at a time.

A change is judged by simulating it only until the queues are again as they were without it.
"""

import math
from typing import NamedTuple

import numpy as np

from mec_gym import SlottedInstance, SlottedPlan, evaluate
from mec_gym.core.arrays import Bools, Floats, Ints
from mec_gym.core.compiling import inlined, without_allocation
from mec_gym.slotted.model.queues import service
from mec_gym.slotted.model.queues.simulation import (
    Simulation,
    copy_state,
    new_simulation,
    play_slot,
    restart,
)
from mec_gym.slotted.model.stocks.levels import is_overdrawn, next_level, spend
from mec_gym.slotted.model.tables import DELAY_WEIGHT, LEVEL_PRICE, LONE_TEC, SLOT_S, Tables
from oracle.core.clock import Deadline

# The columns of a trail: the TEC of the tasks that end in a slot, that of the delay so far of those
# that are still there, and a checksum of the queues.
PAID, OWED, CHECKSUM = range(3)
HOT, COLD = 0.2, 0.05  # temperatures, as shares of what a typical wait costs
SWEEP_WORK = 1e7
HOPELESS = 5  # A change is given up once it has cost as much as this many typical waits.


class _Walk(NamedTuple):
    """A plan, and what simulating it shows."""

    option: Ints  # (T, U)
    present: Simulation  # at the start of the slot whose tasks are being changed
    trial: Simulation
    trail: Floats  # (T, 3)
    trial_trail: Floats
    reach: int  # A change is given up if the queues still differ after this many slots.
    hopeless: float
    level: Floats  # (T + 1, Z) of the stocks
    used: Floats  # (T, Z)


class Annealing:
    """A plan's options, which change while its caches stay.

    Attributes:
        option: (T, U) the present options.
    """

    def __init__(self, instance: SlottedInstance, offered: Bools, plan: SlottedPlan) -> None:
        self._instance, self._offered, self.option = instance, offered, plan.option.copy()
        costs, known, slots = instance.costs, evaluate(instance, plan), instance.num_slots
        lone = np.take_along_axis(costs.options[..., LONE_TEC], self.option[..., None], axis=2)
        lost = np.abs(known.task_tec - lone[..., 0])
        lost = lost[lost > 1e-9 * np.abs(known.task_tec)]
        self._typical_wait = np.median(lost) if lost.size else np.abs(known.task_tec).max() / 10
        stay = np.quantile(known.task_delay_s[instance.active], 0.95) / costs.timing[SLOT_S]
        reach = int(min(4 * stay + 10, slots))
        present, trial, trail = new_simulation(costs), new_simulation(costs), np.zeros((slots, 3))
        hopeless = HOPELESS * self._typical_wait
        level, used = known.stock_level.copy(), known.stock_spent.copy()
        self._walk = _Walk(
            self.option, present, trial, trail, trail.copy(), reach, hopeless, level, used
        )
        self._rng = np.random.default_rng(0)
        self._work_of_slot = instance.num_tasks / slots + len(instance.sharing) / 8 + 1
        # Where a whole sweep could take too long, each tries only this share of the tasks.
        self._share = SWEEP_WORK / (instance.num_tasks * reach * self._work_of_slot)
        _try_changes(costs, self._walk, -1, np.empty((0, 2), np.int64), np.empty(0), False)

    def sweep(self, progress: float, deadline: Deadline) -> float:
        """Try another option for each task in turn. Return about how many tasks were simulated."""
        instance, walk, rng = self._instance, self._walk, self._rng
        temperature = self._typical_wait * HOT * (COLD / HOT) ** progress
        others = self._offered & (np.arange(instance.num_options) != self.option[..., None])
        is_tried = others.any(axis=2) & (rng.random(self.option.shape) < self._share)
        proposed = (others * (1 + rng.random(others.shape))).argmax(axis=2)
        restart(walk.present)
        work = 50.0 * len(is_tried)  # for the calls themselves
        for slot, row in enumerate(is_tried):
            users = rng.permutation(np.flatnonzero(row))
            changes = np.column_stack([users, proposed[slot, users]])
            allowed = temperature * rng.exponential(size=len(users))  # how much worse each may be
            while len(changes) and not deadline.passed:
                # `extra` depends on the slot's other options, so it is found again after a change.
                margins = allowed - self._extra(slot, changes)
                tried, slots = _try_changes(
                    instance.costs, walk, slot, changes, margins, instance.extra is not None
                )
                changes, allowed = changes[tried:], allowed[tried:]
                work += slots * self._work_of_slot
            play_slot(instance.costs, walk.present, slot, self.option[slot])
        return work

    def _extra(self, slot: int, changes: Ints) -> Floats | float:
        """What each change would add to the slot's `extra`."""
        if self._instance.extra is None:
            return 0.0
        rows = np.tile(self.option[slot], (len(changes) + 1, 1))
        rows[np.arange(len(changes)), changes[:, 0]] = changes[:, 1]
        totals = self._instance.extra.total(slot, rows)
        return totals[:-1] - totals[-1]


@without_allocation
def _try_changes(
    tables: Tables, walk: _Walk, slot: int, changes: Ints, margins: Floats, only_one: bool
) -> tuple[int, int]:
    """Keep each (user, option) that costs less than its margin. Return the tries and the slots.

    The slot -1 only fills in the trail.
    """
    slots = len(walk.option)
    if slot < 0:
        for later in range(slots):
            _step(tables, walk, later, walk.trail)
    simulated = 0
    for index in range(len(changes)):
        user, is_kept = changes[index, 0], False
        before, walk.option[slot, user] = walk.option[slot, user], changes[index, 1]
        added = _respend(tables, walk, slot)
        copy_state(walk.present, walk.trial)
        for later in range(slot, min(slot + walk.reach, slots) if added < math.inf else slot):
            _step(tables, walk, later, walk.trial_trail)
            new, old, simulated = walk.trial_trail[later], walk.trail[later], simulated + 1
            added += new[PAID] - old[PAID]
            if abs(new[CHECKSUM] - old[CHECKSUM]) <= 1e-10 * old[CHECKSUM]:
                is_kept = added < margins[index]
                break
            if added + new[OWED] - old[OWED] > margins[index] + walk.hopeless:
                break
        if not is_kept:
            walk.option[slot, user] = before
            _respend(tables, walk, slot)
            continue
        for changed in range(slot, later + 1):
            for column in (PAID, OWED, CHECKSUM):
                walk.trail[changed, column] = walk.trial_trail[changed, column]
        if only_one:
            return index + 1, simulated
    return len(changes), simulated


@inlined
def _respend(tables: Tables, walk: _Walk, slot: int) -> float:
    """Correct the levels after a change in the slot. Return what that adds, or infinity."""
    level, used, added = walk.level, walk.used, 0.0
    used[slot] = 0.0
    for user in range(walk.option.shape[1] if used.size else 0):
        spend(tables, slot, user, walk.option[slot, user], 1.0, used[slot])
    for stock in range(used.shape[1]):
        for later in range(slot, len(used)):
            if is_overdrawn(tables, stock, level[later, stock], used[later, stock]):
                added = math.inf
            after = next_level(tables, later, stock, level[later, stock] - used[later, stock])
            if after == level[later + 1, stock]:
                break
            added += tables.stocks[stock, LEVEL_PRICE] * (after - level[later + 1, stock])
            level[later + 1, stock] = after
    return added


@inlined
def _step(tables: Tables, walk: _Walk, slot: int, trail: Floats) -> None:
    """Play a slot of the trial, and note it in the trail."""
    trial, owed, checksum = walk.trial, 0.0, 0.0
    trial.tec[0] = 0.0
    play_slot(tables, trial, slot, walk.option[slot])
    for r in range(len(trial.resources)):
        resource = trial.resources[r]
        for index in trial.scratch[: service.list_visits(resource, trial.visits, trial.scratch)]:
            visit, work = trial.visits[index], trial.visits[index].work_left
            if visit.began < math.inf:
                work -= (slot + 1 - resource.updated) / resource.lines
            checksum += (1 + (index * 7919 + visit.load * 389) % 1021) * (1 + work)
            slots = slot + 1 - trial.tasks[visit.task].slot
            owed += tables.weights[visit.user, DELAY_WEIGHT] * slots * tables.timing[SLOT_S]
    trail[slot, PAID], trail[slot, OWED], trail[slot, CHECKSUM] = trial.tec[0], owed, checksum
