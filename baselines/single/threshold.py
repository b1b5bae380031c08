"""A simple rule that caches by frequency and offloads by a threshold."""

import numpy as np

from baselines.agent import Named
from baselines.single import OBSERVED_LIMIT
from mec_gym import ObservationLayout
from mec_gym.core.arrays import Bools, Singles
from mec_gym.core.checks import number


class Threshold(Named):
    """Caches the most frequent programs, and offloads unless that costs `threshold` more.

    A run of tasks with one program counts once. A frequent program is charged only for what a
    poor channel adds to its miss, since later hits repay the rest.

    Args:
        threshold: In observed cost units, where Table I's average task costs 1 on the phone.
    """

    def __init__(self, threshold: float = 0.6) -> None:
        self.threshold = number("threshold", threshold)

    def reset(self, layout: ObservationLayout, rng: np.random.Generator) -> None:
        """Begin an episode."""
        self._layout, self._counts, self._last = layout, np.zeros(layout.num_programs), -1

    def act(self, observation: Singles, action_mask: Bools) -> int:
        """Count this task's program, then choose."""
        view, counts = self._layout.read(observation), self._counts
        program, victims = view.program, action_mask[2:].nonzero()[0]
        counts[program] += program != self._last
        self._last = program
        outranks = (counts > counts[program]) | (view.cached & (counts == counts[program]))
        is_frequent = view.size @ outranks + view.size[program] <= OBSERVED_LIMIT

        local, edge, upload, miss, download = view.costs
        extra = edge - local + (-download if view.at_edge else upload)
        if not view.cached[program]:
            extra += max(miss - is_frequent * view.miss[program], 0)
        if extra >= self.threshold:
            return 0
        return 2 + int(victims[counts[victims].argmin()]) if is_frequent and len(victims) else 1
