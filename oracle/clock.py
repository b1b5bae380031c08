"""Time limits."""

import math
import time

from mec_gym.base.checks import number


class Deadline:
    """A point in time that may be never."""

    def __init__(self, seconds: float | None = None) -> None:
        self.limited = seconds is not None
        self._end = time.monotonic() + (math.inf if seconds is None else seconds)

    @classmethod
    def of(cls, time_limit: float | None) -> "Deadline":
        """The deadline for a user's `time_limit`."""
        return cls(None if time_limit is None else number("time_limit", time_limit, above=True))

    @property
    def left_s(self) -> float:
        """Seconds until then; infinite without a limit."""
        return max(self._end - time.monotonic(), 0.0)

    @property
    def passed(self) -> bool:
        """Whether time is up."""
        return time.monotonic() >= self._end

    def share(self, fraction: float) -> "Deadline":
        """A deadline after this share of the time left."""
        return Deadline(self.left_s * fraction if self.limited else None)
