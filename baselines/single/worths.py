"""What each cached program is worth, for any number of programs.

The residents are the programs that save the most for their room. Each is worth the misses that it
saves until it could be had again, which is at its next use and for the price of a miss. Any other
program is worth as much as the last resident, less what it would lose in that one's place.
The cost to come is then a sum over the cache.
"""

from typing import NamedTuple

import numpy as np

from baselines.single.forecast import OBSERVED_LIMIT
from mec_gym.base.arrays import Bools, Floats
from mec_gym.base.compiling import compiled, inlined
from mec_gym.envs.observation import View
from mec_gym.model.costs import DOWNLOAD, EDGE, LOCAL, MISS, UPLOAD

_FIRST_SWEEPS, _SWEEPS = 40, 3  # of value iteration, at the first task and at each later one
_MIN_SAMPLES, _MAX_SAMPLES, _MAX_CELLS = 32, 128, 6_400  # the last is programs x samples
_HIT, _MISS, _PASSING = range(3)  # the last is a miss of a program with no use beyond its repeats

# These were chosen on training seeds of the suite's scenarios.
_RENT = 0.4  # on room, as a share of what the best program without any would save
_TENURE = 0.2  # the share of the horizon for which a program would keep a resident's place


def num_samples(num_programs: int) -> int:
    """How many tasks to value each program on."""
    return min(max(_MAX_CELLS // num_programs, _MIN_SAMPLES), _MAX_SAMPLES)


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


class Prospect(NamedTuple):
    """Which programs are to come."""

    repeat: float  # the chance that a task repeats the last program
    popularity: Floats  # (N,) the chances if it does not
    following: Floats  # (N,) the chances for the very next task
    horizon: float  # tasks for which the popularity holds


class _Values(NamedTuple):
    """Costs to come, less that of a fresh draw from the phone."""

    fresh: Floats  # (2,) by side, before a fresh draw
    before: Floats  # (3, N, 2) before a task of each program: _HIT, _MISS and _PASSING
    worth: Floats  # (N,) of holding each program before a fresh draw
    at_edge: Floats  # (1,) the share of fresh draws that find the data on the server


class _Room(NamedTuple):
    """Who would have the cache."""

    rate: Floats  # (N,) what each program saves per fresh draw and unit of room
    resident: Bools  # (N,)
    last: int  # the resident of the lowest rate
    rent: float


class Worths:
    """Value iteration that goes on from task to task, as the forecast changes."""

    def __init__(self, num_programs: int) -> None:
        before, worth = np.zeros((3, num_programs, 2)), np.zeros(num_programs)
        self._values = _Values(np.zeros(2), before, worth, np.full(1, 0.5))
        self._sweeps = _FIRST_SWEEPS

    def update(self, tasks: Tasks, prospect: Prospect, size: Floats) -> tuple[Floats, Floats]:
        """By side, the (2,) cost to come with nothing held and each program's (N, 2) worth."""
        if prospect.horizon == 0:  # only the result's download is to come
            return np.array([0, tasks.costs[DOWNLOAD].mean()]), np.zeros((len(size), 2))
        _iterate(tasks, prospect, size, self._values, self._sweeps)
        self._sweeps = _SWEEPS
        before, worth = self._values.before, self._values.worth[:, None]
        without = before[_MISS] - worth
        held = worth + prospect.following[:, None] * (without - before[_HIT])
        return prospect.following @ without, held


@compiled
def _iterate(tasks: Tasks, prospect: Prospect, size: Floats, values: _Values, sweeps: int) -> None:
    fresh, before, _, at_edge = values
    for _ in range(sweeps):
        mean = before[:, :, 0] * (1 - at_edge[0]) + before[:, :, 1] * at_edge[0]
        saved = prospect.popularity * np.maximum(mean - mean[_HIT], 0)
        rate = saved[_PASSING] / np.maximum(size, 1e-12)
        room = _share_room(rate, size)
        eviction = _appraise(prospect, room, saved[_MISS], size, values.worth)
        _sweep(tasks, prospect, room, eviction, values)
        before -= fresh[0]
        fresh -= fresh[0]


@compiled
def _share_room(rate: Floats, size: Floats) -> _Room:
    resident, free, last, best_left_out = np.zeros(len(size), np.bool_), OBSERVED_LIMIT, 0, 0.0
    for program in np.argsort(-rate, kind="mergesort"):
        if size[program] <= free:
            resident[program], free = True, free - size[program]
            last = program if size[program] > 0 else last
        elif size[program] <= OBSERVED_LIMIT:
            best_left_out = max(best_left_out, rate[program])
    return _Room(rate, resident, last, _RENT * best_left_out)


@compiled
def _appraise(
    prospect: Prospect, room: _Room, saved: Floats, size: Floats, worth: Floats
) -> Floats:
    """Write each program's worth, and return what it would cost to make room for each."""
    draws, eviction = (1 - prospect.repeat) * prospect.horizon, np.zeros(len(size))
    for program in range(len(size)):
        until_needed = draws / (1 + prospect.popularity[program] * draws)
        worth[program] = max(saved[program] - room.rent * size[program], 0.0) * until_needed
    displaced = worth[room.last] / max(size[room.last], 1e-12)
    for program in range(len(size)):
        if size[program] > OBSERVED_LIMIT:
            worth[program], eviction[program] = 0.0, np.inf
        elif not room.resident[program]:
            lost = _TENURE * draws * (room.rate[room.last] - room.rate[program])
            worth[program] = min(worth[program], max(displaced - lost, 0.0) * size[program])
            eviction[program] = displaced * size[program]
    return eviction


@inlined
def _sweep(
    tasks: Tasks, prospect: Prospect, room: _Room, eviction: Floats, values: _Values
) -> None:
    """Take every program back over one task."""
    fresh, before, worth, at_edge = values
    repeat, drawn = prospect.repeat, (fresh[0], fresh[1])
    fresh[0] = fresh[1] = offloaded = 0.0
    for program, chance in enumerate(prospect.popularity):
        kept = repeat * before[_HIT, program, 1] + (1 - repeat) * drawn[1]
        for case in (_HIT, _MISS, _PASSING):
            value = before[case, program]
            lacking, price = (worth[program], eviction[program]) if case == _MISS else (0.0, 0.0)
            stay = repeat * value[0] + (1 - repeat) * (drawn[0] + lacking)
            leave = min(repeat * value[1] + (1 - repeat) * (drawn[1] + lacking), kept + price)
            found = _expect(tasks, program, case != _HIT, (stay, leave), at_edge[0])
            value[0], value[1], share = found
            if case == (_HIT if room.resident[program] else _MISS):
                fresh[0] += chance * (value[0] - lacking)
                fresh[1] += chance * (value[1] - lacking)
                offloaded += chance * share
    at_edge[0] = offloaded


@inlined
def _expect(
    tasks: Tasks, program: int, misses: bool, after: tuple[float, float], at_edge: float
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
