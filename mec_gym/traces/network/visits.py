"""Which of a map's positions is each user's, and when each task happens on the map's clock."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from mec_gym.core.arrays import Floats, Ints
from mec_gym.core.errors import InputError
from mec_gym.core.streams import Stream, uniform
from mec_gym.traces.names import turns
from mec_gym.traces.network.maps import Map
from mec_gym.traces.network.tracks import Tracks
from mec_gym.traces.options import Job
from mec_gym.traces.selection import Workload

_FEWEST_AT_ONCE = 1.1  # users on the map, on average


class Visits(NamedTuple):
    """Every use of a radio: the tasks in time order, and then each user's result."""

    users: list[str]
    user: Ints
    round: Ints
    times_s: Floats | None

    @classmethod
    def of(cls, workload: Workload) -> "Visits":
        """The results come in a round of their own, at the time of the last task of all."""
        tasks, count = workload.per_task, len(workload.users)

        def then(values: np.ndarray, last: float) -> np.ndarray:
            return np.append(values, np.full(count, last))

        user = np.append(tasks["user"], np.arange(count))
        times_s = then(tasks["time_s"], tasks["time_s"][-1]) if "time_s" in tasks else None
        return cls(workload.users, user, then(tasks["round"], tasks["round"].max() + 1), times_s)

    @property
    def num_tasks(self) -> int:
        """The visits before the results."""
        return len(self.user) - len(self.users)


def map_times(places: Map, visits: Visits, is_named: bool, job: Job) -> Floats:
    """Files that name the same users at the same times share a clock. Others start together."""
    moving = next((each for each in places[::-1] if each and each.times_s is not None), None)
    if moving is None:
        return np.zeros(len(visits.user))
    (first_s, last_s), own_s = moving.span_s, visits.times_s
    may_share_clock = is_named or not job.options.has_workload
    if own_s is None:
        times_s = first_s + visits.round / visits.round[-1] * (last_s - first_s)
        job.record.note(f"the rounds were spread over the {last_s - first_s:g} s of {moving.file}")
    elif may_share_clock and own_s[0] <= last_s and first_s <= own_s[-1]:
        times_s = own_s
        job.record.note(f"tasks and {moving.file} were taken to share one clock")
    else:
        times_s = _started_together(own_s, moving, job)
    if moving is places.positions:
        _count_absent(moving, visits, times_s, job)
        _check_overlap(moving, job)
    return times_s


def _started_together(own_s: Floats, moving: Tracks, job: Job) -> Floats:
    """The tasks' times on a map that starts with them, and is slowed if it would end first."""
    (first_s, last_s), length_s = moving.span_s, own_s[-1] - own_s[0]
    job.record.note(f"{moving.file} was taken to start with the first task")
    if length_s <= last_s - first_s:
        return first_s + (own_s - own_s[0])
    job.record.note(f"its {last_s - first_s:g} s were stretched over the tasks' {length_s:g} s")
    return np.interp(own_s, own_s[[0, -1]], [first_s, last_s])


def _check_overlap(positions: Tracks, job: Job) -> None:
    """Point out users who are never on the map together, since they do not compete."""
    (enters_s, leaves_s), (first_s, last_s) = positions.ends_s, positions.span_s
    if len(positions) > 1 and (leaves_s - enters_s).sum() < _FEWEST_AT_ONCE * (last_s - first_s):
        job.record.note(
            f"warning: the paths of {positions.file} hardly overlap in time, so users seldom meet; "
            "to start them together, subtract each user's first time from its times"
        )


def _count_absent(positions: Tracks, visits: Visits, times_s: Floats, job: Job) -> None:
    enters_s, leaves_s = positions.ends_s[:, visits.user]
    is_absent = (times_s < enters_s) | (times_s > leaves_s)
    if absent := np.count_nonzero(is_absent[: visits.num_tasks]):
        job.record.note(
            f"{absent:,} task(s) come before their user's first position or after its last, "
            "and take that one"
        )


def names_all(positions: Tracks | None, users: list[str]) -> bool:
    """Whether every user has a position under its own name."""
    return positions is not None and set(users) <= set(positions.names)


def match_users(places: Map, users: list[str], num_sites: int, job: Job) -> Map:
    """The map with a position per user, in their order.

    Where users could stand anywhere, the sites are chosen first, and the users near them.
    """
    sites, positions = places
    if positions is None:
        return Map(sites and sites.only(_central(sites, sites.points, num_sites, job)), None)
    if names_all(positions, users):
        job.record.note(f"users have the positions of their names in {positions.file}")
        number = {name: index for index, name in enumerate(positions.names)}
        return Map(sites, positions.only(np.array([number[name] for name in users])))
    _check_enough(positions, len(users))
    if sites and positions.times_s is None:
        kept = _central(sites, positions.points, num_sites, job)
        chosen = _cell_by_cell(positions, sites, kept, job.seed)[: len(users)]
        sites, which = sites.only(kept), "drawn by the seed from each site's cell in turn"
    else:
        chosen = positions.longest(len(users))
        which = "the first" if positions.times_s is None else "those that last longest"
    why, what = "names no users", "its positions"
    if positions.names:
        why = f"has other names than the users ({positions.names[0]!r}, {users[0]!r})"
    if len(chosen) < len(positions):
        what = f"{len(chosen):,} of its {len(positions):,} positions, {which},"
    job.record.note(f"{positions.file} {why}, so {what} went to the users in order of name")
    return Map(sites, positions.only(np.sort(chosen)))


def _check_enough(positions: Tracks, count: int) -> None:
    if len(positions) >= count:
        return
    if positions.times_s is not None and not positions.names:
        raise InputError(
            f"{positions.file} has times but names no users, so it is one user's path, for "
            f"{count:,} users; keep the busiest with --set num_users=1, or give "
            "--column positions.time=- to take each row as a fixed position"
        )
    raise InputError(
        f"{positions.file} has {len(positions):,} position(s) for {count:,} users; "
        f"keep the busiest with --set num_users={len(positions)}"
    )


def _central(sites: Tracks, around: Floats, count: int, job: Job) -> Ints:
    """The sites nearest to the middle of these points, in the file's order."""
    first_points = sites.points[np.searchsorted(sites.track, np.arange(len(sites)))]
    distance_m = np.hypot(*(first_points - np.median(around, axis=0)).T)
    if count < len(sites):
        job.record.note(f"of the {len(sites):,} sites, the {count:,} in the map's middle were kept")
    return np.sort(np.argsort(distance_m, kind="stable")[:count])


def _cell_by_cell(positions: Tracks, sites: Tracks, kept: Ints, seed: int) -> Ints:
    """Positions drawn from each kept site's cell in turn, and then the others, nearest first."""
    draws = uniform(np.array([seed], np.uint64), Stream.POSITION, len(positions))
    shuffled = np.argsort(draws[:, 0])
    points = positions.points[shuffled]
    cell = sites.track[KDTree(sites.points).query(points)[1]]
    is_outside = ~np.isin(cell, kept)
    rank = np.where(is_outside, KDTree(sites.only(kept).points).query(points)[0], turns(cell))
    return shuffled[np.lexsort((rank, is_outside))]
