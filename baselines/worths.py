"""What each cached program is worth, for any number of programs.

Each program is valued alone: it pays a rent for its room, saves a miss at each of its uses, and
if it is not held, can be had at its next use for the price of a miss. The rent is what the best
program without room would save. The cost to come is then a sum over the cache.
"""

import math
from typing import NamedTuple

import numpy as np

from mec_gym.base.arrays import Bools, Floats
from mec_gym.base.compiling import compiled, inlined
from mec_gym.envs.observation import View
from mec_gym.model.costs import DOWNLOAD, EDGE, LOCAL, MISS, UPLOAD
from oracle.online.induction import Samples

_FIRST_SWEEPS, _SWEEPS = 40, 3  # of value iteration, at the first task and at each later one
_RENT = 0.6
_SPARE = 0.0


class Tasks(NamedTuple):
    """K equally likely tasks, in observed cost units."""

    costs: Floats  # (5, K) with the miss as a multiple of sending over the reference channel
    generation: Floats  # (N,)
    sending: Floats  # (N,) over the reference channel
    bonus: Floats  # (N,) what each program saves at the edge, beyond the samples

    @classmethod
    def of(cls, view: View, costs: Floats, bonus: Floats) -> "Tasks":
        """With the programs that an observation shows."""
        return cls(costs, view.generation, view.miss - view.generation, bonus)

    def samples(self) -> Samples:
        """With a miss for each program."""
        local, edge, upload, fade, download = self.costs
        miss = self.generation[:, None] + self.sending[:, None] * fade
        return Samples(local, edge, upload, miss, download)


class Prospect(NamedTuple):
    """Which programs are to come."""

    repeat: float  # the chance that a task repeats the last program
    popularity: Floats  # (N,) the chances if it does not
    following: Floats  # (N,) the chances for the very next task
    horizon: float  # tasks for which the popularity holds


class _Values(NamedTuple):
    """Costs to come, less that of a fresh draw from the phone."""

    fresh: Floats  # (2,) by side, before a fresh draw
    hit: Floats  # (N, 2) before a task of each program, if it is held
    miss: Floats  # (N, 2) and if it is not
    worth: Floats  # (N,) of holding each program before a fresh draw
    at_edge: Floats  # (1,) the share of fresh draws that find the data on the server


class Worths:
    """Value iteration that goes on from task to task, as the forecast changes."""

    def __init__(self, num_programs: int) -> None:
        hit, miss = np.zeros((2, num_programs, 2))
        self._values = _Values(np.zeros(2), hit, miss, np.zeros(num_programs), np.full(1, 0.5))
        self._sweeps = _FIRST_SWEEPS

    def update(self, tasks: Tasks, prospect: Prospect, size: Floats) -> tuple[Floats, Floats]:
        """The (2,) cost to come with nothing held, and the (N, 2) worth of each program, by side."""
        _iterate(tasks, prospect, size, self._values, self._sweeps, _RENT, _SPARE)
        self._sweeps = _SWEEPS
        _, hit, miss, worth, _ = self._values
        without = miss - worth[:, None]
        held = worth[:, None] + prospect.following[:, None] * (without - hit)
        return prospect.following @ without, held


@compiled
def _iterate(
    tasks: Tasks,
    prospect: Prospect,
    size: Floats,
    values: _Values,
    sweeps: int,
    k: float,
    spare: float,
) -> None:
    fresh, hit, miss, worth, at_edge = values
    popularity = prospect.popularity
    for _ in range(sweeps):
        gap = (miss[:, 0] - hit[:, 0]) * (1 - at_edge[0]) + (miss[:, 1] - hit[:, 1]) * at_edge[0]
        rate = popularity * np.maximum(gap, 0) / np.maximum(size, 1e-12)
        resident = np.zeros(len(size), np.bool_)
        rent = k * _fill_cache(np.argsort(-rate), rate, size, resident, spare)
        for program in range(len(size)):
            chance = max(popularity[program], 1e-300)
            in_time = -math.expm1(-(1 - prospect.repeat) * chance * prospect.horizon)
            worth[program] = in_time * max(gap[program] - rent * size[program] / chance, 0.0)
            worth[program] *= size[program] <= 1
        _sweep(tasks, prospect, size, resident, values)
        hit -= fresh[0]
        miss -= fresh[0]
        fresh -= fresh[0]


@inlined
def _fill_cache(order: Floats, rate: Floats, size: Floats, resident: Bools, spare: float) -> float:
    """Mark the programs that save the most for their room, and return the best rate left out."""
    room, rent = 1 + 1e-6 - spare * size[0], 0.0
    for program in order:
        if size[program] <= room:
            resident[program], room = True, room - size[program]
        elif size[program] <= 1:
            rent = max(rent, rate[program])
    return rent


@inlined
def _sweep(
    tasks: Tasks, prospect: Prospect, size: Floats, resident: Bools, values: _Values
) -> None:
    """Take every program back over one task."""
    fresh, hit, miss, worth, at_edge = values
    repeat, drawn = prospect.repeat, (fresh[0], fresh[1])
    fresh[0] = fresh[1] = offloaded = 0.0
    for program in range(len(size)):
        stay = repeat * hit[program, 0] + (1 - repeat) * drawn[0]
        kept = repeat * hit[program, 1] + (1 - repeat) * drawn[1]
        if_hit = _expect(tasks, program, 0.0, (stay, kept), at_edge[0])
        stay = repeat * miss[program, 0] + (1 - repeat) * (drawn[0] + worth[program])
        leave = repeat * miss[program, 1] + (1 - repeat) * (drawn[1] + worth[program])
        leave = min(leave, kept) if size[program] <= 1 else leave
        if_miss = _expect(tasks, program, 1.0, (stay, leave), at_edge[0])
        hit[program, 0], hit[program, 1], _ = if_hit
        miss[program, 0], miss[program, 1], _ = if_miss
        usual, chance = if_hit if resident[program] else if_miss, prospect.popularity[program]
        fresh[0] += chance * usual[0]
        fresh[1] += chance * usual[1]
        offloaded += chance * usual[2]
    at_edge[0] = offloaded


@inlined
def _expect(
    tasks: Tasks, program: int, misses: float, after: tuple[float, float], at_edge: float
) -> tuple[float, float, float]:
    """The cost to come before a task from each side, and the share of tasks that are offloaded."""
    costs, sending = tasks.costs, misses * tasks.sending[program]
    fixed = after[1] + misses * tasks.generation[program] - tasks.bonus[program]
    on_phone = on_server = offloaded = 0.0
    for k in range(costs.shape[1]):
        stay, leave = costs[LOCAL, k] + after[0], costs[EDGE, k] + sending * costs[MISS, k] + fixed
        up, down = costs[UPLOAD, k] + leave, costs[DOWNLOAD, k] + stay
        on_phone += min(stay, up)
        on_server += min(down, leave)
        offloaded += (1 - at_edge) * (up < stay) + at_edge * (leave < down)
    return on_phone / costs.shape[1], on_server / costs.shape[1], offloaded / costs.shape[1]
