"""The workload of a map that comes without one."""

import numpy as np

from mec_gym.core.errors import InputError
from mec_gym.core.streams import Stream, uniform, user_seeds
from mec_gym.network.model.instance import check_size
from mec_gym.traces.network.maps import Map
from mec_gym.traces.network.rounds import count_users
from mec_gym.traces.options import Job
from mec_gym.traces.selection import Workload
from mec_gym.traces.task_table import with_drawn_programs


def drawn_workload(places: Map, job: Job) -> Workload:
    """A task per user and round, by the scenario's `activity`, while the user is on the map."""
    assert job.network is not None
    _refuse_selection(places, job)
    positions, rounds = places.positions, job.network.num_rounds
    count = count_users(places, job)
    users = [f"u{index}" for index in range(count)]
    if positions and positions.names:
        positions = positions.only(positions.longest(count))
        users = positions.names
    is_present, times_s = np.True_, None
    if positions and positions.times_s is not None:
        first_s, last_s = positions.span_s
        if round_s := job.options.round_s:
            spanned = int(min((last_s - first_s) / round_s, 1e15) + 1e-6) + 1
            rounds = min(spanned, job.count("num_rounds") or spanned)
            last_s = first_s + (rounds - 1) * round_s
        check_size(rounds, len(users), 1, 1)
        times_s = np.linspace(first_s, last_s, rounds)
        enters_s, leaves_s = positions.ends_s
        is_present = (times_s[:, None] >= enters_s) & (times_s[:, None] <= leaves_s)
        job.record.note("users have tasks only from their first position to their last")
    check_size(rounds, len(users), 1, 1)
    seeds = user_seeds(np.array([job.seed], np.uint64), len(users))[0]
    is_active = uniform(seeds, Stream.ACTIVITY, rounds) < job.network.activity
    at, user = np.nonzero(is_active & is_present)
    per_task = {"round": at, "user": user} | ({} if times_s is None else {"time_s": times_s[at]})
    return with_drawn_programs(Workload([], np.zeros_like(at), per_task, users=users), job)


def _refuse_selection(places: Map, job: Job) -> None:
    options = job.options
    for name in ("start_s", "stop_s", "skip", "limit", "by", "durations", "memory"):
        if getattr(options, name):
            raise InputError(f"--{name.replace('_', '-')} has no effect without a workload")
    if options.round_s and (places.positions is None or places.positions.times_s is None):
        raise InputError("--round-s has no effect, since there is no workload and no user moves")
