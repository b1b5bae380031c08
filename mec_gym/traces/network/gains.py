"""Each user's measured gains. Its reading i belongs to its task i."""

from collections.abc import Iterable

import numpy as np

from mec_gym.core.arrays import Floats
from mec_gym.core.errors import InputError
from mec_gym.traces.channel import Channels, fill_gaps
from mec_gym.traces.names import rows_of_each
from mec_gym.traces.network.timing import Visits
from mec_gym.traces.options import Job


def measured_gains(channels: Channels, visits: Visits, job: Job) -> Floats:
    """One usable gain per visit."""
    visits_of = rows_of_each(visits.user, len(visits.users))
    parts, reused = [], 0
    for name, rows, series in zip(
        visits.users, visits_of, _series_of_each(channels, visits.users, job), strict=True
    ):
        if np.isnan(series).all():
            raise InputError(f"the channel has no reading for user {name!r}")
        parts.append(np.resize(series[: len(rows)], len(rows)))
        parts[-1][0] = series[np.isnan(series).argmin()]  # so that no gap takes another's reading
        reused += max(len(rows) - 1 - len(series), 0)
    if reused:
        job.record.note(f"a user's channel starts over, so {reused:,} task(s) reuse a reading")
    gains = np.empty(len(visits.user))
    gains[np.concatenate(visits_of)] = fill_gaps(np.concatenate(parts), len(gains), job)
    return gains


def channels_among(gains: Floats, visits: Visits) -> Channels:
    """The users' series in a workload's own column."""
    tasks_of = rows_of_each(visits.user[: visits.num_tasks], len(visits.users))
    return Channels([gains[rows] for rows in tasks_of], visits.users)


def _series_of_each(channels: Channels, users: list[str], job: Job) -> Iterable[Floats]:
    """By name, or else in order. Users who share a series start at even steps along it."""
    named = dict(zip(channels.users or (), channels.series, strict=False))
    if not named.keys().isdisjoint(users):
        if lacking := [name for name in users if name not in named]:
            raise InputError(
                f"it has readings for some users, but none for {len(lacking):,}, such as "
                f"{lacking[0]!r}; --column channel.user=- shares all readings among all users"
            )
        return [named[name] for name in users]
    count = len(channels.series)
    sharers = -(-len(users) // count)
    if count == 1:
        job.record.note("the users share one channel, and start at even steps along it")
    else:
        job.record.note(
            f"the channel names none of the users, so its {count:,} series went to them in order "
            "of name" + "; those who share one start at even steps along it" * (sharers > 1)
        )
    starts = ((channels.series[at % count], at // count / sharers) for at in range(len(users)))
    return (np.roll(series, -int(share * len(series))) for series, share in starts)
