"""A budget limits a method by its work, in steps of about a nanosecond, and by a deadline.

If the work fits well before the deadline, the clock plays no part, so a result repeats.
"""

import math

from oracle.core.clock import Deadline

WORK_PER_SECOND = 1_000_000_000


class WorkBudget:
    """It is spent when the work is done or the deadline has passed."""

    def __init__(self, work: float = math.inf, deadline: Deadline | None = None) -> None:
        self.work, self.deadline = work, deadline or Deadline()
        self._done, self._seconds = 0.0, self.deadline.left_s

    @property
    def work_left(self) -> float:
        """Estimate how much work is left."""
        return min(self.work - self._done, WORK_PER_SECOND * self.deadline.left_s)

    def spend(self, work: float) -> None:
        """Count some work as done."""
        self._done += work

    @property
    def progress(self) -> float:
        """Return the used share of the work, or of the time if the work has no limit.

        If limited work lags far behind the clock, the second half of the time takes over.
        """
        if self.deadline.passed:
            return 1.0
        timed = 1 - self.deadline.left_s / self._seconds if self.deadline.limited else 0.0
        timed = timed if self.work == math.inf else 2 * timed - 1
        return min(max(self._done / self.work, timed), 1.0)

    @property
    def spent(self) -> bool:
        """Say whether the method must stop."""
        return self.progress == 1

    def share(self, fraction: float) -> "WorkBudget":
        """Return a budget with this fraction of the whole work and of the time left."""
        return WorkBudget(self.work * fraction, self.deadline.share(fraction))
