"""The knapsack of the paper's section IV is held as arrays. A row is one capacity constraint."""

from typing import NamedTuple

import numpy as np

from mec_gym.core.arrays import Bools, Floats, Ints


class Packing(NamedTuple):
    """If interval k is held, it saves saving[k] and takes size[k] in rows first[k] to stop[k] - 1.

    No row may hold more than `limit`.
    """

    first: Ints
    stop: Ints
    size: Floats
    saving: Floats
    limit: float
    num_rows: int

    def missed(self, held: Bools) -> float:
        """Return the savings that are lost by holding only these intervals."""
        return float(self.saving[~held].sum())

    def slack(self, held: Bools) -> Floats:
        """Return the room that these intervals leave in each row."""
        size, span = self.size * held, self.num_rows + 1
        steps = np.bincount(self.first, size, span) - np.bincount(self.stop, size, span)
        return self.limit - np.cumsum(steps[:-1])

    def capacity_cost(self, multipliers: Floats) -> Floats:
        """Return size[k] * sum of the multipliers of interval k's rows."""
        until = np.append(0.0, np.cumsum(multipliers))
        return self.size * (until[self.stop] - until[self.first])

    def mirrored(self) -> "Packing":
        """Return the same problem with its rows in reverse order."""
        return self._replace(first=self.num_rows - self.stop, stop=self.num_rows - self.first)
