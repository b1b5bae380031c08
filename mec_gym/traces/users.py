"""A column of users: all of a network's workload, or one among a channel's."""

import numpy as np

from mec_gym.core.arrays import Bools, Floats, Ints
from mec_gym.core.errors import unknown
from mec_gym.traces.columns import Column
from mec_gym.traces.names import encode_names, lookalikes
from mec_gym.traces.options import Job
from mec_gym.traces.quantities import time_order
from mec_gym.traces.tables.source import quoted
from mec_gym.traces.tables.table import Table


def read_users(table: Table, column: Column, job: Job) -> tuple[list[str], Ints]:
    """A workload's users, and each row's index among them."""
    names, user = encode_names(table.cells(column.position))
    job.record.measured["user"] = f"column {column.header!r}"
    if pair := lookalikes(names):
        job.record.note(f"{pair[0]!r} and {pair[1]!r} look alike, but count as two users")
    return names, user


def rows_of_one_user(table: Table, column: Column, times_s: Floats, job: Job) -> Bools | None:
    """The user who was asked for; where several take turns, the one with most readings."""
    wanted = job.options.user
    job.consulted.add("--user")
    names, user = encode_names(table.cells(column.position))
    counts = np.bincount(user)
    ranked = [name for _, name in sorted(zip(-counts, names, strict=True))]
    if wanted is not None:
        if str(wanted) not in names:
            raise unknown("user", str(wanted), ranked[:20])
        table.note(f"only the readings of {column.header} {wanted} were used")
        return user == names.index(str(wanted))
    if len(names) == 1:
        return None
    others = f"--user {quoted(ranked[1])}"
    if np.count_nonzero(np.diff(user[time_order(times_s)[0]])) < len(names):
        table.note(
            f"{len(names):,} users in {column.header!r} follow one another; {others} picks one"
        )
        return None
    table.note(
        f"it interleaves {len(names):,} users in {column.header!r}, so only the readings of "
        f"{ranked[0]!r} were used; {others} picks another"
    )
    return user == names.index(ranked[0])
