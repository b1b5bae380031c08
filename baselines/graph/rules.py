"""Online policies for task graphs that follow a fixed rule."""

from typing import Any

import numpy as np

from baselines.agent import Named
from baselines.single import heuristics
from mec_gym.core.arrays import Bools, Singles


class AllEdge(Named):
    """Always offload, and replace the least recently used program."""

    models = ("graph",)

    def reset(self, layout: Any, rng: np.random.Generator) -> None:
        """Begin an episode."""
        self._layout = layout

    def act(self, observation: Singles, action_mask: Bools) -> int:
        """Choose as `lru` does for a single user."""
        return heuristics.lru(observation[: self._layout.chain.size], action_mask)


class EarliestFinish(AllEdge):
    """HEFT's rule: run each task on the side where it would end first. The cache follows LRU."""

    def act(self, observation: Singles, action_mask: Bools) -> int:
        """Compare the two ends."""
        local, edge = (
            observation[self._layout.offsets[name]] for name in ("local_end", "edge_end")
        )
        return super().act(observation, action_mask) if edge < local else 0


class RandomAction(heuristics.Random):
    """Takes any allowed action, with equal probabilities."""

    models = ("graph",)
