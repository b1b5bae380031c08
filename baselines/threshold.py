"""The simple rule: cache by frequency, offload by a threshold."""

import numpy as np

from baselines.agent import Named
from baselines.forecast import OBSERVED_LIMIT
from baselines.heuristics import _replace_lowest
from mec_gym import ObservationLayout
from mec_gym.base.arrays import Bools, Singles
from mec_gym.base.checks import number


class Threshold(Named):
    """Offloads if that costs less than `threshold` more than a local run, and caches as `LFU`.

    The miss is left out of that comparison for a program that is among the most frequent that
    fit, since later hits repay it.

    Args:
        threshold: In observed cost units, where Table I's average task costs 1 on the phone.
    """

    def __init__(self, threshold: float = 0.75) -> None:
        self.threshold = number("threshold", threshold)

    def reset(self, layout: ObservationLayout, rng: np.random.Generator) -> None:
        """Begin an episode."""
        self._layout, self._counts = layout, np.zeros(layout.num_programs)

    def act(self, observation: Singles, action_mask: Bools) -> int:
        """Count this task's program, then choose."""
        view, counts = self._layout.read(observation), self._counts
        counts[view.program] += 1
        local, edge, upload, miss, download = view.costs
        extra = edge - local + (-download if view.at_edge else upload)
        is_frequent = view.size[counts >= counts[view.program]].sum() <= OBSERVED_LIMIT
        if not (view.cached[view.program] or is_frequent):
            extra += miss
        return _replace_lowest(counts, view.recency, action_mask) if extra < self.threshold else 0
