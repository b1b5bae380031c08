"""A policy that knows the scenario's distributions."""

from functools import cached_property
from typing import Any

import numpy as np

from baselines.agent import Named, NotApplicable
from baselines.single.horizon import Ending, best_action, in_sight, summed_ending
from baselines.single.rankings import ranking_for
from baselines.single.worths import Prospect, Tasks, Worths, num_samples
from mec_gym import InputError, ObservationLayout, Scenario
from mec_gym.base.arrays import Bools, Floats, Ints, Singles
from mec_gym.envs.observation import View, reference_costs
from mec_gym.model.costs import MISS
from mec_gym.scenarios.lookup import ScenarioLike, get_scenario
from mec_gym.scenarios.workloads import ProgramDistribution
from oracle.online.demand import demand_of
from oracle.online.fading import fading_levels
from oracle.online.guide import Outlook, at_positions, guide_shape, guide_table
from oracle.online.sampling import declared_distributions, even_costs, program_sizes, samples_of

_STALE = 0.15  # a change in the popularity, summed over programs, that calls for a new table


class Informed(Named):
    """Knows the scenario's distributions, infers what they hide, and plans the tasks in sight.

    What follows those tasks is valued by backward induction, over the channel's level too if
    fading is correlated. With too many caches for that, each program is valued alone.

    Raises:
        NotApplicable: If there is no scenario, or its workload or channel declares no
            distribution. A user's function declares none.
    """

    action_mode = "placement"

    def __init__(self, scenario: ScenarioLike | None) -> None:
        if scenario is None:
            raise NotApplicable("a given instance has no known distribution")
        self.scenario = scenario = get_scenario(scenario)
        try:
            declared_distributions(scenario)
        except InputError as error:
            raise NotApplicable(str(error)) from None

    def reset(self, layout: ObservationLayout, rng: np.random.Generator) -> None:
        """Begin an episode."""
        scenario = self.scenario
        if layout.num_programs != scenario.num_programs:
            raise InputError(f"this policy is for {scenario.num_programs} programs")
        self._layout, self._ranking, self._seen = layout, ranking_for(scenario), 0
        channel, count = declared_distributions(scenario)[1], num_samples(layout.num_programs)
        self._costs = _observed(scenario, even_costs(scenario, channel, count))
        self._future = (
            _ByTable(scenario) if guide_shape(scenario) else _BySum(scenario, self._costs)
        )

    def act(self, observation: Singles, action_mask: Bools) -> Any:
        """Take in the tasks that came into sight, then choose."""
        view = self._layout.read(observation)
        task = self.scenario.num_tasks - view.tasks_left
        if not self._seen:
            _check_start(self.scenario, view)
        programs, costs = in_sight(view)
        for program in programs[max(self._seen - task, 0) :].tolist():
            self._ranking.observe(program)
        self._seen = task + len(programs)
        ending = self._future.ending(view, programs, costs, self._ranking.popularity())
        return best_action(view, ending, self._costs)


class _ByTable:
    """Values every cache, again whenever the belief in the ranking has moved."""

    def __init__(self, scenario: Scenario) -> None:
        shape = guide_shape(scenario)
        assert shape is not None
        self._scenario, self._choices = scenario, shape[0]
        levels = fading_levels(scenario, declared_distributions(scenario)[1], shape[1])
        self._levels = levels._replace(costs=_observed(scenario, levels.costs))
        self._popularity = np.full(scenario.num_programs, np.inf)

    def ending(self, view: View, programs: Ints, costs: Floats, popularity: Floats) -> Ending:
        beyond, last = view.tasks_left - len(programs), programs[-1]
        sending = view.miss - view.generation
        if np.abs(popularity - self._popularity).sum() > _STALE:
            workload = declared_distributions(self._scenario)[0]
            demand = demand_of(workload, self._scenario.num_tasks, popularity)
            phase, no_bonus = demand.phase[-1 - beyond :], np.zeros(len(sending))
            outlook = Outlook(demand.transitions(), phase, self._levels.transitions, no_bonus)
            levels = [samples_of(each, view.generation, sending) for each in self._levels.costs]
            self._table, self._popularity = guide_table(levels, outlook, self._choices), popularity
        fade = (costs[-1, MISS] - view.generation[last]) / sending[last] if sending[last] else 1.0
        value = at_positions(self._table[beyond, :, last], self._levels.position([fade]))
        return Ending(np.arange(len(sending)), self._choices, value[..., 0])


class _BySum:
    """Values each program alone."""

    def __init__(self, scenario: Scenario, costs: Floats) -> None:
        self._scenario, self._costs = scenario, costs
        self._worths = Worths(scenario.num_programs)

    @cached_property
    def _workload(self) -> ProgramDistribution:
        return declared_distributions(self._scenario)[0]

    def ending(self, view: View, programs: Ints, costs: Floats, popularity: Floats) -> Ending:
        scenario, beyond = self._scenario, view.tasks_left - len(programs)
        follow, shift = self._workload.net_follow, self._workload.shift
        horizon = float(beyond)
        if period := self._workload.drift_tasks:
            popularity = np.roll(popularity, (scenario.num_tasks - beyond) // period)
            horizon = min(horizon, period)
        following = (1 - follow) * popularity
        following[(programs[-1] + shift) % len(following)] += follow
        prospect = Prospect(0.0 if shift else max(follow, 0.0), popularity, following, horizon)
        tasks = Tasks.of(view, self._costs, bonus=np.zeros(len(following)))
        return summed_ending(view, programs, *self._worths.update(tasks, prospect, view.size))


def _check_start(scenario: Scenario, view: View) -> None:
    if view.tasks_left != scenario.num_tasks:
        raise InputError(f"this policy is for {scenario.num_tasks} tasks")
    fits = view.size <= 1
    sizes = np.compress(fits, program_sizes(scenario))
    if not np.allclose(view.size[fits] * scenario.cache_capacity, sizes):
        raise InputError("this policy is for other program sizes or another cache capacity")


def _observed(scenario: Scenario, costs: Floats) -> Floats:
    """(..., 5, K) `unit_costs` in the units of `Tasks`."""
    unit, reference_per_bit = reference_costs(scenario.system)
    return costs / np.where(np.arange(5) == MISS, reference_per_bit, unit)[:, None]
