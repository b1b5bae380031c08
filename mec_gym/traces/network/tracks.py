"""Where each of several sites or users is, at one place or over time."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mec_gym.core.arrays import Floats, Ints
from mec_gym.traces.names import rows_of_each


@dataclass(frozen=True)
class Tracks:
    """A file's points. Between its points a track is straight, and beyond its ends it stands.

    Attributes:
        file: The file's name.
        names: Each track's; empty if the file has none.
        track: (P,) each point's, rising from 0.
        points: (P, 2) east and north, in metres or degrees.
        times_s: (P,) rising within a track; None if each track is one fixed point.
    """

    file: str
    names: list[str]
    track: Ints
    points: Floats
    times_s: Floats | None = None
    in_degrees: bool = False

    def __len__(self) -> int:
        return int(self.track[-1]) + 1

    @cached_property
    def ends_s(self) -> Floats:
        """(2, tracks) the times of each track's first and last point."""
        assert self.times_s is not None
        bounds = np.searchsorted(self.track, np.arange(len(self) + 1))
        return self.times_s[[bounds[:-1], bounds[1:] - 1]]

    @property
    def span_s(self) -> tuple[float, float]:
        """The times of the first and last point of all."""
        return self.ends_s.min(), self.ends_s.max()

    def only(self, tracks: Ints) -> "Tracks":
        """These tracks, numbered in this order."""
        number = np.full(len(self), -1)
        number[tracks] = np.arange(len(tracks))
        rows = np.flatnonzero(number[self.track] >= 0)
        rows = rows[np.argsort(number[self.track[rows]], kind="stable")]
        return replace(
            self,
            names=self.names and [self.names[each] for each in tracks],
            track=number[self.track[rows]],
            points=self.points[rows],
            times_s=None if self.times_s is None else self.times_s[rows],
        )

    def longest(self, count: int) -> Ints:
        """The tracks that last longest, in the file's order. Fixed ones all last alike."""
        if self.times_s is None:
            return np.arange(min(count, len(self)))
        return np.sort(np.argsort(self.ends_s[0] - self.ends_s[1], kind="stable")[:count])

    def at(self, track: Ints, times_s: Floats) -> Floats:
        """(T, 2) where each of these tracks is at its time."""
        if self.times_s is None:
            return self.points[track]
        found = np.empty((len(track), 2))
        for each, rows in enumerate(rows_of_each(track, len(self))):
            own = slice(*np.searchsorted(self.track, [each, each + 1]))
            for axis, known in enumerate(self.points[own].T):
                found[rows, axis] = np.interp(times_s[rows], self.times_s[own], known)
        return found
