"""A policy that learns the distributions within the episode, and uses lookahead."""

from typing import Any

import numpy as np

from baselines.agent import Named
from baselines.history import CostHistory, DemandHistory
from baselines.horizon import best_action, in_sight, summed_ending
from baselines.worths import Worths
from mec_gym import ObservationLayout
from mec_gym.base.arrays import Bools, Singles


class Learning(Named):
    """Fits the distributions to the tasks so far, values each program, and plans those in sight.

    It starts each episode knowing nothing, so it also works on traces.
    """

    action_mode = "placement"

    def reset(self, layout: ObservationLayout, rng: np.random.Generator) -> None:
        """Begin an episode."""
        count = layout.num_programs
        self._layout, self._worths, self._started = layout, Worths(count), False
        self._demand, self._costs = DemandHistory(count), CostHistory(count)

    def act(self, observation: Singles, action_mask: Bools) -> Any:
        """Learn from the tasks that came into sight, then choose."""
        view = self._layout.read(observation)
        programs, costs = in_sight(view)
        unseen, self._started = self._layout.lookahead if self._started else 0, True
        for program, row in zip(programs[unseen:].tolist(), costs[unseen:], strict=True):
            self._demand.observe(program)
            self._costs.observe(view, program, row)
        tasks = self._costs.tasks(view)
        prospect = self._demand.prospect(view.tasks_left - len(programs))
        ending = summed_ending(view, programs, *self._worths.update(tasks, prospect, view.size))
        return best_action(view, ending, tasks.costs)
