"""A receding-horizon planner over the tasks in sight."""

import contextlib
from typing import Any

import numpy as np

from baselines.agent import Named
from baselines.single import OBSERVED_LIMIT
from baselines.single.forecast import Forecast
from baselines.single.planning.window import TerminalValue, best_action, in_sight, shortlist
from mec_gym import InputError, ObservationLayout, Scenario
from mec_gym.core.arrays import Bools, Floats, Ints, Singles
from mec_gym.envs.observation import View
from mec_gym.scenarios.scenario import get_scenario
from oracle.online.optimum import OnlineOptimum, full_table_space
from oracle.online.optimum.cache_space import cache_space

MAX_PROGRAMS, MAX_CACHES = 64, 5_000  # With more of either, it plans over a shortlist.


class Planner(Named):
    """Solves the visible tasks exactly, takes the first decision, and plans again.

    What lies beyond the lookahead is valued by the online optimum's expected cost, if a
    `scenario` is given that has one of at most 25,000,000 states; the planner is then never worse
    than that optimum on average. Otherwise it uses the value that `Adaptive` learns. With too many
    possible caches it plans over a shortlist.
    """

    action_mode = "placement"

    def __init__(self, scenario: Scenario | None = None) -> None:
        self._optimum = None
        if scenario is not None:
            with contextlib.suppress(InputError):
                if full_table_space(get_scenario(scenario)) is not None:
                    self._optimum = OnlineOptimum(scenario, lookahead=0)

    def reset(self, layout: ObservationLayout, rng: np.random.Generator) -> None:
        """Begin an episode."""
        self._layout, self._forecast = layout, Forecast(layout.num_programs)
        self._started = False
        if self._optimum is not None:
            self._optimum.reset(layout, rng)

    def act(self, observation: Singles, action_mask: Bools) -> Any:
        """Return the first action of the best plan for the window."""
        view = self._layout.read(observation)
        programs, costs = in_sight(view)
        later = view.tasks_left - len(programs)
        if self._optimum is not None:
            value = self._optimum._value_after(observation, later, programs[-1])
            terminal = TerminalValue(np.arange(len(view.size)), self._optimum._space, value)
        else:
            terminal = self._learned_value(view, programs, costs, later)
        return best_action(view, programs, costs, terminal)

    def _learned_value(
        self, view: View, programs: Ints, costs: Floats, later: int
    ) -> TerminalValue:
        """Learn from the tasks that came into sight, and estimate the value after the window."""
        first_new = self._layout.lookahead if self._started else 0
        for program, row in zip(programs[first_new:], costs[first_new:], strict=True):
            self._forecast.observe(program, row, view.miss)
        self._started = True
        edge_benefit = self._forecast.edge_benefit(view, programs[-1], later)
        benefit = self._forecast.program_benefits(programs[-1], later)

        planned, space = np.arange(len(view.size)), None
        if len(planned) <= MAX_PROGRAMS:
            space = cache_space(tuple(view.size.tolist()), OBSERVED_LIMIT, MAX_CACHES)
        if space is None:
            planned, space = shortlist(view, programs, benefit)
        held = space.members @ benefit[planned]
        return TerminalValue(planned, space, -np.column_stack([held, held + edge_benefit]))
