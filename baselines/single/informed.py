"""A policy that knows the scenario's distributions, and infers the ranking that they hide."""

from typing import Any

import numpy as np

from baselines.agent import Named, NotApplicable
from baselines.single.planning import benefits
from baselines.single.planning.benefits import ObservedTasks, ProgramForecast, num_samples
from baselines.single.planning.window import TerminalValue, additive_value, best_action, in_sight
from mec_gym import InputError, ObservationLayout, Scenario
from mec_gym.core.arrays import Bools, Floats, Ints, Singles
from mec_gym.core.lookup import ScenarioLike
from mec_gym.envs.observation import View, reference_costs
from mec_gym.model.costs import MISS
from mec_gym.scenarios.scenario import get_scenario
from oracle.online.distributions import tasks
from oracle.online.distributions.fading import fading_levels
from oracle.online.distributions.programs import program_chain, ranking_for
from oracle.online.optimum import approximate

_STALE = 0.15  # The table is computed again when the popularity has moved this far, in the L1 norm.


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
            tasks.declared_distributions(scenario)
        except InputError as error:
            raise NotApplicable(str(error)) from None

    def reset(self, layout: ObservationLayout, rng: np.random.Generator) -> None:
        """Begin an episode."""
        scenario = self.scenario
        if layout.num_programs != scenario.num_programs:
            raise InputError(f"this policy is for {scenario.num_programs} programs")
        self._layout, self._ranking, self._seen = layout, ranking_for(scenario), 0
        channel, count = tasks.declared_distributions(scenario)[1], num_samples(layout.num_programs)
        self._costs = _in_observed_units(scenario, tasks.quadrature_costs(scenario, channel, count))
        small = approximate.approximation_shape(scenario) is not None
        self._future = _TabularValues(scenario) if small else _AdditiveValues(scenario, self._costs)

    def act(self, observation: Singles, action_mask: Bools) -> Any:
        """Observe the tasks that came into sight, then choose."""
        view = self._layout.read(observation)
        task = self.scenario.num_tasks - view.tasks_left
        if not self._seen:
            _check_start(self.scenario, view)
        programs, costs = in_sight(view)
        for program in programs[max(self._seen - task, 0) :].tolist():
            self._ranking.observe(program)
        self._seen = task + len(programs)
        terminal = self._future.terminal(view, programs, costs, self._ranking.popularity())
        return best_action(view, programs, costs, terminal, self._costs)


class _TabularValues:
    """A value table over all caches, which is computed again when the posterior has moved."""

    def __init__(self, scenario: Scenario) -> None:
        shape = approximate.approximation_shape(scenario)
        assert shape is not None
        self._scenario, self._choices = scenario, shape[0]
        levels = fading_levels(scenario, tasks.declared_distributions(scenario)[1], shape[1])
        self._levels = levels._replace(costs=_in_observed_units(scenario, levels.costs))
        self._popularity = np.full(scenario.num_programs, np.inf)

    def terminal(
        self, view: View, programs: Ints, costs: Floats, popularity: Floats
    ) -> TerminalValue:
        later, last = view.tasks_left - len(programs), programs[-1]
        sending = view.miss - view.generation
        if np.abs(popularity - self._popularity).sum() > _STALE:
            workload = tasks.declared_distributions(self._scenario)[0]
            chain = program_chain(workload, self._scenario.num_tasks, popularity)
            phase, fading = chain.phase[-1 - later :], self._levels.transitions
            no_bonus = np.zeros(len(sending))
            process = approximate.TaskProcess(chain.transitions(), phase, fading, no_bonus)
            levels = [tasks.task_samples(c, view.generation, sending) for c in self._levels.costs]
            self._table = approximate.approximate_values(levels, process, self._choices)
            self._popularity = popularity
        fade = (costs[-1, MISS] - view.generation[last]) / sending[last] if sending[last] else 1.0
        position = self._levels.position([fade])
        value = approximate.interpolate_levels(self._table[later, :, last], position)
        return TerminalValue(np.arange(len(sending)), self._choices, value[..., 0])


class _AdditiveValues:
    """A value function that is a sum of the cached programs' benefits."""

    def __init__(self, scenario: Scenario, costs: Floats) -> None:
        self._scenario, self._costs = scenario, costs
        self._benefits = benefits.ProgramBenefits(scenario.num_programs)
        self._workload = tasks.declared_distributions(scenario)[0]

    def terminal(
        self, view: View, programs: Ints, costs: Floats, popularity: Floats
    ) -> TerminalValue:
        scenario, later = self._scenario, view.tasks_left - len(programs)
        follow, shift = self._workload.net_follow, self._workload.shift
        horizon = float(later)
        if period := self._workload.drift_tasks:
            popularity = np.roll(popularity, (scenario.num_tasks - later) // period)
            horizon = min(horizon, period)
        following = (1 - follow) * popularity
        following[(programs[-1] + shift) % len(following)] += follow
        repeat = 0.0 if shift else max(follow, 0.0)
        forecast = ProgramForecast(repeat, popularity, following, horizon)
        observed = ObservedTasks.of(view, self._costs, bonus=np.zeros(len(following)))
        return additive_value(view, programs, *self._benefits.update(observed, forecast, view.size))


def _check_start(scenario: Scenario, view: View) -> None:
    if view.tasks_left != scenario.num_tasks:
        raise InputError(f"this policy is for {scenario.num_tasks} tasks")
    fits = view.size <= 1
    sizes = np.compress(fits, tasks.program_sizes(scenario))
    if not np.allclose(view.size[fits] * scenario.cache_capacity, sizes):
        raise InputError("this policy is for other program sizes or another cache capacity")


def _in_observed_units(scenario: Scenario, costs: Floats) -> Floats:
    """Convert (..., 5, K) `unit_costs` to the units of `ObservedTasks`."""
    unit, reference_per_bit = reference_costs(scenario.system)
    return costs / np.where(np.arange(5) == MISS, reference_per_bit, unit)[:, None]
