"""What the shape of a file's points says: which rows are one path, and which fixes are wrong."""

from dataclasses import replace

import numpy as np

from mec_gym.core.arrays import Floats, Ints
from mec_gym.traces.network.tracks import Tracks
from mec_gym.traces.options import Record

FEWEST_ROWS = 6  # With fewer rows, one path cannot be told from scattered points.
FASTEST_M_PER_S = 340  # the speed of sound
_TIMES_MEDIAN_SPEED = 10
_SHORTEST_JUMP_M = 500  # a receiver's noise is less, however short the time
_MOST_BAD_FIXES_IN_A_ROW = 3
_CLEARLY_LONGER = 3


def are_paths(points: Floats, track: Ints) -> bool:
    """Whether each track's points follow one another, in the order of the rows.

    Along a path, two steps lead up to twice as far as one. Among scattered points they lead no
    farther. Few points may line up by chance, so they must show it more clearly.
    """
    one, two = _steps(points, track), _steps(points, track, 2)
    return len(two) > 2 and bool(two.mean() > (1.2 + 1.5 / len(two)) * one.mean())


def separates(values: Floats, track: Ints) -> bool:
    """Whether the rows' places or times jump where the track changes, but not within a track."""
    between = np.linalg.norm(np.diff(values, axis=0), axis=1)[np.diff(track) != 0]
    within = _steps(values, track)
    return min(len(between), len(within)) > 0 and between.mean() > _CLEARLY_LONGER * within.mean()


def _steps(values: Floats, track: Ints, rows: int = 1) -> Floats:
    """The distance from each row to the one so many rows later in its track."""
    order = np.argsort(track, kind="stable")
    values, track = values[order], track[order]
    return np.linalg.norm(values[rows:] - values[:-rows], axis=1)[track[rows:] == track[:-rows]]


def warn_if_no_path(tracks: Tracks, record: Record) -> None:
    """Positions with times and no names are taken as one path, which they may not resemble."""
    if tracks.names or tracks.times_s is None or len(tracks.points) < FEWEST_ROWS:
        return
    if np.ptp(tracks.points, axis=0).any() and not are_paths(tracks.points, tracks.track):
        record.note(
            f"warning: {tracks.file} was read as one user's path, but its places jump back and "
            "forth; if it holds several users, it needs a column that names them"
        )


def without_jumps(tracks: Tracks, record: Record) -> Tracks:
    """Cut the tracks at impossible speeds, and leave out each short piece beside a longer one."""
    if tracks.times_s is None or len(tracks) == len(tracks.track):
        return tracks
    step_m, is_step = np.hypot(*np.diff(tracks.points, axis=0).T), np.diff(tracks.track) == 0
    speed = step_m / np.where(is_step, np.diff(tracks.times_s), np.inf)
    # All steps are fast for a satellite, and where the clock counts something other than seconds.
    limit = max(FASTEST_M_PER_S, _TIMES_MEDIAN_SPEED * np.median(speed[is_step]))
    is_jump = (speed > limit) & (step_m > _SHORTEST_JUMP_M)
    starts = np.flatnonzero(np.append(True, is_jump | ~is_step))
    sizes = np.diff(starts, append=len(tracks.track))
    is_joined = np.diff(tracks.track[starts]) == 0
    before, after = np.append(0, sizes[:-1] * is_joined), np.append(sizes[1:] * is_joined, 0)
    is_sound = (sizes > _MOST_BAD_FIXES_IN_A_ROW) | (sizes >= np.maximum(before, after))
    kept = np.repeat(is_sound, sizes)
    how = f"at over {limit:,.0f} m/s"
    if kept.all():
        if is_joined.any():
            record.note(
                f"{tracks.file}: {is_joined.sum():,} step(s) {how} were kept; if users are not "
                "that fast, check the units and the column of users"
            )
        return tracks
    record.note(f"{tracks.file}: left out {(~kept).sum():,} position(s) that jump away {how}")
    return replace(
        tracks, track=tracks.track[kept], points=tracks.points[kept], times_s=tracks.times_s[kept]
    )
