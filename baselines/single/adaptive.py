"""A policy that learns the workload's statistics as it goes."""

import math

import numpy as np

from baselines.agent import Named
from baselines.single.forecast import OBSERVED_LIMIT, Forecast
from mec_gym import ObservationLayout
from mec_gym.base.arrays import Bools, Floats, Ints, Singles
from mec_gym.base.compiling import without_allocation
from mec_gym.envs.observation import View


class Adaptive(Named):
    """Takes the action that is best by this task's cost and a learned value of the next state.

    It starts each episode knowing nothing, so it also works on traces. It ignores lookahead.
    """

    def reset(self, layout: ObservationLayout, rng: np.random.Generator) -> None:
        """Begin an episode."""
        self._layout, self._forecast = layout, Forecast(layout.num_programs)

    def act(self, observation: Singles, action_mask: Bools) -> int:
        """Learn from this task, then choose."""
        view = self._layout.read(observation)
        self._forecast.observe(view.program, view.costs, view.miss)
        edge_worth = self._forecast.edge_worth(view, view.program, view.tasks_left - 1)
        local, edge, upload, miss, download = view.costs.tolist()
        gain, action = edge_worth + local - edge + (download if view.at_edge else -upload), 1
        if not view.cached[view.program]:
            worth = self._forecast.program_worth(view.program, view.tasks_left - 1)
            if gain + worth[view.program] < miss:  # even if keeping it displaced nothing
                return 0
            action, kept = _best_way_to_keep(view, worth, action_mask)
            gain += kept - miss
        return action if gain > 0 else 0


def _best_way_to_keep(view: View, worth: Floats, action_mask: Bools) -> tuple[int, float]:
    """The offloading action that leaves the worthiest cache, and the worth that it adds."""
    victims = action_mask[2:].nonzero()[0]
    if len(victims) == 0:
        return 1, worth[view.program] * (view.size[view.program] <= OBSERVED_LIMIT)
    oldest_first = victims[view.recency[victims].argsort()]
    victim, lost = _cheapest_victim(oldest_first, view.size, worth, view.program)
    added = float(worth[view.program] - lost)
    return (2 + victim, added) if added > 0 else (1, 0.0)


@without_allocation
def _cheapest_victim(
    oldest_first: Ints, size: Floats, worth: Floats, program: int
) -> tuple[int, float]:
    """The one to replace, and the worth lost with it and with the oldest that must also go."""
    excess = size[program] - OBSERVED_LIMIT
    for j in oldest_first:
        excess += size[j]
    cheapest, least = -1, math.inf
    for victim in oldest_first:
        freed, lost = size[victim], worth[victim]
        for other in oldest_first:
            if freed >= excess:
                break
            if other != victim:
                freed, lost = freed + size[other], lost + worth[other]
        if lost < least or (lost == least and victim < cheapest):
            cheapest, least = victim, lost
    return cheapest, least
