"""Time limits are measured on a clock that stops while numba compiles.

A first run, which compiles, thus has as much time to search as any later run.
"""

import math
import threading
import time
from collections.abc import Callable

from numba.core import event

from mec_gym.core.checks import number


class _Clock(event.Listener):
    """It stops for all threads, since those that need the same kernel must wait for it too."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._depth = 0  # Compilations nest, since a kernel compiles the kernels that it calls.
        self._stopped_at = self._compiling_s = 0.0

    def now(self) -> float:
        """Return the seconds since an arbitrary start, less those spent compiling."""
        with self._lock:
            return (self._stopped_at if self._depth else time.monotonic()) - self._compiling_s

    def on_start(self, _: event.Event) -> None:
        with self._lock:
            if self._depth == 0:
                self._stopped_at = time.monotonic()
            self._depth += 1

    def on_end(self, _: event.Event) -> None:
        with self._lock:
            if self._depth == 1:
                self._compiling_s += time.monotonic() - self._stopped_at
            self._depth = max(self._depth - 1, 0)  # It may have started before this import.


_CLOCK = _Clock()
event.register("numba:compile", _CLOCK)
now = _CLOCK.now


class Deadline:
    """Work must end by this time. Without a limit, the time never comes."""

    def __init__(self, seconds: float | None = None) -> None:
        self.limited = seconds is not None
        self._end = now() + (math.inf if seconds is None else seconds)
        self._cancelled = threading.Event()

    @classmethod
    def of(cls, time_limit: float | None) -> "Deadline":
        """Return the deadline for a user's `time_limit`."""
        return cls(None if time_limit is None else number("time_limit", time_limit, above=True))

    @property
    def left_s(self) -> float:
        """Return the seconds that are left, which are infinite without a limit."""
        return max(self._end - now(), 0.0)

    @property
    def passed(self) -> bool:
        """Say whether time is up."""
        return now() >= self._end or self._cancelled.is_set()

    def share(self, fraction: float) -> "Deadline":
        """Return a deadline after this share of the time left."""
        return self.within(self.left_s * fraction)

    def within(self, seconds: float) -> "Deadline":
        """Return a deadline after at most this time, if there is a limit at all."""
        sooner = Deadline(min(seconds, self.left_s) if self.limited else None)
        sooner._cancelled = self._cancelled
        return sooner

    def stopwatch(self) -> Callable[[], float]:
        """Return a function that says what share of the time now left has gone."""
        budget_s = self.left_s

        def spent() -> float:
            if self.passed:
                return 1.0
            return 1 - self.left_s / budget_s if self.limited else 0.0

        return spent

    def cancel(self) -> None:
        """Make this deadline and all related ones pass now, to stop the work of other threads."""
        self._cancelled.set()
