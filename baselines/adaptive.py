"""A policy that learns the workload's statistics as it goes."""

import numpy as np

from baselines.agent import Named
from baselines.forecast import OBSERVED_LIMIT, Forecast
from mec_gym import ObservationLayout
from mec_gym.base.arrays import Bools, Floats, Singles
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
        edge_worth, worth = self._forecast.worth(view, view.program, view.tasks_left - 1)
        local, edge, upload, miss, download = view.costs
        gain, action = edge_worth + local - edge + (download if view.at_edge else -upload), 1
        if not view.cached[view.program]:
            action, kept = _best_way_to_keep(view, worth, action_mask)
            gain += kept - miss
        return action if gain > 0 else 0


def _best_way_to_keep(view: View, worth: Floats, action_mask: Bools) -> tuple[int, float]:
    """The offloading action that leaves the worthiest cache, and the worth that it adds."""
    victims = action_mask[2:].nonzero()[0]
    if len(victims) == 0:
        return 1, worth[view.program] * (view.size[view.program] <= OBSERVED_LIMIT)
    excess = view.size[victims].sum() + view.size[view.program] - OBSERVED_LIMIT
    lost = worth[victims]
    oldest_first = victims[np.argsort(view.recency[victims])]
    for index in np.flatnonzero(view.size[victims] < excess):
        others = oldest_first[oldest_first != victims[index]]
        more = np.searchsorted(np.cumsum(view.size[others]), excess - view.size[victims[index]])
        lost[index] += worth[others[: more + 1]].sum()
    added = float(worth[view.program] - lost.min())
    return (2 + int(victims[lost.argmin()]), added) if added > 0 else (1, 0.0)
