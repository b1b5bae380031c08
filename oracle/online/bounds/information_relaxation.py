"""Information relaxation (Brown, Smith and Sun, 2010): a plan sees the future, but pays a penalty.

When a task comes into sight, each state pays, by an approximate value function,

    penalty = E[value with a task drawn from the true distribution] - value with the real task

An online policy reached that state without seeing the task, so its mean penalty is zero. The least
penalized cost of any plan is therefore a lower bound on average. Costs have a heavy tail, so drawn
gains below the quadrature's deepest fade are raised to it. That can only lower a penalty.
"""

from typing import NamedTuple

import numpy as np

from mec_gym import Instance, Scenario
from mec_gym.core.arrays import Floats, Ints
from mec_gym.core.compiling import compiled, inlined
from mec_gym.model.costs import DOWNLOAD, EDGE, LOCAL, MISS, UPLOAD
from mec_gym.scenarios.channels import gain_distribution
from oracle.online.distributions import tasks
from oracle.online.distributions.fading import FadingLevels, fading_levels, next_gains
from oracle.online.distributions.programs import revealed_chain
from oracle.online.optimum import approximate
from oracle.online.optimum.approximate import smooth_min
from oracle.online.optimum.cache_space import CacheSpace, Successors, successor_span

MIN_DRAWS, MAX_DRAWS = 16, 255
MAX_WORK = 200_000_000  # It limits tasks * tasks in sight * programs * caches * draws.
MAX_DRAWN = 500_000  # It limits tasks * draws.


class PenaltySize(NamedTuple):
    """The caches, the number of fading levels, and the number of draws in each expectation."""

    space: CacheSpace
    levels: int
    draws: int


def penalty_size(scenario: Scenario) -> PenaltySize | None:
    """Take as many draws as the limits allow. Return None if that is too few."""
    if (shape := approximate.approximation_shape(scenario)) is None:
        return None
    space, levels = shape
    work = scenario.num_tasks * (scenario.lookahead + 1) * space.members.size
    draws = min(MAX_DRAWS, MAX_WORK // work, MAX_DRAWN // scenario.num_tasks)
    return PenaltySize(space, levels, draws) if draws >= MIN_DRAWS else None


def least_penalized_cost(penalties: Floats, instance: Instance, space: CacheSpace) -> float:
    """Return the least cost of a plan that pays penalties[task, cache, side] before each task."""
    value = penalties[-1] + [0, instance.costs.download[-1]]
    for task in reversed(range(instance.num_tasks)):
        value = before_task(instance, task, space, value) + penalties[task]
    return float(value[0, 0])


class Penalty:
    """The penalties of one episode. Sample 0 of each task is real, and the others are drawn."""

    def __init__(
        self, scenario: Scenario, instance: Instance, seed: int, size: PenaltySize
    ) -> None:
        self._lookahead, self._instance, self._space = scenario.lookahead, instance, size.space
        self._upload_bits = tasks.upload_bits_of(scenario, instance)
        self._generation = scenario.beta * np.array([p.generation_s for p in instance.programs])
        self._samples = _samples(scenario, instance, seed, size.draws)
        self._chain = chain = revealed_chain(scenario, instance, seed)
        self._transitions = chain.transitions()

        levels, no_bonus = _levels(scenario, instance, size.levels), np.zeros(scenario.num_programs)
        by_level = [tasks.episode_samples(scenario, c, self._upload_bits) for c in levels.costs]
        chains = self._transitions, chain.phase, levels.transitions
        process = approximate.TaskProcess(*chains, no_bonus)
        self._values = approximate.approximate_values(by_level, process, size.space)
        self._position = levels.position(self._samples[:, MISS])
        typical, miss = levels.costs[size.levels // 2], np.median(by_level[size.levels // 2].miss)
        self._widths = approximate.smoothing_widths(typical, float(miss), scenario.lookahead + 1)

    def table(self) -> Floats:
        """Return the penalties as [task, cache, side]. Row M is paid after the last task."""
        count = self._instance.num_tasks
        penalties = np.zeros((count + 1, len(self._space.members), 2))
        for task in range(count + 1):
            now = max(task - self._lookahead, 0)
            penalties[now] += self._for_task(now, task) if task < count else self._for_result(now)
        return penalties

    def _for_task(self, now: int, task: int) -> Floats:
        """Return the penalty for `task`, which comes into sight just before task `now`."""
        programs, phase = self._instance.program, self._chain.phase[task]
        probability = self._transitions[phase, programs[task - 1]]
        probability = probability if task else self._chain.popularity[phase]
        window, penalty = self._window(now, task + 1), np.zeros((len(self._space.members), 2))
        window.costs[-1], window.widths[0] = self._samples[task], 0
        values, per_bit = self._values[len(programs) - 1 - task], self._samples[task, MISS]
        for program in np.union1d(np.flatnonzero(probability), programs[task]):
            window.program[-1] = program
            window.costs[-1, MISS] = self._generation[program]
            window.costs[-1, MISS] += self._upload_bits[program] * per_bit
            after = approximate.interpolate_levels(values[:, program], self._position[task])
            value = before_window(window, self._space.successors, after)
            penalty += probability[program] * value[..., 1:].mean(axis=2)
            penalty -= (program == programs[task]) * value[..., 0]
        return penalty

    def _for_result(self, now: int) -> Floats:
        window = self._window(now, self._instance.num_tasks)
        window.widths[:] = 0
        after = np.zeros((len(self._space.members), 2, self._samples.shape[2]))
        after[:, 1] = self._samples[-1, DOWNLOAD]
        value = before_window(window, self._space.successors, after)
        return value[..., 1:].mean(axis=2) - value[..., 0]

    def _window(self, start: int, stop: int) -> "SampledWindow":
        """Return these real tasks, with the same costs in every sample."""
        costs = self._instance.costs.table[start:stop, :, None].repeat(self._samples.shape[2], 2)
        widths = self._widths[len(self._widths) - len(costs) :]
        return SampledWindow(self._instance.program[start:stop].copy(), costs, widths.copy())


def _levels(scenario: Scenario, instance: Instance, count: int) -> FadingLevels:
    """Return the tasks for the value function. The proof needs them independent of the draws."""
    if (channel := gain_distribution(scenario)) is not None:
        return fading_levels(scenario, channel, count)
    bits, cycles = tasks.even_points(instance.num_tasks, 2).T
    return FadingLevels(tasks.unit_costs(scenario, bits, cycles, instance.channel_gain)[None])


def _samples(scenario: Scenario, instance: Instance, seed: int, draws: int) -> Floats:
    """Return (M + 1, 5, 1 + draws) `unit_costs`. The random shift makes each draw unbiased."""
    shifts = tasks.independent_generator(seed).random((4, instance.num_tasks + 1, 1))
    points = tasks.even_points(draws, 4).T[:, None] + shifts
    bits, cycles, radius, angle = 1 - points % 1
    gains = np.append(instance.channel_gain, instance.result_channel_gain)[:, None]
    if (channel := gain_distribution(scenario)) is None:  # Every gain is then revealed.
        drawn = gains.repeat(draws, axis=1)
    else:
        drawn = np.maximum(next_gains(channel, seed, radius, angle), tasks.deepest_fade(channel))
    real = instance.costs.table.T[..., None].copy()
    real[MISS] = tasks.unit_costs(scenario, bits[:, :1], cycles[:, :1], gains)[MISS]
    samples = np.concatenate([real, tasks.unit_costs(scenario, bits, cycles, drawn)], axis=2)
    return samples.swapaxes(0, 1).copy()


class SampledWindow(NamedTuple):
    """A window of W known tasks, each with K samples of its costs along the last axis."""

    program: Ints  # (W,)
    costs: Floats  # (W, 5, K)
    widths: Floats  # (W, 2) They smooth the choices of side and of cache; 0 gives the exact one.


def before_task(instance: Instance, task: int, space: CacheSpace, after: Floats) -> Floats:
    """Return the exact value before one real task from that after it, both as [cache, side]."""
    costs = instance.costs.table[None, task, :, None].copy()
    window = SampledWindow(instance.program[[task]], costs, np.zeros((1, 2)))
    return before_window(window, space.successors, after[..., None].copy())[..., 0]


@compiled
def before_window(window: SampledWindow, successors: Successors, after: Floats) -> Floats:
    """Return the value before the window from that after it, both as [cache, side, sample]."""
    value, earlier, edge = after.copy(), np.empty_like(after), np.empty(after.shape[2])
    members, _, targets = successors
    for task in range(len(window.program) - 1, -1, -1):
        program = window.program[task]
        for cache in range(len(value)):
            start, stop = successor_span(successors, program, cache)
            _choose_cache(targets[start:stop], value, window.widths[task, 1], edge)
            misses = not members[cache, program]
            _choose_side(window, task, misses, edge, value[cache], earlier[cache])
        value, earlier = earlier, value
    return value


@inlined
def _choose_cache(targets: Ints, value: Floats, width: float, edge: Floats) -> None:
    """Write to `edge` the value after an edge run that leaves the best of these caches."""
    for k in range(len(edge)):
        edge[k] = value[targets[0], 1, k]
    for index in range(1, len(targets)):
        other = value[targets[index], 1]
        for k in range(len(edge)):
            edge[k] = smooth_min(edge[k], other[k], width)


@inlined
def _choose_side(
    window: SampledWindow, task: int, misses: bool, edge: Floats, after: Floats, before: Floats
) -> None:
    costs, width = window.costs[task], window.widths[task, 0]
    for k in range(len(edge)):
        edge[k] += costs[EDGE, k] + misses * costs[MISS, k]
    for k in range(len(edge)):
        before[0, k] = smooth_min(costs[LOCAL, k] + after[0, k], costs[UPLOAD, k] + edge[k], width)
    for k in range(len(edge)):
        local = costs[LOCAL, k] + after[0, k]
        before[1, k] = smooth_min(costs[DOWNLOAD, k] + local, edge[k], width)
