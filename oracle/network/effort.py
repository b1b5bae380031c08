"""How much a method may do."""

import math

from oracle.clock import Deadline

WORK_PER_SECOND = 1_000_000_000


class Effort:
    """An amount of work, in steps of about a nanosecond, and a deadline. Either ends it.

    Without a deadline the clock plays no part, so a result repeats.
    """

    def __init__(self, work: float = math.inf, deadline: Deadline | None = None) -> None:
        self.work, self.deadline = work, deadline or Deadline()
        self._done, self._seconds = 0.0, self.deadline.left_s

    @classmethod
    def until(cls, deadline: Deadline, otherwise: float) -> "Effort":
        """All the time that there is; or without a limit, this much work."""
        return cls(math.inf if deadline.limited else otherwise, deadline)

    @property
    def affordable(self) -> float:
        """About how much work is left."""
        return min(self.work - self._done, WORK_PER_SECOND * self.deadline.left_s)

    def spend(self, work: float) -> None:
        """Count some work as done."""
        self._done += work

    @property
    def progress(self) -> float:
        """The share that is used, of the work or of the time, whichever is more."""
        if self.deadline.passed:
            return 1.0
        timed = 1 - self.deadline.left_s / self._seconds if self.deadline.limited else 0.0
        return min(max(self._done / self.work, timed), 1.0)

    @property
    def spent(self) -> bool:
        """Whether to stop."""
        return self.progress == 1

    def share(self, fraction: float) -> "Effort":
        """An effort of this share of the whole work, and of the time left."""
        return Effort(self.work * fraction, self.deadline.share(fraction))
