"""Simulated annealing, which changes one task's option at a time.

A change is judged by simulating it only until the queues are again as they were without it.
"""

import math
from typing import NamedTuple

import numpy as np

from mec_gym import SlottedInstance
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
from mec_gym.slotted.model.tables import Tables
from oracle.core.clock import Deadline

PAID, CHECKSUM = range(2)  # the columns of a trail


class _Walk(NamedTuple):
    """A plan, and what simulating it shows."""

    option: Ints  # (T, U)
    present: Simulation  # at the start of the slot whose tasks are being changed
    trial: Simulation
    trail: Floats  # (T, 2) the TEC that is paid in each slot, and a checksum of the queues after it
    trial_trail: Floats
    reach: int  # A change is given up if the queues still differ after this many slots.


class Annealing:
    """A plan's options, which change while its caches stay.

    Attributes:
        option: (T, U) the present options.
    """

    def __init__(self, instance: SlottedInstance, offered: Bools, option: Ints, reach: int) -> None:
        self._instance, self._offered, self.option = instance, offered, option.copy()
        simulations = (new_simulation(instance.costs) for _ in range(2))
        self._walk = _Walk(self.option, *simulations, *np.zeros((2, len(option), 2)), reach)
        self._rng = np.random.default_rng(0)
        self._work_of_slot = instance.num_tasks / len(option) + len(instance.sharing) / 8 + 1
        _try_changes(instance.costs, self._walk, -1, np.empty((0, 2), np.int64), np.empty(0), False)

    def sweep(self, temperature: float, share: float, deadline: Deadline) -> float:
        """Try another option for this share of the tasks. Return about how many it simulated."""
        instance, walk, rng = self._instance, self._walk, self._rng
        others = self._offered & (np.arange(instance.num_options) != self.option[..., None])
        is_tried = others.any(axis=2) & (rng.random(self.option.shape) < share)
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
        user, added = changes[index, 0], 0.0
        before, walk.option[slot, user] = walk.option[slot, user], changes[index, 1]
        copy_state(walk.present, walk.trial)
        for later in range(slot, min(slot + walk.reach, slots)):
            _step(tables, walk, later, walk.trial_trail)
            new, old, simulated = walk.trial_trail[later], walk.trail[later], simulated + 1
            added += new[PAID] - old[PAID]
            if abs(new[CHECKSUM] - old[CHECKSUM]) <= 1e-10 * old[CHECKSUM]:
                break
        else:
            added = math.inf
        if not added < margins[index]:
            walk.option[slot, user] = before
            continue
        for changed in range(slot, later + 1):
            walk.trail[changed, PAID] = walk.trial_trail[changed, PAID]
            walk.trail[changed, CHECKSUM] = walk.trial_trail[changed, CHECKSUM]
        if only_one:
            return index + 1, simulated
    return len(changes), simulated


@inlined
def _step(tables: Tables, walk: _Walk, slot: int, trail: Floats) -> None:
    """Play a slot of the trial, and note it in the trail."""
    trial, checksum = walk.trial, 0.0
    trial.tec[0] = 0.0
    play_slot(tables, trial, slot, walk.option[slot])
    for r in range(len(trial.resources)):
        resource = trial.resources[r]
        for index in trial.scratch[: service.list_visits(resource, trial.visits, trial.scratch)]:
            visit = trial.visits[index]
            done = (slot + 1 - resource.updated) / resource.lines if visit.began < math.inf else 0.0
            checksum += (1 + (index * 7919 + visit.load * 389) % 1021) * (
                1 + visit.work_left - done
            )
    trail[slot, PAID], trail[slot, CHECKSUM] = trial.tec[0], checksum
