"""An additive value function, which scales to any number of programs.

The value of a cache is that of the empty cache, minus the *benefit* of each program in it. The
*residents* are the programs that save the most per unit of size. A resident's benefit is what it
saves until its next use, when a miss could bring it back. Any other program has the benefit of the
weakest resident, minus what it would lose in that resident's place.
"""

from typing import NamedTuple

import numpy as np

from baselines.single import OBSERVED_LIMIT
from mec_gym.core.arrays import Bools, Floats
from mec_gym.core.compiling import compiled, inlined
from mec_gym.envs.observation import View
from mec_gym.model.costs import DOWNLOAD, EDGE, LOCAL, MISS, UPLOAD

_FIRST_SWEEPS, _SWEEPS = 40, 3  # Value iteration runs longer at the first task than at later ones.
_MIN_SAMPLES, _MAX_SAMPLES, _MAX_CELLS = 32, 128, 6_400  # The last limits programs * samples.
_HIT, _MISS, _ONE_RUN = range(3)  # _ONE_RUN is a miss of a program that only its repeats will use.

# These were chosen on training seeds of the suite's scenarios.
_MULTIPLIER_SHARE = 0.4  # The multiplier on capacity is this share of the best non-resident's rate.
_STAY_SHARE = 0.2  # A program would keep a resident's place for this share of the horizon.


def num_samples(num_programs: int) -> int:
    """Return how many sampled tasks each program is valued on."""
    return min(max(_MAX_CELLS // num_programs, _MIN_SAMPLES), _MAX_SAMPLES)


class ObservedTasks(NamedTuple):
    """K equally likely tasks, in observed cost units."""

    costs: Floats  # (5, K) The miss is given as a multiple of `sending`.
    generation: Floats  # (N,)
    sending: Floats  # (N,) It is the cost of sending each program over the reference channel.
    bonus: Floats  # (N,) Each program saves this much more at the edge than the samples do.

    @classmethod
    def of(cls, view: View, costs: Floats, bonus: Floats) -> "ObservedTasks":
        """Combine these costs with the programs that an observation shows."""
        return cls(costs, view.generation, view.miss - view.generation, bonus)


class ProgramForecast(NamedTuple):
    """The distribution of the programs to come."""

    repeat: float  # A task repeats the last program with this probability.
    popularity: Floats  # (N,) Otherwise it is a fresh draw from this distribution.
    following: Floats  # (N,) This is the distribution of the very next program.
    horizon: float  # The popularity is expected to hold for this many tasks.


class _Values(NamedTuple):
    """Values relative to that before a fresh draw with the data on the phone."""

    fresh: Floats  # (2,) This is the value before a fresh draw.
    before: Floats  # (3, N, 2) This is the value before a task, for _HIT, _MISS and _ONE_RUN.
    benefit: Floats  # (N,) This is the benefit of holding each program before a fresh draw.
    at_edge: Floats  # (1,) This share of fresh draws finds the data on the server.


class _Knapsack(NamedTuple):
    """The greedy solution of the cache's knapsack problem."""

    rate: Floats  # (N,) Each program saves this much per fresh draw and unit of size.
    resident: Bools  # (N,)
    last: int  # This resident has the lowest rate.
    multiplier: float


class ProgramBenefits:
    """Value iteration that goes on from task to task, as the forecast changes."""

    def __init__(self, num_programs: int) -> None:
        before, benefit = np.zeros((3, num_programs, 2)), np.zeros(num_programs)
        self._values = _Values(np.zeros(2), before, benefit, np.full(1, 0.5))
        self._sweeps = _FIRST_SWEEPS

    def update(
        self, tasks: ObservedTasks, forecast: ProgramForecast, size: Floats
    ) -> tuple[Floats, Floats]:
        """Return the (2,) value of the empty cache and the (N, 2) benefits, both by side."""
        if forecast.horizon == 0:  # Only the result's download remains.
            return np.array([0, tasks.costs[DOWNLOAD].mean()]), np.zeros((len(size), 2))
        _iterate(tasks, forecast, size, self._values, self._sweeps)
        self._sweeps = _SWEEPS
        before, benefit = self._values.before, self._values.benefit[:, None]
        without = before[_MISS] - benefit
        held = benefit + forecast.following[:, None] * (without - before[_HIT])
        return forecast.following @ without, held


@compiled
def _iterate(
    tasks: ObservedTasks, forecast: ProgramForecast, size: Floats, values: _Values, sweeps: int
) -> None:
    fresh, before, _, at_edge = values
    for _ in range(sweeps):
        mean = before[:, :, 0] * (1 - at_edge[0]) + before[:, :, 1] * at_edge[0]
        saved = forecast.popularity * np.maximum(mean - mean[_HIT], 0)
        rate = saved[_ONE_RUN] / np.maximum(size, 1e-12)
        knapsack = _fill_knapsack(rate, size)
        eviction = _set_benefits(forecast, knapsack, saved[_MISS], size, values.benefit)
        _sweep(tasks, forecast, knapsack, eviction, values)
        before -= fresh[0]
        fresh -= fresh[0]


@compiled
def _fill_knapsack(rate: Floats, size: Floats) -> _Knapsack:
    resident, free, last, best_left_out = np.zeros(len(size), np.bool_), OBSERVED_LIMIT, 0, 0.0
    for program in np.argsort(-rate, kind="mergesort"):
        if size[program] <= free:
            resident[program], free = True, free - size[program]
            last = program if size[program] > 0 else last
        elif size[program] <= OBSERVED_LIMIT:
            best_left_out = max(best_left_out, rate[program])
    return _Knapsack(rate, resident, last, _MULTIPLIER_SHARE * best_left_out)


@compiled
def _set_benefits(
    forecast: ProgramForecast, knapsack: _Knapsack, saved: Floats, size: Floats, benefit: Floats
) -> Floats:
    """Write each program's benefit, and return what it would cost to make room for each."""
    draws, eviction = (1 - forecast.repeat) * forecast.horizon, np.zeros(len(size))
    for program in range(len(size)):
        until_needed = draws / (1 + forecast.popularity[program] * draws)
        per_draw = max(saved[program] - knapsack.multiplier * size[program], 0.0)
        benefit[program] = per_draw * until_needed
    displaced = benefit[knapsack.last] / max(size[knapsack.last], 1e-12)
    for program in range(len(size)):
        if size[program] > OBSERVED_LIMIT:
            benefit[program], eviction[program] = 0.0, np.inf
        elif not knapsack.resident[program]:
            lost = _STAY_SHARE * draws * (knapsack.rate[knapsack.last] - knapsack.rate[program])
            benefit[program] = min(benefit[program], max(displaced - lost, 0.0) * size[program])
            eviction[program] = displaced * size[program]
    return eviction


@inlined
def _sweep(
    tasks: ObservedTasks,
    forecast: ProgramForecast,
    knapsack: _Knapsack,
    eviction: Floats,
    values: _Values,
) -> None:
    """Run one sweep of value iteration over all programs."""
    fresh, before, benefit, at_edge = values
    repeat, drawn = forecast.repeat, (fresh[0], fresh[1])
    fresh[0] = fresh[1] = offloaded = 0.0
    for program, popularity in enumerate(forecast.popularity):
        kept = repeat * before[_HIT, program, 1] + (1 - repeat) * drawn[1]
        for case in (_HIT, _MISS, _ONE_RUN):
            value = before[case, program]
            forgone, evict = (benefit[program], eviction[program]) if case == _MISS else (0.0, 0.0)
            local = repeat * value[0] + (1 - repeat) * (drawn[0] + forgone)
            edge = min(repeat * value[1] + (1 - repeat) * (drawn[1] + forgone), kept + evict)
            found = _expect(tasks, program, case != _HIT, (local, edge), at_edge[0])
            value[0], value[1], share = found
            if case == (_HIT if knapsack.resident[program] else _MISS):
                fresh[0] += popularity * (value[0] - forgone)
                fresh[1] += popularity * (value[1] - forgone)
                offloaded += popularity * share
    at_edge[0] = offloaded


@inlined
def _expect(
    tasks: ObservedTasks, program: int, misses: bool, after: tuple[float, float], at_edge: float
) -> tuple[float, float, float]:
    """Return the value before a task on each side, and the share of tasks that are offloaded."""
    costs, sending = tasks.costs, misses * tasks.sending[program]
    fixed = after[1] + misses * tasks.generation[program] - tasks.bonus[program]
    on_phone = on_server = offloaded = 0.0
    for k in range(costs.shape[1]):
        local, edge = costs[LOCAL, k] + after[0], costs[EDGE, k] + sending * costs[MISS, k] + fixed
        up, down = costs[UPLOAD, k] + edge, costs[DOWNLOAD, k] + local
        on_phone += min(local, up)
        on_server += min(down, edge)
        offloaded += (1 - at_edge) * (up < local) + at_edge * (edge < down)
    return on_phone / costs.shape[1], on_server / costs.shape[1], offloaded / costs.shape[1]
