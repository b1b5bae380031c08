"""A policy that learns the distributions within the episode, and uses lookahead."""

from typing import Any

import numpy as np

from baselines.agent import Named
from baselines.single import OBSERVED_LIMIT
from baselines.single.learning.estimators import CostEstimator, ProgramEstimator
from baselines.single.planning.benefits import ObservedTasks, ProgramBenefits
from baselines.single.planning.window import TerminalValue, additive_value, best_action, in_sight
from mec_gym import ObservationLayout
from mec_gym.core.arrays import Bools, Floats, Singles
from mec_gym.envs.observation import View
from oracle.online.distributions.tasks import task_samples
from oracle.online.optimum.approximate import TaskProcess, approximate_values
from oracle.online.optimum.cache_space import CacheSpace, cache_space

MAX_PROGRAMS, MAX_STATES = 16, 1_000  # They limit a table's programs, and programs * caches.
_REFIT_TASKS, _MAX_HORIZON = 4, 100


class Learning(Named):
    """`Informed`, with distributions that it fits to the tasks so far, those in sight included.

    It starts each episode knowing nothing, so it also works on traces.
    """

    action_mode = "placement"

    def reset(self, layout: ObservationLayout, rng: np.random.Generator) -> None:
        """Begin an episode."""
        count = layout.num_programs
        self._layout, self._worths, self._decided = layout, ProgramBenefits(count), 0
        self._demand, self._costs = ProgramEstimator(count), CostEstimator(count)

    def act(self, observation: Singles, action_mask: Bools) -> Any:
        """Learn from the tasks that came into sight, then choose."""
        view = self._layout.read(observation)
        programs, costs = in_sight(view)
        first_new = self._layout.lookahead if self._decided else 0
        for program, row in zip(programs[first_new:].tolist(), costs[first_new:], strict=True):
            self._demand.observe(program)
            self._costs.observe(view, program, row)

        tasks, later = self._costs.tasks(view), view.tasks_left - len(programs)
        if (space := _small_space(view)) is None:
            benefits = self._worths.update(tasks, self._demand.forecast(later), view.size)
            terminal = additive_value(view, programs, *benefits)
        else:
            if self._decided % _REFIT_TASKS == 0:
                self._table = self._fit_table(tasks, space, later)
            value = self._table[min(later, len(self._table) - 1), 0, programs[-1]]
            terminal = TerminalValue(np.arange(len(view.size)), space, value)
        self._decided += 1
        return best_action(view, programs, costs, terminal, tasks.costs)

    def _fit_table(self, tasks: ObservedTasks, space: CacheSpace, later: int) -> Floats:
        horizon = min(round(self._demand.forecast(later).horizon), _MAX_HORIZON)
        transitions = np.array([[self._demand.following(j) for j in range(len(tasks.bonus))]])
        phase = np.zeros(horizon + 1, np.int64)
        process = TaskProcess(transitions, phase, np.ones((1, 1)), tasks.bonus)
        samples = task_samples(tasks.costs, tasks.generation, tasks.sending)
        return approximate_values([samples], process, space)


def _small_space(view: View) -> CacheSpace | None:
    """Return all caches, if there are few enough to value each."""
    if len(view.size) > MAX_PROGRAMS:
        return None
    return cache_space(tuple(view.size.tolist()), OBSERVED_LIMIT, MAX_STATES // len(view.size))
