"""When each task happens on a map's clock."""

from typing import NamedTuple

import numpy as np

from mec_gym.core.arrays import Floats, Ints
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

        return cls(
            workload.users,
            np.append(tasks["user"], np.arange(count)),
            then(tasks["round"], tasks["round"].max() + 1),
            then(tasks["time_s"], tasks["time_s"][-1]) if "time_s" in tasks else None,
        )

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
    """A map that would end before the tasks do is slowed."""
    (first_s, last_s), length_s = moving.span_s, own_s[-1] - own_s[0]
    job.record.note(f"{moving.file} was taken to start with the first task")
    if length_s <= last_s - first_s:
        return first_s + (own_s - own_s[0])
    job.record.note(f"its {last_s - first_s:g} s were stretched over the tasks' {length_s:g} s")
    return np.interp(own_s, own_s[[0, -1]], [first_s, last_s])


def _check_overlap(positions: Tracks, job: Job) -> None:
    """Users who are never on the map together do not compete for anything."""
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
