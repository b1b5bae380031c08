"""A policy that learns the distributions within the episode, and uses lookahead."""

from typing import Any

import numpy as np

from baselines.agent import Named
from baselines.single.forecast import OBSERVED_LIMIT
from baselines.single.history import CostHistory, DemandHistory
from baselines.single.horizon import Ending, best_action, in_sight, summed_ending
from baselines.single.worths import Tasks, Worths
from mec_gym import ObservationLayout
from mec_gym.base.arrays import Bools, Floats, Singles
from mec_gym.envs.observation import View
from oracle.online.choices import Choices, cache_choices
from oracle.online.guide import Outlook, guide_table
from oracle.online.sampling import samples_of

MAX_PROGRAMS, MAX_STATES = 16, 1_000  # for a table; the second is programs x caches
_REFIT_TASKS, _MAX_HORIZON = 4, 100


class Learning(Named):
    """`Informed`, with distributions that it fits to the tasks so far, those in sight included.

    It starts each episode knowing nothing, so it also works on traces.
    """

    action_mode = "placement"

    def reset(self, layout: ObservationLayout, rng: np.random.Generator) -> None:
        """Begin an episode."""
        count = layout.num_programs
        self._layout, self._worths, self._decided = layout, Worths(count), 0
        self._demand, self._costs = DemandHistory(count), CostHistory(count)

    def act(self, observation: Singles, action_mask: Bools) -> Any:
        """Learn from the tasks that came into sight, then choose."""
        view = self._layout.read(observation)
        programs, costs = in_sight(view)
        unseen = self._layout.lookahead if self._decided else 0
        for program, row in zip(programs[unseen:].tolist(), costs[unseen:], strict=True):
            self._demand.observe(program)
            self._costs.observe(view, program, row)

        tasks, beyond = self._costs.tasks(view), view.tasks_left - len(programs)
        if (choices := _few_choices(view)) is None:
            worths = self._worths.update(tasks, self._demand.prospect(beyond), view.size)
            ending = summed_ending(view, programs, *worths)
        else:
            if self._decided % _REFIT_TASKS == 0:
                self._table = self._fit_table(tasks, choices, beyond)
            value = self._table[min(beyond, len(self._table) - 1), 0, programs[-1]]
            ending = Ending(np.arange(len(view.size)), choices, value)
        self._decided += 1
        return best_action(view, ending, tasks.costs)

    def _fit_table(self, tasks: Tasks, choices: Choices, beyond: int) -> Floats:
        horizon = min(round(self._demand.prospect(beyond).horizon), _MAX_HORIZON)
        transitions = np.array([[self._demand.following(j) for j in range(len(tasks.bonus))]])
        phase = np.zeros(horizon + 1, np.int64)
        outlook = Outlook(transitions, phase, np.ones((1, 1)), tasks.bonus)
        samples = samples_of(tasks.costs, tasks.generation, tasks.sending)
        return guide_table([samples], outlook, choices)


def _few_choices(view: View) -> Choices | None:
    """All caches, if there are few enough to value each."""
    if len(view.size) > MAX_PROGRAMS:
        return None
    return cache_choices(tuple(view.size.tolist()), OBSERVED_LIMIT, MAX_STATES // len(view.size))
