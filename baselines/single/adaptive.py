"""A policy that looks one step ahead, by a value function that it learns in the episode."""

import math

import numpy as np

from baselines.agent import Named
from baselines.single import OBSERVED_LIMIT
from baselines.single.forecast import Forecast
from mec_gym import ObservationLayout
from mec_gym.core.arrays import Bools, Floats, Ints, Singles
from mec_gym.core.compiling import without_allocation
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
        edge_benefit = self._forecast.edge_benefit(view, view.program, view.tasks_left - 1)
        local, edge, upload, miss, download = view.costs.tolist()
        gain, action = edge_benefit + local - edge + (download if view.at_edge else -upload), 1
        if not view.cached[view.program]:
            benefit = self._forecast.program_benefits(view.program, view.tasks_left - 1)
            if gain + benefit[view.program] < miss:  # It loses even if it evicts nothing.
                return 0
            action, kept = _best_way_to_keep(view, benefit, action_mask)
            gain += kept - miss
        return action if gain > 0 else 0


def _best_way_to_keep(view: View, benefit: Floats, action_mask: Bools) -> tuple[int, float]:
    """Return the offloading action that leaves the best cache, and the benefit that it adds."""
    victims = action_mask[2:].nonzero()[0]
    if len(victims) == 0:
        return 1, benefit[view.program] * (view.size[view.program] <= OBSERVED_LIMIT)
    oldest_first = victims[view.recency[victims].argsort()]
    victim, lost = _cheapest_victim(oldest_first, view.size, benefit, view.program)
    added = float(benefit[view.program] - lost)
    return (2 + victim, added) if added > 0 else (1, 0.0)


@without_allocation
def _cheapest_victim(
    oldest_first: Ints, size: Floats, benefit: Floats, program: int
) -> tuple[int, float]:
    """Return the program to replace, and the benefit lost by all evictions that this needs."""
    excess = size[program] - OBSERVED_LIMIT
    for j in oldest_first:
        excess += size[j]
    cheapest, least = -1, math.inf
    for victim in oldest_first:
        freed, lost = size[victim], benefit[victim]
        for other in oldest_first:
            if freed >= excess:
                break
            if other != victim:
                freed, lost = freed + size[other], lost + benefit[other]
        if lost < least or (lost == least and victim < cheapest):
            cheapest, least = victim, lost
    return cheapest, least
