"""Information relaxation (Brown, Smith and Sun, 2010): the offline search pays for what it knows.

As each task comes into sight, every state is charged what that task was expected to cost it,
less what it does cost, both by a guide's estimate of the cost to come. The expectation is over
tasks drawn at random from the true distribution, so under any online policy the charges have a
mean of exactly zero. The cheapest plan with charges is therefore a lower bound on average.

One thing is changed, because costs have a heavy tail: a drawn fade is never deeper than the
deepest that the online optimum allows for. That can only lower a charge.
"""

from typing import NamedTuple

import numpy as np

from mec_gym import Instance, Scenario
from mec_gym.base.arrays import Floats
from mec_gym.model.costs import DOWNLOAD, MISS
from mec_gym.scenarios.channels import gain_distribution
from oracle.online.choices import Choices
from oracle.online.demand import told_demand
from oracle.online.fading import Levels, fading_levels, next_gains, one_level
from oracle.online.guide import Outlook, at_positions, guide_shape, guide_table
from oracle.online.sampling import (
    deepest_fade,
    even_points,
    own_generator,
    unit_costs,
    upload_bits_of,
    with_programs,
)
from oracle.online.window import Window, before_task, roundings, value_before

MIN_DRAWS, MAX_DRAWS = 16, 255
MAX_WORK = 200_000_000  # tasks x tasks in sight x programs x caches x draws
MAX_DRAWN = 500_000  # tasks x draws


class Effort(NamedTuple):
    """The size of the search."""

    choices: Choices
    levels: int
    draws: int  # for each task's expectation


def affordable_effort(scenario: Scenario) -> Effort | None:
    """As many draws as the limits allow; None if that is too few."""
    if (shape := guide_shape(scenario)) is None:
        return None
    choices, levels = shape
    work = scenario.num_tasks * (scenario.lookahead + 1) * choices.members.size
    draws = min(MAX_DRAWS, MAX_WORK // work, MAX_DRAWN // scenario.num_tasks)
    return Effort(choices, levels, draws) if draws >= MIN_DRAWS else None


def cheapest_with(charges: Floats, instance: Instance, choices: Choices) -> float:
    """The least cost of a plan that pays `charges[task, cache, at_edge]` before each task.

    It drops programs only to make room, as some optimal online policy does.
    """
    value = charges[-1] + [0, instance.costs.download[-1]]
    for task in reversed(range(instance.num_tasks)):
        value = before_task(instance, task, choices, value) + charges[task]
    return float(value[0, 0])


class Penalty:
    """The charges of one episode. Case 0 of each task is the real one, and the rest are drawn."""

    def __init__(self, scenario: Scenario, instance: Instance, seed: int, effort: Effort) -> None:
        self._scenario, self._instance, self._choices = scenario, instance, effort.choices
        self._upload_bits = upload_bits_of(scenario, instance)
        self._generation = scenario.beta * np.array([p.generation_s for p in instance.programs])
        self._cases = _cases(scenario, instance, seed, effort.draws)
        self._demand = demand = told_demand(scenario, instance, seed)
        self._transitions = demand.transitions()

        levels = self._levels(effort.levels)
        samples = [with_programs(scenario, costs, self._upload_bits) for costs in levels.costs]
        no_bonus = np.zeros(scenario.num_programs)
        outlook = Outlook(self._transitions, demand.phase, levels.transitions, no_bonus)
        self._guide = guide_table(samples, outlook, effort.choices)
        self._position = levels.position(self._cases[:, MISS])
        usual, miss = levels.costs[len(samples) // 2], np.median(samples[len(samples) // 2].miss)
        self._rounding = roundings(usual, float(miss), scenario.lookahead + 1)

    def charges(self) -> Floats:
        """(M + 1, C, 2) for each state before each task, and before the result's download."""
        num_tasks = self._instance.num_tasks
        charges = np.zeros((num_tasks + 1, len(self._choices.members), 2))
        for task in range(num_tasks + 1):
            now = max(task - self._scenario.lookahead, 0)
            charges[now] += self._charge(now, task) if task < num_tasks else self._for_result(now)
        return charges

    def _levels(self, count: int) -> Levels:
        if (channel := gain_distribution(self._scenario)) is not None:
            return fading_levels(self._scenario, channel, count)
        return one_level(self._cases[:, :, 1].T.copy())

    def _charge(self, now: int, task: int) -> Floats:
        """For `task` coming into sight while task `now` is to be decided."""
        programs, phase = self._instance.program, self._demand.phase[task]
        chances = self._transitions[phase, programs[task - 1]]
        chances = chances if task else self._demand.fresh[phase]
        window, charge = self._window(now, task + 1), np.zeros((len(self._choices.members), 2))
        window.costs[-1], window.rounding[0] = self._cases[task], 0
        guide, per_bit = self._guide[len(programs) - 1 - task], self._cases[task, MISS]
        for program in np.union1d(np.flatnonzero(chances), programs[task]):
            window.program[-1] = program
            window.costs[-1, MISS] = self._generation[program]
            window.costs[-1, MISS] += self._upload_bits[program] * per_bit
            after = at_positions(guide[:, program], self._position[task])
            value = value_before(window, self._choices[:3], after)
            charge += chances[program] * value[..., 1:].mean(axis=2)
            charge -= (program == programs[task]) * value[..., 0]
        return charge

    def _for_result(self, now: int) -> Floats:
        window = self._window(now, self._instance.num_tasks)
        window.rounding[:] = 0
        after = np.zeros((len(self._choices.members), 2, self._cases.shape[2]))
        after[:, 1] = self._cases[-1, DOWNLOAD]
        value = value_before(window, self._choices[:3], after)
        return value[..., 1:].mean(axis=2) - value[..., 0]

    def _window(self, start: int, stop: int) -> Window:
        """These real tasks, the same in every case."""
        costs = self._instance.costs.table[start:stop, :, None].repeat(self._cases.shape[2], axis=2)
        rounding = self._rounding[len(self._rounding) - len(costs) :]
        return Window(self._instance.program[start:stop].copy(), costs, rounding.copy())


def _cases(scenario: Scenario, instance: Instance, seed: int, draws: int) -> Floats:
    """(M + 1, 5, 1 + draws) `unit_costs`. A random shift makes each even point a fair draw."""
    shifts = own_generator(seed).random((4, instance.num_tasks + 1, 1))
    points = even_points(draws, 4).T[:, None] + shifts
    bits, cycles, radius, angle = 1 - points % 1
    gains = np.append(instance.channel_gain, instance.result_channel_gain)[:, None]
    if (channel := gain_distribution(scenario)) is None:  # so the policy is told every gain
        drawn = gains.repeat(draws, axis=1)
    else:
        drawn = np.maximum(next_gains(channel, seed, radius, angle), deepest_fade(channel))
    real = instance.costs.table.T[..., None].copy()
    real[MISS] = unit_costs(scenario, bits[:, :1], cycles[:, :1], gains)[MISS]
    cases = np.concatenate([real, unit_costs(scenario, bits, cycles, drawn)], axis=2)
    return cases.swapaxes(0, 1).copy()
